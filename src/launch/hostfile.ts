// Host files, in Open MPI's form (`node1 slots=4`) and MPICH's (`node1:4`).
import { isIPv6 } from 'node:net';
import { ArgumentError } from '../support/errors.js';
import { show } from '../support/format.js';
import { sum, times } from '../support/lists.js';
import { readLines } from '../support/text-file.js';
import { MAX_RANKS } from '../transport/protocol.js';

export interface Host {
  /** As it was written, since an alias of ssh's is case-sensitive. */
  name: string;
  /** `name` or `user@name` */
  login: string;
  port?: number;
  slots: number;
  maxSlots: number;
}

const MAX_FILE_BYTES = 2 ** 20;
const ALIASES: Record<string, string> = {
  cpu: 'slots',
  count: 'slots',
  slots_max: 'max_slots',
  username: 'user',
  user_name: 'user',
};
/** MPICH's settings for its own use. */
const IGNORED = ['binding', 'ifhn'];

function parseLine(line: string, fail: (expected: string, found: string) => never): Host {
  const [first, ...words] = line
    .replace(/\s*=\s*/g, '=')
    .replace(/\s*:\s+|\s+:(?=\d)/, ':')
    .split(/\s+/);
  const [, prefix, place] = /^(?:([^@]+)@)?(.*)$/.exec(first) ?? [];
  const [, bracketed, plain, count] = isIPv6(place)
    ? ['', place]
    : (/^(?:\[([\da-f:.]+)\]|(\w[\w.-]*))(?::(.*))?$/i.exec(place) ?? fail('a host name', first));
  const values: Record<string, string | undefined> = { slots: count, user: prefix };
  for (const word of words) {
    const [, written = '', value] = /^([\w-]+)=(.+)$/.exec(word) ?? [];
    const lower = written.toLowerCase().replaceAll('-', '_');
    const key = Object.hasOwn(ALIASES, lower) ? ALIASES[lower] : lower;
    if (!['slots', 'max_slots', 'user', 'port', ...IGNORED].includes(key))
      fail('slots=N, max_slots=N, user=NAME or port=N', word);
    values[key] = value;
  }
  const integer = (key: string, high: number): number | undefined => {
    const text = values[key];
    if (text === undefined) return undefined;
    return /^\d+$/.test(text) && Number(text) <= high
      ? Number(text)
      : fail(`${key} to be a whole number up to ${high}`, text);
  };
  const { user } = values;
  if (user !== undefined && !/^\w[\w.-]*$/.test(user)) fail('a user name', user);
  const name = bracketed ?? plain;
  const maxSlots = integer('max_slots', MAX_RANKS);
  const slots = integer('slots', MAX_RANKS) ?? maxSlots ?? 1;
  if (slots > (maxSlots ?? Infinity)) fail(`slots to be at most max_slots, ${maxSlots}`, String(slots));
  return {
    name,
    login: user ? `${user}@${name}` : name,
    port: integer('port', 65535),
    slots,
    maxSlots: maxSlots ?? Infinity,
  };
}

/** The hosts in order of first mention. A host that is listed again gains those slots. */
export function parseHostfile(lines: string[], path: string): Host[] {
  const hosts = new Map<string, Host>();
  lines.forEach((raw, i) => {
    const line = raw.replace(/#.*/, '').trim();
    if (!line) return;
    const fail = (expected: string, found: string): never => {
      throw new ArgumentError(
        `${path}, line ${i + 1}: expected ${expected}, found ${show(found)}. Write one host a line, as "node1 slots=4" or "node1:4".`,
      );
    };
    if (line.length > 1024) fail('at most 1024 characters', line);
    const host = parseLine(line, fail);
    const key = `${host.login.slice(0, -host.name.length)}${host.name.toLowerCase()} ${host.port}`;
    const earlier = hosts.get(key);
    hosts.set(
      key,
      earlier ? { ...earlier, slots: earlier.slots + host.slots, maxSlots: earlier.maxSlots + host.maxSlots } : host,
    );
  });
  const usable = [...hosts.values()].filter(({ slots }) => slots > 0);
  if (usable.length === 0)
    throw new ArgumentError(
      `${path} lists no host with a slot. Write one host a line, as "node1 slots=4" or "node1:4".`,
    );
  return usable;
}

export const readHostfile = (path: string): Host[] => parseHostfile(readLines(path, 'host file', MAX_FILE_BYTES), path);

/** The ranks of each host: consecutive, slots first, and any beyond the slots dealt round the hosts that allow more. */
export function assignRanks(hosts: Host[], size = sum(hosts.map(({ slots }) => slots))): number[][] {
  const most = Math.min(MAX_RANKS, sum(hosts.map(({ maxSlots }) => maxSlots)));
  if (size > most)
    throw new ArgumentError(
      `${size} ranks were asked for, but the host file and panarray allow ${most}. Lower -n, or raise max_slots.`,
    );
  let left = size;
  const counts = hosts.map(({ slots }) => Math.min(slots, Math.max(0, (left -= slots) + slots)));
  for (let i = 0; left > 0; i = (i + 1) % hosts.length) {
    if (counts[i] >= hosts[i].maxSlots) continue;
    counts[i]++;
    left--;
  }
  let next = 0;
  return counts.map((count) => times(count, () => next++));
}
