// The tuning file: JSON, with one entry for each machine and job shape.
import { mkdirSync, readFileSync, statSync } from 'node:fs';
import { cpus } from 'node:os';
import { dirname, join } from 'node:path';
import type { Team } from '../../pgas/team.js';
import { backend } from '../../src/device/devices.js';
import { writeAtomically } from '../../src/support/atomic-file.js';
import { messageOf } from '../../src/support/errors.js';
import { product } from '../../src/support/lists.js';
import { cacheFolder } from '../../src/support/machine.js';
import { schemas } from '../../src/support/schemas.js';
import { kindsText } from '../requests/kinds.js';
import type { Problem } from '../algorithms/problem.js';
import { PACKINGS, type Tuning } from './tuning.js';

export interface Tuned {
  tuning?: Tuning;
  grid?: number[];
}

const FORMAT = 'panarray-tuning';
const VERSION = 1;
const MAX_FILE_BYTES = 2 ** 24;

export const tuningFile = (): string => process.env.PANARRAY_TUNING_FILE || join(cacheFolder(), 'tuning.json');

export function keyOf(team: Team, { input, transform, decomposition }: Problem): string {
  const machine = `${cpus()[0]?.model.trim()} ${process.arch} ${backend()}`;
  const job = `${team.size} ranks on ${new Set(team.hosts).size} hosts, ${team.threads} threads`;
  return `${machine} | ${job} | ${transform.trig ? kindsText(transform) : transform.kind} of ${input.toString()} along ${transform.axes.join()}, ${String(decomposition)}`;
}

const warned = new Set<string>();

function warn(file: string, why: string): void {
  if (!warned.has(file + why))
    console.error(
      `panarray: warning: the tuning file ${file} is ignored: ${why}. Delete it, or set PANARRAY_TUNING_FILE to another path.`,
    );
  warned.add(file + why);
}

/** `replaceable` is false for a file that is somebody else's, or a later release's. */
function read(file: string): { entries: Record<string, Tuned>; replaceable: boolean } {
  let text = '';
  try {
    const stats = statSync(file, { throwIfNoEntry: false });
    if (!stats) return { entries: {}, replaceable: true };
    if (!stats.isFile() || stats.size > MAX_FILE_BYTES) throw new Error('it is not a file of at most 16 MiB');
    const { format, version, entries } = JSON.parse((text = readFileSync(file, 'utf8').trim())) as {
      format?: string;
      version?: number;
      entries?: Record<string, Tuned>;
    };
    if (format === FORMAT && version === VERSION && typeof entries === 'object' && entries)
      return { entries, replaceable: true };
    warn(
      file,
      format === FORMAT
        ? `it has format version ${version}, and this release reads ${VERSION}`
        : 'it is not a tuning file',
    );
    return { entries: {}, replaceable: false };
  } catch (error) {
    warn(file, `it is damaged (${messageOf(error).slice(0, 80)})`);
    return { entries: {}, replaceable: text.includes(FORMAT) || (error instanceof SyntaxError && text.length < 30) };
  }
}

function isSound(entry: unknown, { input }: Problem): boolean {
  const v = schemas();
  const whole = (low: number, high = 2 ** 53) => v.pipe(v.number(), v.integer(), v.minValue(low), v.maxValue(high));
  const tuning = v.strictObject({
    tileBytes: whole(16),
    gatherBytes: whole(16, 2 ** 16),
    chunkBytes: whole(1024, 2 ** 20),
    window: whole(0),
    partners: whole(1),
    schedule: v.picklist(['auto', 'direct', 'two-stage', 'hypercube']),
    packing: v.picklist(PACKINGS),
  });
  const fitsTeam = (grid: number[]): boolean =>
    grid.length < input.shape.length && product(grid) === input.members.length;
  return v.is(
    v.object({ tuning: v.partial(tuning), grid: v.optional(v.pipe(v.array(whole(1)), v.check(fitsTeam))) }),
    entry,
  );
}

export function loadTuned(key: string, problem: Problem): Tuned | undefined {
  const file = tuningFile();
  const entry = read(file).entries[key];
  if (entry === undefined || isSound(entry, problem)) return entry;
  warn(file, 'its entry for this transform is damaged');
  return undefined;
}

export function storeTuned(key: string, tuned: Tuned): void {
  const file = tuningFile();
  const { entries, replaceable } = read(file);
  try {
    if (!replaceable) throw new Error('another file is there');
    mkdirSync(dirname(file), { recursive: true });
    writeAtomically(
      file,
      `${JSON.stringify({ format: FORMAT, version: VERSION, entries: { ...entries, [key]: tuned } }, null, 2)}\n`,
    );
  } catch (error) {
    console.error(
      `panarray: warning: the tuning was not stored in ${file} (${messageOf(error)}). Set PANARRAY_TUNING_FILE to another path.`,
    );
  }
}
