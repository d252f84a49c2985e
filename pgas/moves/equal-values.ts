// Checks that ranks passed equal values where each of them writes its own copy of the same elements.
import type { Call } from '../../src/comm/call.js';
import { MismatchError } from '../../src/support/errors.js';
import { hashWords } from '../../src/support/hash.js';
import type { Layout } from '../layout/layout.js';

/** The hashes of values, each under the words that name it. Ranks that list the same name must have the same hash. */
export type Fingerprints = [name: string, hash: number][];

const DIFFERS = -1;

function mergeFingerprints(lower: Fingerprints, higher: Fingerprints): Fingerprints {
  const all = new Map(lower);
  for (const [name, hash] of higher) all.set(name, (all.get(name) ?? hash) === hash ? hash : DIFFERS);
  return [...all];
}

/** A name for a value that goes into this rank's part of an array, which only the part's replicas share. */
export function amongReplicas(what: string, layout: Layout): string {
  const { rank } = layout.ranks;
  return `${what}, which goes into a replicated array,\n${rank - layout.replicaShift(rank)}`;
}

/** The name of values that ranks are free to differ in. */
export const MAY_DIFFER = '';

/** The ranks' first meeting in a call, which also compares the values. It resolves with true if those that may differ do. */
export function agreeOn(call: Call, own: Fingerprints): Promise<boolean | undefined> {
  if (own.length === 0) return call.combine();
  return call.allreduce(own, mergeFingerprints).then((all) => {
    const name = all.find(([what, hash]) => hash === DIFFERS && what !== MAY_DIFFER)?.[0].split('\n')[0];
    if (name !== undefined)
      throw new MismatchError(
        `${call.text}: ${name} differs between ranks. Pass the same on every rank; broadcast or allreduce can make it so.`,
      );
    return all.some(([, hash]) => hash === DIFFERS);
  });
}

/** Of values that go into an array. There are none unless it is replicated. */
export const fingerprintsFor = (layout: Layout, what: string, values: ArrayBufferView): Fingerprints =>
  layout.replicaShifts.length > 1 ? [[amongReplicas(what, layout), hashWords(values)]] : [];
