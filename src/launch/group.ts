// The ranks of a job that run on this host.
import { type ChildProcess, spawn } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { hostname, tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Duplex, Readable } from 'node:stream';
import { PanarrayError, withAdvice } from '../support/errors.js';
import { show } from '../support/format.js';
import { type LineName, LINES, onFrames, type Report, REPORT_FD } from '../transport/channel.js';
import { engineArgs } from './engine-args.js';
import { publishContact } from './rendezvous.js';
import { graceSeconds } from './settings.js';

export interface GroupSpec {
  ranks: number[];
  size: number;
  /** Node's arguments. */
  args: string[];
  env: Record<string, string>;
  /** Whether output is passed on line by line. Otherwise ranks write to the supervisor's own streams. */
  capture: boolean;
  /** Whether rank 0 takes calls from an application, in place of standard input. */
  calls: boolean;
}

export type GroupEvent =
  | { type: 'output'; rank: number; stream: 'stdout' | 'stderr'; lines: Uint8Array }
  | { type: 'report'; rank: number; report: Report }
  | { type: 'line'; line: LineName; bytes: Uint8Array }
  | { type: 'exit'; rank: number; host: string; code: number | null; signal: NodeJS.Signals | null; trouble?: string };

export type GroupOrder =
  | { type: 'signal'; signal: NodeJS.Signals }
  | { type: 'contact'; name: string; text: string }
  | { type: 'line'; line: LineName; bytes: Uint8Array };

export interface Group {
  /** `written` runs once the order has left this process. */
  order: (order: GroupOrder, written?: () => void) => void;
  /** Whether the group keeps this process alive. */
  hold: (alive: boolean) => void;
}

const MAX_LINE_BYTES = 2 ** 20;
// Outlives a supervisor that is killed, and clears up after it. Each line that it reads lists the live process groups.
const REAPER =
  'trap "" TERM; while read -r line; do groups=$line; done; [ -z "$groups" ] || { sleep "$2"; kill -9 $groups; }; rm -rf "$1"';

function onLines(stream: Readable, deliver: (lines: Buffer) => void): void {
  let rest: Buffer = Buffer.alloc(0);
  const flush = (): void => deliver(Buffer.concat([rest, Buffer.from('\n')]));
  stream.on('data', (chunk: Buffer) => {
    const all = Buffer.concat([rest, chunk]);
    const end = all.lastIndexOf('\n') + 1;
    rest = all.subarray(end);
    if (end) deliver(all.subarray(0, end));
    if (rest.length < MAX_LINE_BYTES) return;
    flush();
    rest = Buffer.alloc(0);
  });
  stream.on('end', () => rest.length && flush());
}

function makeMeetingPlace(): string {
  try {
    return mkdtempSync(join(tmpdir(), 'panarray-'));
  } catch (error) {
    throw new PanarrayError(
      `The temporary folder ${show(tmpdir())} cannot be used (${(error as NodeJS.ErrnoException).code}). Create it, or set TMPDIR to a folder that you can write.`,
    );
  }
}

const lineOf = (child: ChildProcess | undefined, name: LineName): Duplex | undefined =>
  child?.stdio.at(LINES[name]) as Duplex | undefined;

export function holdProcess(child: ChildProcess, alive: boolean): void {
  for (const handle of [child, ...(child.stdio ?? [])] as unknown as (Record<'ref' | 'unref', () => void> | null)[])
    handle?.[alive ? 'ref' : 'unref']();
}

export function startLocalGroup(
  { ranks, size, args, env, capture, calls }: GroupSpec,
  emit: (event: GroupEvent) => void,
): Group {
  const folder = makeMeetingPlace();
  const live = new Map<number, ChildProcess>();
  const reaper = spawn('sh', ['-c', REAPER, 'sh', folder, String(graceSeconds({ ...process.env, ...env }) + 0.4)], {
    stdio: ['pipe', 'ignore', 'ignore'],
    detached: true,
  });
  reaper.on('error', () => {}).stdin.on('error', () => {});
  holdProcess(reaper, false);
  const tellReaper = (): void =>
    void reaper.stdin.write(`${[...live.values()].flatMap(({ pid }) => (pid ? [-pid] : [])).join(' ')}\n`);
  const kill = ({ pid }: ChildProcess, signal: NodeJS.Signals): void => {
    try {
      if (pid) process.kill(-pid, signal);
    } catch {
      // Its whole process group has already ended.
    }
  };

  for (const rank of ranks) {
    const own = {
      PANARRAY_RANK: rank,
      PANARRAY_SIZE: size,
      PANARRAY_LOCAL_SIZE: ranks.length,
      PANARRAY_SUPERVISED: process.pid,
      PANARRAY_RENDEZVOUS: folder,
      PANARRAY_RANK_PID: '',
    };
    const output = capture ? 'pipe' : 'inherit';
    // Each rank leads a process group, so that whatever it starts ends with it.
    const child = spawn(process.execPath, [...engineArgs(ranks.length), ...args], {
      env: {
        ...process.env,
        ...env,
        ...Object.fromEntries(Object.entries(own).map(([name, value]) => [name, String(value)])),
      },
      stdio: [
        rank === 0 && !calls && ranks.length === size ? 'inherit' : 'ignore',
        output,
        output,
        'pipe',
        ...(calls && rank === 0 ? (['pipe', 'pipe'] as const) : []),
      ],
      detached: true,
    });
    live.set(rank, child);
    tellReaper();
    let trouble: string | undefined;
    child.on('error', (error) => (trouble = `could not be started (${withAdvice(error.message)})`));
    child.on('exit', () => kill(child, 'SIGKILL'));
    child.on('close', (code, signal) => {
      live.delete(rank);
      tellReaper();
      if (live.size === 0) {
        rmSync(folder, { recursive: true, force: true });
        reaper.stdin.end();
      }
      emit({ type: 'exit', rank, host: hostname(), code, signal, trouble });
    });
    if (!child.pid) continue;
    onFrames<Report>(child.stdio[REPORT_FD] as Readable, (report) => emit({ type: 'report', rank, report }));
    for (const line of ['calls', 'control'] as const)
      lineOf(child, line)
        ?.on('data', (bytes: Buffer) => emit({ type: 'line', line, bytes }))
        .on('error', () => {});
    for (const stream of capture ? (['stdout', 'stderr'] as const) : [])
      onLines(child[stream] as Readable, (lines) => emit({ type: 'output', rank, stream, lines }));
  }

  return {
    order(order, written) {
      const line = order.type === 'line' && lineOf(live.get(0), order.line);
      if (line) return void line.write(order.bytes, () => written?.());
      if (order.type === 'signal') for (const child of live.values()) kill(child, order.signal);
      if (order.type === 'contact' && live.size > 0 && !ranks.includes(0))
        publishContact(join(folder, order.name), order.text);
      written?.();
    },
    hold: (alive) => live.forEach((child) => holdProcess(child, alive)),
  };
}
