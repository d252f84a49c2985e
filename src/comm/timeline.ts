// Writes every rank's spans as one file of Chrome trace events, which Perfetto opens.
import { appendFileSync, writeFileSync } from 'node:fs';
import { takeSpans, type TimeSpan } from '../support/trace.js';
import { decode, encode } from '../support/values.js';
import type { Call } from './call.js';

const THREADS = ['main', 'progress'];
const EVENTS_A_WRITE = 10_000;

const round = (microseconds: number): number => Math.round(10 * microseconds) / 10;

/** The spans of one thread must nest. One that outlasts a span that it began in becomes a pair of async events. */
export function* threadEvents(spans: TimeSpan[], ids: { pid: number; tid: number }, shift: number): Generator<object> {
  const openUntil: number[] = [];
  for (const [i, [name, start, duration]] of spans.toSorted((a, b) => a[1] - b[1] || b[2] - a[2]).entries()) {
    const [ts, end] = [round(start + shift), round(start + duration + shift)];
    while ((openUntil.at(-1) ?? Infinity) <= ts) openUntil.pop();
    if (end <= (openUntil.at(-1) ?? Infinity)) {
      openUntil.push(end);
      yield { ph: 'X', name, ...ids, ts, dur: round(end - ts) };
      continue;
    }
    const pair = { name, cat: 'overlapping', id: `${ids.tid}.${i}`, ...ids };
    yield { ph: 'b', ...pair, ts };
    yield { ph: 'e', ...pair, ts: end };
  }
}

function* rankEvents(rank: number, host: string, threads: TimeSpan[][], shift: number): Generator<object> {
  yield { ph: 'M', name: 'process_name', pid: rank + 1, args: { name: `rank ${rank} on ${host}` } };
  for (const [thread, spans] of threads.entries()) {
    const ids = { pid: rank + 1, tid: 2 * rank + thread + 1 };
    yield { ph: 'M', name: 'thread_name', ...ids, args: { name: THREADS[thread] } };
    yield* threadEvents(spans, ids, shift);
  }
}

function appendEvents(path: string, events: Iterable<object>, first: boolean): void {
  const texts: string[] = [];
  for (const event of events) {
    texts.push(`${first ? '' : ','}${JSON.stringify(event)}`);
    first = false;
    if (texts.length === EVENTS_A_WRITE) appendFileSync(path, texts.splice(0).join(''));
  }
  appendFileSync(path, texts.join(''));
}

/** Hosts' clocks differ, so each rank's times count from its own exit of the same barrier. Rank 0 takes one rank at a time. */
export async function writeTimeline(call: Call, path: string): Promise<void> {
  const { runtime, rank, size } = call.team;
  await call.combine();
  const now = 1000 * (performance.timeOrigin + performance.now());
  const own = [takeSpans(), (await runtime.endpoint?.takeSpans()) ?? []];
  const clocks = await call.allgather({
    now,
    first: own.flat().reduce((first, [, start]) => Math.min(first, start), now),
  });
  // Ranks that share rank 0's clock need no correction, and are spared its error.
  const shifts = clocks.map((clock, r) =>
    runtime.topology.hostOf(r) === runtime.topology.hostOf(0) ? 0 : clocks[0].now - clock.now,
  );
  const origin = Math.min(...clocks.map(({ first }, r) => first + shifts[r]));
  const tag = call.nextTag();
  if (rank > 0) {
    await runtime.receive(0, tag);
    runtime.send(0, tag, encode(own));
  } else {
    // No displayTimeUnit is given, since some versions of Perfetto take it for the unit of the times.
    writeFileSync(path, '{"traceEvents":[');
    for (let r = 0; r < size; r++) {
      if (r > 0) runtime.send(r, tag, new Uint8Array(0));
      const threads = r > 0 ? decode<TimeSpan[][]>(await runtime.receive(r, tag)) : own;
      appendEvents(path, rankEvents(r, runtime.topology.hostOf(r), threads, shifts[r] - origin), r === 0);
    }
    appendFileSync(path, ']}');
  }
  await call.combine();
}
