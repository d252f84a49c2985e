// Functions of the system's own libraries, which take and give integers and pointers.
import { addon } from './addon.js';

/** A pointer's memory must stay alive until the result has come. */
export type SystemFunction = (...args: number[]) => Promise<number>;

/** The function, to be run on Node's pool of threads. Nothing, where the library or the addon is missing. */
export function systemFunction(libraries: readonly string[], name: string): SystemFunction | undefined {
  const native = addon();
  const address =
    native && libraries.reduce((found, library) => found || native.findFunction(native.loadLibrary(library), name), 0);
  return native && address ? (...args) => native.callLater(address, Float64Array.from(args)) : undefined;
}
