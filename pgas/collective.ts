// Collectives of the user's own, made of several steps.
import type { Call } from '../src/comm/call.js';
import { checkArguments } from '../src/support/arguments.js';
import { ArgumentError } from '../src/support/errors.js';
import { snapshot } from '../src/support/values.js';
import type { GlobalArray } from './global-array.js';
import { transposeWithin } from './moves/in-place.js';
import { move, type MoveOptions, type MoveReport } from './moves/move.js';
import { afterAgreeing, asOpenBody } from './moves/queue.js';
import { checkAssignable, operandOf } from './moves/view.js';
import { MOVE_KEYS } from './option-keys.js';
import type { Section } from './section.js';
import type { Team } from './team.js';

/** The steps of a collective made by `collective`. Every rank takes the same steps in the same order, one at a time. */
export interface Steps {
  /** Like `gmove`. It resolves when this rank has sent and received its part, whether or not others have. */
  move: (dst: Section, src: Section, options?: MoveOptions) => Promise<MoveReport>;
  /** Leaves the transpose of a matrix in blocks of rows in the matrix's memory, again in blocks of rows. */
  transposeInPlace: (matrix: GlobalArray) => Promise<void>;
  barrier: () => Promise<void>;
  allgather: <T>(value: T) => Promise<T[]>;
  /** Runs a task on each rank and gathers the results. If it throws on any rank, the first error is thrown on all. */
  everywhere: <T>(task: () => T | Promise<T>) => Promise<T[]>;
}

function stepsOf(call: Call): Steps {
  return {
    async move(dst, src, options) {
      checkArguments('move', arguments, 2, MOVE_KEYS);
      checkAssignable('move', dst, src);
      return move(call, operandOf(dst), operandOf(src), options);
    },
    transposeInPlace: (matrix) => transposeWithin(call, matrix.layout, matrix.storage.memory),
    barrier: async () => void (await call.combine()),
    allgather: async (value) => call.allgather(snapshot(value)),
    everywhere: (task) => call.everywhere(task),
  };
}

/**
 * Makes one collective call out of several steps, as `fftn` does. It takes a single place in the team's order of
 * collectives, so it may be left un-awaited beside others. `name` must be equal on all ranks, and `arrays` lists the
 * arrays that the body reads or writes. Bodies that name the same `shared` object, such as a workspace, run one at a
 * time in the order of their calls.
 */
export async function collective<T>(
  team: Team,
  name: string,
  arrays: readonly Section[],
  body: (steps: Steps) => Promise<T> | T,
  shared?: object,
): Promise<T> {
  checkArguments('collective', arguments, 5);
  if (typeof name !== 'string' || name.length > 1000)
    throw new ArgumentError('collective: the name must be a string of at most 1000 characters.');
  return afterAgreeing(team, name, arrays, (call) => asOpenBody(arrays, () => body(stepsOf(call))), shared);
}
