// Where and when a job starts, the first time and after each failure.
import { setTimeout as sleep } from 'node:timers/promises';
import { PanarrayError } from '../support/errors.js';
import { sum } from '../support/lists.js';
import { type Host, readHostfile } from './hostfile.js';
import { secondsSetting } from './settings.js';
import { answers } from './ssh.js';
import { isRemote, type JobSpec } from './supervisor.js';

export const MAX_RESTARTS = 1_000_000;
const FIRST_DELAY_SECONDS = 0.1;
const LONGEST_DELAY_SECONDS = 30;
/** A job that has run this long starts again as quickly as the first time. */
const HEALTHY_SECONDS = 600;

export interface Placing {
  ranks?: number;
  hostfile?: string;
  env?: Record<string, string>;
}

export type Start = Pick<JobSpec, 'ranks' | 'hosts' | 'env'>;

export class Restarts {
  count = 0;
  /** The hosts that the last start left out. */
  dead: Host[] = [];
  private delaySeconds = 0;
  private startedAt = performance.now();

  constructor(
    private readonly placing: Placing,
    readonly most: number,
  ) {}

  get areLeft(): boolean {
    return this.count < this.most;
  }

  /** The host file is read anew each time. */
  start(): Start {
    const { ranks, hostfile, env } = this.placing;
    return {
      ranks,
      hosts: hostfile === undefined ? undefined : readHostfile(hostfile),
      env: { ...env, PANARRAY_RESTART: String(this.count) },
    };
  }

  /** Waits, half as long again each time, and leaves out the hosts that do not answer. */
  async next(signal: AbortSignal): Promise<Start> {
    const { env } = process;
    const wasHealthy = performance.now() - this.startedAt > 1000 * HEALTHY_SECONDS;
    const longest = secondsSetting(env, 'PANARRAY_RESTART_DELAY', LONGEST_DELAY_SECONDS);
    this.count++;
    this.delaySeconds = Math.min(longest, Math.max(FIRST_DELAY_SECONDS, wasHealthy ? 0 : 1.5 * this.delaySeconds));
    await sleep(1000 * this.delaySeconds, undefined, { signal });
    const start = this.start();
    const { ranks, hosts = [] } = start;
    const patience = secondsSetting(env, 'PANARRAY_HEARTBEAT_TIMEOUT', 30);
    const alive = await Promise.all(hosts.map(async (host) => !isRemote(host) || answers(host, patience)));
    signal.throwIfAborted();
    this.startedAt = performance.now();
    this.dead = hosts.filter((_, i) => !alive[i]);
    if (this.dead.length === 0) return start;
    const left = hosts.filter((_, i) => alive[i]);
    if (left.length === 0)
      throw new PanarrayError(`No host of ${this.placing.hostfile} answers over ssh, so the job cannot start again.`);
    return { ...start, hosts: left, ranks: ranks && Math.min(ranks, sum(left.map(({ slots }) => slots))) };
  }
}
