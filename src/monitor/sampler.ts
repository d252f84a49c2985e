// Reads a rank's status block into its status. Shares and rates come from samples of the last few seconds.
import { hostname } from 'node:os';
import { type StatusBlock, FIELD, readClock } from '../memory/status-block.js';
import { clamp } from '../support/integers.js';
import type { RankStatus } from './status.js';

const SAMPLE_MILLISECONDS = 1000;
const SAMPLES = 5;

interface Sample {
  time: number;
  waited: number;
  idle: number;
  bytes: number;
}

export class Sampler {
  private readonly first: Sample;
  private readonly samples: Sample[];
  /** A reading can be some microseconds early, and Prometheus takes any fall of a counter for a restart. */
  private readonly totals = { computingSeconds: 0, waitingSeconds: 0 };

  constructor(
    private readonly rank: number,
    private readonly statusBlock: StatusBlock,
  ) {
    this.samples = [(this.first = this.sample())];
    setInterval(() => this.samples.push(this.sample()) > SAMPLES && this.samples.shift(), SAMPLE_MILLISECONDS);
  }

  private sample(): Sample {
    const { numbers } = this.statusBlock;
    const time = process.uptime();
    return {
      time,
      waited: readClock(numbers[FIELD.waitedSeconds], time),
      idle: readClock(numbers[FIELD.idleSeconds], time),
      bytes: numbers[FIELD.bytesSent],
    };
  }

  status(): RankStatus {
    const { numbers, call, task, line } = this.statusBlock;
    const { first } = this;
    const [old] = this.samples;
    const now = this.sample();
    const elapsed = Math.max(1e-6, now.time - old.time);
    const [waiting, idle] = [now.waited - old.waited, now.idle - old.idle].map((seconds) =>
      clamp(seconds / elapsed, 0, 1),
    );
    const state = numbers[FIELD.idleSince] ? 'idle' : numbers[FIELD.waitingSince] ? 'waiting' : 'computing';
    const { totals } = this;
    const waited = now.waited - first.waited;
    totals.waitingSeconds = Math.max(totals.waitingSeconds, waited);
    totals.computingSeconds = Math.max(
      totals.computingSeconds,
      now.time - first.time - waited - (now.idle - first.idle),
    );
    return {
      rank: this.rank,
      host: hostname(),
      state,
      pid: process.pid,
      task: numbers[FIELD.running] ? task.get() : undefined,
      call: numbers[FIELD.inCall] && state !== 'idle' ? call.get() : undefined,
      line: (state !== 'idle' && line.get()) || undefined,
      seconds: now.time - (numbers[FIELD.idleSince] || numbers[FIELD.since]),
      waitingFor: state === 'waiting' && numbers[FIELD.waitingFor] >= 0 ? numbers[FIELD.waitingFor] : undefined,
      computing: Math.max(0, 1 - waiting - idle),
      waiting,
      bytesPerSecond: Math.max(0, now.bytes - old.bytes) / elapsed,
      totals: { ...totals, bytesSent: now.bytes },
      memoryBytes: process.memoryUsage.rss(),
      arrays: numbers[FIELD.arrays],
      arrayBytes: numbers[FIELD.arrayBytes],
      progress: this.statusBlock.progress,
    };
  }
}

export const silentStatus = (rank: number, host: string): RankStatus => ({
  rank,
  host,
  state: 'silent',
  pid: 0,
  seconds: 0,
  computing: 0,
  waiting: 0,
  bytesPerSecond: 0,
  totals: { computingSeconds: 0, waitingSeconds: 0, bytesSent: 0 },
  memoryBytes: 0,
  arrays: 0,
  arrayBytes: 0,
});
