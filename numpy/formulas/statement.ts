// An assignment at one place in a program. Where that is reached often, it keeps the recordings of its graphs (replay.ts).
import { rootOf } from '../../pgas/graph/survey.js';
import { noteEnded, tryRecorded } from '../../pgas/graph/trial.js';
import { type Store, storeAll } from '../../pgas/stores.js';
import { assignRoots } from '../../pgas/tensor.js';
import type { Communicator } from '../../src/comm/communicator.js';
import { doneInTurn } from '../../src/support/event-loop.js';
import { compileAssignment, type Compiled, type Frame } from './compile.js';
import { learnReplay } from './learning.js';
import type { Assignment } from './parser.js';
import { fill, noteWrite, type Replay } from './replay.js';

const CALL = 'exec';
const NO_ROOTS: [] = [];

/** Learning a replay costs as much as some twenty statements, and each that is kept costs those that it does not fit a little. */
const LEARNING = { afterMisses: 12, mostAttempts: 12 };

export class Statement {
  private readonly build: Compiled<Store[]>;
  /** Those that fit most often come first. */
  private readonly replays: Replay[] = [];
  private misses = 0;

  constructor(private readonly assignment: Assignment) {
    this.build = compileAssignment(assignment);
  }

  /** It may throw at once. */
  run(frame: Frame): Promise<void> {
    const { replays } = this;
    for (let i = 0; i < replays.length; i++) {
      const replay = replays[i];
      const recording = fill(replay, frame);
      if (!recording) continue;
      if (i > 0) {
        replays[i] = replays[i - 1];
        replays[i - 1] = replay;
      }
      const outcome = tryRecorded(CALL, recording);
      if (outcome !== 'ended') {
        const [{ target, value }] = this.build(frame);
        return assignRoots(CALL, [rootOf(value, target)], typeof outcome === 'object' ? outcome : undefined);
      }
      noteEnded(CALL, recording.team as Communicator, recording, NO_ROOTS);
      noteWrite(CALL, replay, recording.storages);
      return doneInTurn();
    }
    const stores = this.build(frame);
    const mayLearn = !this.assignment.unpacks && this.misses < LEARNING.mostAttempts * LEARNING.afterMisses;
    if (mayLearn && ++this.misses % LEARNING.afterMisses === 0) {
      const replay = learnReplay(this.assignment, frame);
      if (replay && fill(replay, frame)) replays.unshift(replay);
    }
    return storeAll(CALL, stores);
  }
}
