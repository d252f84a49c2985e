// Gathers every rank's spans into one file, at the end of a job. A job that breaks leaves them in parts.
import { appendFileSync, writeFileSync } from 'node:fs';
import { statusBlock } from '../memory/status-block.js';
import { SpanLog, type TimeSpan, wallMicroseconds } from '../support/trace.js';
import { appendEvents, leavePart, rankEvents, TRACE_END, TRACE_START, type Tracing } from '../monitor/trace-file.js';
import { decode, encode } from '../support/values.js';
import type { Call } from './call.js';

const SIGNALS = ['SIGINT', 'SIGTERM'] as const;

/** Has this rank leave its part if the process ends, until the result is called. */
export function guardTimeline(tracing: Tracing): () => void {
  const leave = (): void => leavePart(tracing, statusBlock);
  const onSignal = (signal: NodeJS.Signals): void => {
    leave();
    if (process.listenerCount(signal) > 1) return;
    process.off(signal, onSignal);
    process.kill(process.pid, signal);
  };
  process.on('exit', leave);
  for (const signal of SIGNALS) process.on(signal, onSignal);
  return () => {
    process.off('exit', leave);
    for (const signal of SIGNALS) process.off(signal, onSignal);
  };
}

/** Hosts' clocks differ, so each rank's times count from its own exit of the same barrier. Rank 0 takes one rank at a time. */
export async function writeTimeline(call: Call, { path, logs }: Tracing): Promise<void> {
  const { runtime, rank, size } = call.team;
  await call.combine();
  const now = wallMicroseconds();
  const own = logs.map((buffer) => new SpanLog(buffer).read());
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
    writeFileSync(path, TRACE_START);
    for (let r = 0; r < size; r++) {
      if (r > 0) runtime.send(r, tag, new Uint8Array(0));
      const threads = r > 0 ? decode<TimeSpan[][]>(await runtime.receive(r, tag)) : own;
      appendEvents(path, rankEvents(r, runtime.topology.hostOf(r), threads, shifts[r] - origin), r === 0);
    }
    appendFileSync(path, TRACE_END);
  }
  await call.combine();
}
