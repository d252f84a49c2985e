// A rank that passes no array to a call has none to find the world by.
import type { Communicator } from '../../src/comm/communicator.js';
import { ArgumentError } from '../../src/support/errors.js';

let current: Communicator | undefined;

export const setWorld = (world: Communicator): void => void (current = world);

export function currentWorld(call: string): Communicator {
  if (!current) throw new ArgumentError(`${call} needs arrays, and a running job. Call it inside spmd.`);
  return current;
}

let join: () => Promise<Communicator>;
let joining: Promise<Communicator> | undefined;

export const setJoiner = (joiner: typeof join): void => void (join = joiner);

/** A program without `spmd` joins its job when it first needs the world. The job then ends with the process. */
export function worldOnceJoined(): Communicator | Promise<Communicator> {
  if (current && !current.runtime.hasClosed) return current;
  return (joining ??= join().finally(() => (joining = undefined)));
}
