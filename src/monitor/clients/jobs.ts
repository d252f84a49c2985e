// The calls that outlive their clients, and their results.
import { randomUUID } from 'node:crypto';
import type { StatusBlock } from '../../memory/status-block.js';
import { BusyError, FreedError } from '../../support/errors.js';
import { formatBytes, show } from '../../support/format.js';
import { sum } from '../../support/lists.js';
import type { Envelope } from '../../transport/envelopes.js';
import type { JobInfo } from '../status.js';
import type { CallQueue, Turn } from './call-queue.js';

/** For the jobs that have ended, and again for those that have not. The newest result is kept whatever its size. */
const MOST_JOBS = 1000;
const MOST_BYTES = 2 ** 28;

interface Job {
  info: JobInfo;
  turn?: Turn;
  /** Of its arguments, and then of its result. */
  bytes: number;
  /** Whether it waits for `release` before it joins the queue. */
  isHeld: boolean;
  isCancelled?: boolean;
  reply?: Envelope;
  listeners: Set<(reply?: Envelope) => void>;
}

const bytesIn = ({ head, parts }: Envelope): number =>
  JSON.stringify(head).length + sum(parts.map(({ byteLength }) => byteLength));

export class Jobs {
  private readonly jobs = new Map<string, Job>();
  /** The oldest first. */
  private readonly ended = new Set<Job>();

  /** `forget` lets go of the arrays in a job's result. */
  constructor(
    private readonly queue: CallQueue,
    private readonly statusBlock: StatusBlock,
    private readonly forget: (id: string) => void,
  ) {}

  get list(): JobInfo[] {
    return [...this.jobs.values()].map(({ info }) =>
      info.state === 'running' ? { ...info, progress: this.statusBlock.progress } : info,
    );
  }

  submit(client: string, name: string, request: Envelope, isHeld: boolean): string {
    const open = [...this.jobs.values()].filter(({ turn }) => turn);
    const bytes = bytesIn(request);
    if (open.length >= MOST_JOBS || (open.length > 0 && bytes + sum(open.map((one) => one.bytes)) > MOST_BYTES))
      throw new BusyError(
        `submit: at most ${MOST_JOBS} jobs may wait, with ${formatBytes(MOST_BYTES)} of arguments. Try again later.`,
      );
    const id = randomUUID();
    const job: Job = { info: { id, name, state: 'queued' }, bytes, isHeld: true, listeners: new Set() };
    job.turn = {
      client,
      request,
      job: id,
      onStart: () => void (job.info.state = 'running'),
      onEnd: (reply, error) => this.end(job, reply, error),
    };
    this.jobs.set(id, job);
    if (!isHeld) this.release(id);
    return id;
  }

  release(id: string): void {
    const job = this.jobs.get(id);
    if (!job?.isHeld || !job.turn) return;
    job.isHeld = false;
    this.queue.add(job.turn);
  }

  private end(job: Job, reply?: Envelope, error?: string): void {
    const { ended } = this;
    const state = reply && error === undefined ? 'done' : job.isCancelled ? 'cancelled' : 'failed';
    job.info = {
      ...job.info,
      state,
      progress: reply && this.statusBlock.progress,
      error: state === 'failed' ? error : undefined,
    };
    Object.assign(job, { turn: undefined, reply, bytes: reply ? bytesIn(reply) : 0 });
    for (const listener of job.listeners) listener(reply);
    job.listeners.clear();
    ended.add(job);
    let bytes = sum([...ended].map((one) => one.bytes));
    for (const oldest of ended) {
      if (oldest === job || (ended.size <= MOST_JOBS && bytes <= MOST_BYTES)) break;
      bytes -= oldest.bytes;
      ended.delete(oldest);
      this.jobs.delete(oldest.info.id);
      this.forget(oldest.info.id);
    }
  }

  /** One that has ended stays as it is. */
  cancel(id: string): void {
    const job = this.jobs.get(id);
    if (!job?.turn) return;
    job.isCancelled = true;
    if (job.isHeld) this.end(job);
    else this.queue.cancel(job.turn, true);
  }

  /** Calls `take` once the job has ended, with no reply if it never ran. The result gives up. */
  whenEnded(id: string, take: (reply?: Envelope) => void): () => void {
    const job = this.jobs.get(id);
    if (!job)
      throw new FreedError(
        `The job ${show(id)} is unknown. The ranks keep the last ${MOST_JOBS} results, in ${formatBytes(MOST_BYTES)}, until they start again.`,
      );
    if (job.turn) job.listeners.add(take);
    else take(job.reply);
    return () => void job.listeners.delete(take);
  }
}
