// Ending a rank. The first process of a container gets no signal that it has no handler for, not even its own SIGKILL.
import { constants } from 'node:os';
import { addon } from './addon.js';

const isFirstProcess = process.pid === 1;
let handling = false;

/** Makes SIGTERM and SIGINT end this process as they do any other, unless the program handles them. */
export function endOnSignals(): void {
  if (!isFirstProcess || handling) return;
  handling = true;
  for (const signal of ['SIGTERM', 'SIGINT'] as const) {
    if (process.listenerCount(signal) > 0) continue;
    const number = constants.signals[signal];
    // The addon's handler also works while the main thread computes.
    if (addon()) addon()?.exitOnSignal(number);
    else process.on(signal, () => process.listenerCount(signal) === 1 && process.exit(128 + number));
  }
}

/** SIGTERM no longer ends the process, and sets the flag's first number to 1. With the addon it does so even while this thread computes. */
export function noteTermination(flag: Float64Array): void {
  process.on('SIGTERM', () => void (flag[0] = 1));
  const native = addon();
  native?.flagOnSignal(constants.signals.SIGTERM, native.address(new Uint8Array(flag.buffer, flag.byteOffset, 8)));
}

/** Ends the process from another thread, whatever its main thread is doing. */
export function endProcess(): void {
  process.kill(process.pid, 'SIGKILL');
  void import('node:inspector').then(({ Session }) => {
    const session = new Session();
    session.connectToMainThread();
    session.post('Runtime.evaluate', { expression: 'process.reallyExit(137)' });
  });
}
