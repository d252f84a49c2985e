import { checkArguments } from '../src/support/arguments.js';
import type { Reply } from './requests.js';
import type { Session } from './session.js';

/** A call that was submitted. It goes on whatever becomes of the application, and any client may ask for its result. */
export class SubmittedJob<Result = unknown> {
  /** @internal */
  constructor(
    readonly id: string,
    private readonly session: () => Promise<Session>,
  ) {}

  /** Waits for its end, and gives or throws what a call would. */
  async result(): Promise<Result> {
    checkArguments('result', arguments, 0);
    const session = await this.session();
    const reply = await session.query<Reply['head'] | undefined>({ type: 'result', job: this.id });
    if (!reply.head) throw new DOMException('The job was cancelled before it began.', 'AbortError');
    return session.openResult(reply as Reply) as Result;
  }

  /** A job that waits never runs, and one that runs is aborted as a call is. */
  async cancel(): Promise<void> {
    checkArguments('cancel', arguments, 0);
    await (await this.session()).query({ type: 'cancel', job: this.id });
  }
}
