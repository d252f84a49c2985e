// Files of Chrome trace events, which Perfetto opens.
import { appendFileSync, existsSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { threadId } from 'node:worker_threads';
import { type StatusBlock, FIELD } from '../memory/status-block.js';
import { SpanLog, type TimeSpan, wallMicroseconds } from '../support/trace.js';

const THREADS = ['main', 'progress'];
const EVENTS_A_WRITE = 10_000;

const round = (microseconds: number): number => Math.round(10 * microseconds) / 10;

/** The spans of one thread must nest. One that outlasts a span that it began in becomes a pair of async events. */
export function* threadEvents(spans: TimeSpan[], ids: { pid: number; tid: number }, shift: number): Generator<object> {
  const openUntil: number[] = [];
  for (const [i, [name, start, duration, bytes, line]] of spans
    .toSorted((a, b) => a[1] - b[1] || b[2] - a[2])
    .entries()) {
    const args = bytes === undefined && line === undefined ? undefined : { bytes, line };
    const ts = round(start + shift);
    const end = round(start + duration + shift);
    while ((openUntil.at(-1) ?? Infinity) <= ts) openUntil.pop();
    if (end <= (openUntil.at(-1) ?? Infinity)) {
      openUntil.push(end);
      yield { ph: 'X', name, ...ids, ts, dur: round(end - ts), args };
      continue;
    }
    const pair = { name, cat: 'overlapping', id: `${ids.tid}.${i}`, ...ids };
    yield { ph: 'b', ...pair, ts, args };
    yield { ph: 'e', ...pair, ts: end };
  }
}

export function* rankEvents(rank: number, host: string, threads: TimeSpan[][], shift: number): Generator<object> {
  yield { ph: 'M', name: 'process_name', pid: rank + 1, args: { name: `rank ${rank} on ${host}` } };
  for (const [thread, spans] of threads.entries()) {
    const ids = { pid: rank + 1, tid: 2 * rank + thread + 1 };
    yield { ph: 'M', name: 'thread_name', ...ids, args: { name: THREADS[thread] } };
    yield* threadEvents(spans, ids, shift);
  }
}

export function appendEvents(path: string, events: Iterable<object>, first: boolean): void {
  const texts: string[] = [];
  for (const event of events) {
    texts.push(`${first ? '' : ','}${JSON.stringify(event)}`);
    first = false;
    if (texts.length === EVENTS_A_WRITE) appendFileSync(path, texts.splice(0).join(''));
  }
  appendFileSync(path, texts.join(''));
}

/** No displayTimeUnit is given, since some versions of Perfetto take it for the unit of the times. */
export const TRACE_START = '{"traceEvents":[';
export const TRACE_END = ']}';

/** What a rank needs to write its part of a timeline alone. */
export interface Tracing {
  path: string;
  rank: number;
  /** A SpanLog's memory for each thread. */
  logs: SharedArrayBuffer[];
  /** Whether a supervisor will join the parts. */
  isSupervised: boolean;
}

const partsOf = (path: string, ending = /^\.rank-\d+$/): string[] =>
  (existsSync(dirname(path)) ? readdirSync(dirname(path)) : [])
    .filter((name) => name.startsWith(basename(path)) && ending.test(name.slice(basename(path).length)))
    .map((name) => join(dirname(path), name));

/** Readers see the whole file or none. */
function replaceFile(path: string, write: (draft: string) => void): void {
  const draft = `${path}.${hostname()}-${process.pid}-${threadId}`;
  writeFileSync(draft, '');
  write(draft);
  renameSync(draft, path);
}

/** Makes one timeline of the parts that the ranks of a broken job have left. Other ranks may be doing the same. */
export function joinParts(path: string): void {
  for (let joined = 0, parts; (parts = partsOf(path)).length > joined; joined = parts.length) {
    const texts = parts.map((part) => readFileSync(part));
    replaceFile(path, (draft) => {
      texts.forEach((text, i) => appendFileSync(draft, Buffer.concat([Buffer.from(i ? ',' : TRACE_START), text])));
      appendFileSync(draft, TRACE_END);
    });
  }
}

/** Also the drafts of ranks that ended while they wrote. */
export const removeParts = (path: string): void =>
  partsOf(path, /^\.rank-\d+(\..*-\d+-\d+)?$/).forEach((part) => rmSync(part, { force: true }));

/** For a job that cannot end together. Its times are those of each host's clock, and the call under way has a span too. */
export function leavePart({ path, rank, logs, isSupervised }: Tracing, { numbers, call }: StatusBlock): void {
  const threads = logs.map((buffer) => new SpanLog(buffer).read());
  const elapsed = 1e6 * (process.uptime() - numbers[FIELD.since]);
  threads[0].push([
    `${numbers[FIELD.inCall] ? call.get() : 'computing'}, unfinished`,
    wallMicroseconds() - elapsed,
    elapsed,
  ]);
  try {
    replaceFile(`${path}.rank-${rank}`, (draft) => appendEvents(draft, rankEvents(rank, hostname(), threads, 0), true));
    if (!isSupervised) joinParts(path);
  } catch {
    // This host cannot reach the folder. The job's own failure matters more.
  }
}
