// What becomes of an application's call once it is aborted. The monitor marks it on the status block, so a rank that never lets the
// event loop turn learns of it too.
import { getEventListeners } from 'node:events';
import { statusBlock, FIELD } from '../memory/status-block.js';

const abortError = (): Error => new DOMException('The application aborted this call.', 'AbortError');

export class Aborting {
  private controller?: AbortController;
  /** Only one collective fails, so that the program can still save its work. */
  private hasFailedCollective = false;

  /** With 0, no call runs. */
  begin(call: number): void {
    statusBlock.numbers[FIELD.running] = call;
    this.controller = undefined;
    this.hasFailedCollective = false;
  }

  get signal(): AbortSignal {
    if (this.controller) return this.controller.signal;
    const controller = (this.controller = new AbortController());
    const { signal } = controller;
    const looking = (name: 'aborted' | 'reason') => (): unknown => {
      if (controller === this.controller) this.notice();
      return Reflect.get(AbortSignal.prototype, name, signal);
    };
    return Object.defineProperties(signal, {
      aborted: { get: looking('aborted') },
      reason: { get: looking('reason') },
      throwIfAborted: { value: () => signal.aborted && AbortSignal.prototype.throwIfAborted.call(signal) },
    });
  }

  /** Aborts the signal, if the call has been. */
  notice(): void {
    if (statusBlock.isAborted) this.controller?.abort(abortError());
  }

  get isListenedFor(): boolean {
    return (
      !!this.controller &&
      !this.controller.signal.aborted &&
      getEventListeners(this.controller.signal, 'abort').length > 0
    );
  }

  /** Whether this rank's next collective is to fail. */
  get isDue(): boolean {
    return statusBlock.isAborted && !this.hasFailedCollective;
  }

  get error(): Error {
    this.notice();
    return (this.controller?.signal.reason as Error | undefined) ?? abortError();
  }

  /** The collective that failed was not the program's. */
  failAnother(): void {
    this.hasFailedCollective = false;
  }

  /** This rank may not have heard from its monitor yet. */
  failCollective(): Error {
    statusBlock.numbers[FIELD.aborted] = statusBlock.numbers[FIELD.running];
    this.hasFailedCollective = true;
    return this.error;
  }
}
