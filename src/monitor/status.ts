// What a job says of itself to `panarray status`, to `cluster.status()` and to Prometheus.

export interface RankStatus {
  rank: number;
  host: string;
  /** `'idle'` is between an application's calls. A `'silent'` rank did not answer within a second, and its figures are 0. */
  state: 'computing' | 'waiting' | 'idle' | 'silent';
  pid: number;
  /** The exported function that an application has called, if any. */
  task?: string;
  /** The call of the library that the rank is in, if any. */
  call?: string;
  /** With `--profile` or `--trace`, the program's line that made the latest call. */
  line?: string;
  /** For how long it has been in that call, or outside any. */
  seconds: number;
  waitingFor?: number;
  /** Shares of the last five seconds. What is left of 1 was idle. */
  computing: number;
  waiting: number;
  /** Sent to other ranks, over the same time. */
  bytesPerSecond: number;
  /** Since the job began. */
  totals: { computingSeconds: number; waitingSeconds: number; bytesSent: number };
  /** The resident memory of its process. */
  memoryBytes: number;
  /** The global arrays that it has a part of, and the bytes of those parts. */
  arrays: number;
  arrayBytes: number;
  /** As `world.progress` last gave it. */
  progress?: { done: number; total: number };
}

/** A call that was submitted. */
export interface JobInfo {
  id: string;
  /** Of the exported function. */
  name: string;
  state: 'queued' | 'running' | 'done' | 'failed' | 'cancelled';
  /** As `world.progress` last gave it on rank 0. */
  progress?: { done: number; total: number };
  /** Why it has failed. */
  error?: string;
}

export interface NameInfo {
  name: string;
  shape: readonly number[];
  dtype: string;
  /** It rises with each `publish`. An array that is only kept has none. */
  version?: number;
}

/** Of one exported function, since the ranks started. */
export interface CallTotals {
  name: string;
  calls: number;
  errors: number;
  seconds: number;
}

export interface ServiceStatus {
  /** The applications that are connected. */
  clients: number;
  /** The calls and the jobs that wait on the server for their turn. */
  queued: number;
  jobs: JobInfo[];
  names: NameInfo[];
  calls: CallTotals[];
}

export interface JobStatus extends ServiceStatus {
  /** What rank 0 runs. */
  program: string;
  ranks: RankStatus[];
  /** The rank that holds the others up, if one does. */
  straggler?: number;
}

/** Shorter waits are those of any job. */
const LONG_WAIT_SECONDS = 0.2;
const NOTABLE_SHARE = 0.2;

/** The rank at which most long waits end. Failing that, one that has lately waited much less than all the others. */
export function stragglerOf(ranks: RankStatus[]): number | undefined {
  const silent = ranks.find(({ state }) => state === 'silent');
  if (silent || ranks.length < 2) return silent?.rank;
  const votes = ranks.map(() => 0);
  for (const waiter of ranks.filter(({ state, seconds }) => state === 'waiting' && seconds > LONG_WAIT_SECONDS)) {
    let end = waiter;
    for (let steps = 0; end.waitingFor !== undefined && steps < ranks.length; steps++)
      end = ranks[end.waitingFor] ?? end;
    if (end.state === 'computing') votes[end.rank]++;
  }
  const most = Math.max(...votes);
  if (most > 0) return votes.indexOf(most);
  const [least, next] = ranks.toSorted((a, b) => a.waiting - b.waiting);
  return next.waiting - least.waiting > NOTABLE_SHARE ? least.rank : undefined;
}
