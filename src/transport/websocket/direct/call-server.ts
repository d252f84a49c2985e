// The owner's end of a direct connection for one-sided calls. Both of its threads have one, and whichever is free answers.
import { messageOf } from '../../../support/errors.js';
import { RecordSpace } from '../../records.js';
import type { ConnectionGrant } from '../progress/commands.js';
import { answerCall, DECLINED_CALL, SERVED_CALL, type WindowFinder } from './direct-calls.js';
import { FrameReader } from '../links/frames.js';
import { NO_PAYLOAD } from '../links/link.js';
import { BYE, MAX_CONNECTION_FRAME_BYTES, readRecords, sendRecord } from './record-line.js';
import type { Stream } from '../stream/stream.js';

/** The threads share a lock, the count of bytes in the reader's buffer, and that buffer. */
const LOCK = 0;
const FILLED = 1;
const STATE_BYTES = 8;

export const newCallState = (): SharedArrayBuffer => new SharedArrayBuffer(STATE_BYTES + MAX_CONNECTION_FRAME_BYTES);

export interface CallServerEvents {
  /** The socket did not take all of an answer. */
  backlog: () => void;
  closed: (trouble?: string) => void;
}

export class CallServer {
  private readonly state: Int32Array;
  private readonly reader: FrameReader;
  private answered = false;

  constructor(
    { peer, calls, established }: ConnectionGrant,
    private readonly stream: Stream,
    findWindow: WindowFinder,
    private readonly events: CallServerEvents,
  ) {
    const shared = calls as SharedArrayBuffer;
    const answer = (_: number, __: number, window: string | number, call: Uint8Array): void => {
      const old = answerCall(findWindow, String(window), call);
      this.answered = true;
      if (sendRecord(stream, false, old ? SERVED_CALL : DECLINED_CALL, 0, old ?? NO_PAYLOAD, 0) > 0) events.backlog();
    };
    const record = (space: RecordSpace, at: number): void => {
      established[0] = 1;
      if (space.markAt(at) === BYE) stream.end();
      else if (!space.markAt(at)) space.read(at, peer, answer);
    };
    const space = new RecordSpace(shared, STATE_BYTES, MAX_CONNECTION_FRAME_BYTES);
    this.state = new Int32Array(shared, 0, 2);
    this.reader = new FrameReader(true, { record }, space, MAX_CONNECTION_FRAME_BYTES);
  }

  /** Whether it answered a call. */
  poll(): boolean {
    const { state, reader } = this;
    if (Atomics.compareExchange(state, LOCK, 0, 1) !== 0) return false;
    this.answered = false;
    try {
      reader.filled = state[FILLED];
      if (readRecords(this.stream, reader) < 0) this.events.closed();
    } catch (error) {
      this.events.closed(`broke the protocol with ${messageOf(error)}`);
    } finally {
      state[FILLED] = reader.filled;
      Atomics.store(state, LOCK, 0);
    }
    return this.answered;
  }
}
