// Functions of the system's own libraries, which take and give integers and pointers.
import { type Addon, addon } from './addon.js';

/** As in device/library-calls.c. */
const MOST_ARGUMENTS = 16;

/** A pointer's memory must stay alive until the result has come. */
export type SystemFunction = (...args: number[]) => Promise<number>;

function find(libraries: readonly string[], name: string): number {
  const native = addon();
  return libraries.reduce(
    (found, library) => found || (native?.findFunction(native.loadLibrary(library), name) ?? 0),
    0,
  );
}

/** The function, to be run on Node's pool of threads. Nothing, where the library or the addon is missing. */
export function systemFunction(libraries: readonly string[], name: string): SystemFunction | undefined {
  const address = find(libraries, name);
  return address ? (...args) => (addon() as Addon).callLater(address, Float64Array.from(args)) : undefined;
}

/** The same, to be run on this thread. */
export function blockingFunction(
  libraries: readonly string[],
  name: string,
): ((...args: number[]) => number) | undefined {
  const address = find(libraries, name);
  return address ? (...args) => callNow(address, args) : undefined;
}

const words = new Float64Array(new ArrayBuffer(8 * MOST_ARGUMENTS));
let wordsAddress = 0;

/** Calls the function at this address. It gives a 32-bit integer, unless it `givesPointer`. */
export function callNow(address: number, args: readonly number[], givesPointer = false): number {
  const native = addon() as Addon;
  for (let i = 0; i < args.length; i++) words[i] = args[i];
  wordsAddress ||= native.address(new Uint8Array(words.buffer));
  return native.callFunction(address, wordsAddress, Number(givesPointer));
}
