// Calls the loops of cpu/sequences.c.
import { addressOf } from '../memory/memory.js';
import { addon } from '../support/addon.js';

const request = new Float64Array(16);

/** Gives the request's fields as the loop has left them. Nothing, if there is no addon. */
export function runSequence(loop: number, fields: number[]): Float64Array | undefined {
  const native = addon();
  if (!native) return undefined;
  request[0] = loop;
  request.set(fields, 1);
  native.sequences(addressOf(request));
  return request.subarray(1);
}
