// The compute threads. A dispatch is a number of independent units, which the caller and the workers claim one at a time,
// so the caller never waits for a worker that is still starting or has no core.
import { pathToFileURL } from 'node:url';
import { isMainThread, MessageChannel, type MessagePort, Worker } from 'node:worker_threads';
import { collectionHooks } from '../memory/pressure.js';
import { PanarrayError } from '../support/errors.js';
import { clamp } from '../support/integers.js';
import { packageFile } from '../support/package.js';

/** Work that any thread can do. The compiled file `module` exports it as `name`. */
export interface Task<Params> {
  module: string;
  name: string;
  /** Returns the function that does one unit. `params` must survive a structured clone. */
  prepare: (params: Params) => (unit: number) => void;
}

export interface Dispatch {
  url: string;
  name: string;
  params: unknown;
  units: number;
  state: Int32Array;
}

export const MAX_THREADS = 1024;
/** In words. Every claim writes NEXT, so it has its cache line to itself. */
const NEXT = 0;
const DONE = 32;
const ERROR_LENGTH = 33;
const ERROR_TEXT = 34;
const STATE_WORDS = 160;
/** Waking a thread takes about 10 µs, so each thread wakes only so many. The caller is thread 0. */
const FAN_OUT = 8;
/** In a smaller pass, waking a thread costs more than it saves. */
const USUAL_LEAST_BYTES = 2 ** 22;
const LEAST_CLAIM_BYTES = 2 ** 16;
const USUAL_CLAIM_BYTES = 2 ** 19;

const workers: Worker[] = [];
let threads = 1;
let leastBytes = USUAL_LEAST_BYTES;
let inDispatch = !isMainThread;

export const threadCount = (): number => threads;

/** Sets how many threads share later dispatches, the caller among them. Workers start at the first dispatch. */
export function setThreadCount(count: number, leastPassBytes = USUAL_LEAST_BYTES): void {
  leastBytes = leastPassBytes;
  for (const worker of workers.splice(count - 1)) void worker.terminate();
  threads = count;
}

collectionHooks.add(() => workers.forEach((worker) => worker.postMessage('collect')));

/** A thread that this one wakes. */
export interface Child {
  thread: number;
  port: MessagePort;
}

function startWorkers(): void {
  for (let thread = workers.length + 1; thread < threads; thread++) {
    const parent = workers[Math.floor((thread - 1) / FAN_OUT) - 1] as Worker | undefined;
    const channel = parent && new MessageChannel();
    const options = channel && { workerData: channel.port2, transferList: [channel.port2] };
    const worker = new Worker(packageFile('dist/src/device/compute-thread.js'), { execArgv: [], ...options });
    if (channel) parent.postMessage({ thread, port: channel.port1 } satisfies Child, [channel.port1]);
    worker.unref();
    // A worker that cannot start has claimed nothing; the others do its share.
    worker.on('error', () => {});
    workers.push(worker);
  }
}

/** Does units until none is left. A failure is left in the dispatch's state for the caller. */
export function work({ state, units }: Pick<Dispatch, 'state' | 'units'>, prepare: () => (unit: number) => void): void {
  let run: ((unit: number) => void) | undefined;
  let claimed = 0;
  for (let unit; (unit = Atomics.add(state, NEXT, 1)) < units; claimed++) {
    try {
      (run ??= prepare())(unit);
    } catch (error) {
      const text = [...String(error).slice(0, STATE_WORDS - ERROR_TEXT)].map((letter) => letter.charCodeAt(0));
      state.set(text, ERROR_TEXT);
      Atomics.store(state, ERROR_LENGTH, text.length);
    }
  }
  if (claimed > 0 && Atomics.add(state, DONE, claimed) + claimed === units) Atomics.notify(state, DONE);
}

export const leastThreadedBytes = (): number => (threads > 1 && !inDispatch ? leastBytes : Infinity);

/** Whether a dispatch of this size on shared memory would use other threads. */
export const worthThreads = (bytes: number): boolean => bytes >= leastThreadedBytes();

/** How much of a pass a thread claims at once: the usual amount, or less, so that every thread has some. */
export const claimBytes = (passBytes: number, usual = USUAL_CLAIM_BYTES): number =>
  worthThreads(passBytes)
    ? clamp(2 ** Math.floor(Math.log2(passBytes / threads / 2)), LEAST_CLAIM_BYTES, usual)
    : usual;

/** Runs every unit and returns when all are done. Other threads help only if `threaded`. */
export function parallel<Params>(task: Task<Params>, params: Params, units: number, threaded: boolean): void {
  if (!threaded || units < 2) {
    const run = task.prepare(params);
    for (let unit = 0; unit < units; unit++) run(unit);
    return;
  }
  startWorkers();
  const state = new Int32Array(new SharedArrayBuffer(4 * STATE_WORDS));
  const dispatch: Dispatch = {
    url: pathToFileURL(packageFile(`dist/${task.module}`)).href,
    name: task.name,
    params,
    units,
    state,
  };
  for (const worker of workers.slice(0, Math.min(FAN_OUT, units - 1))) worker.postMessage(dispatch);
  inDispatch = true;
  work(dispatch, () => task.prepare(params));
  inDispatch = false;
  for (let done; (done = Atomics.load(state, DONE)) < units;) Atomics.wait(state, DONE, done);
  const length = Atomics.load(state, ERROR_LENGTH);
  if (length)
    throw new PanarrayError(
      `A compute thread failed: ${String.fromCharCode(...state.subarray(ERROR_TEXT, ERROR_TEXT + length))}`,
    );
}
