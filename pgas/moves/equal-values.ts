// Checks that ranks passed equal values where each of them writes its own copy of the same elements.
import type { Call } from '../../src/comm/call.js';
import { MismatchError } from '../../src/support/errors.js';
import { hashWords } from '../../src/support/hash.js';
import type { Layout } from '../layout/layout.js';

/** A value's hash, under the words that name it. Ranks that list one name and one group must have the same hash. */
type Fingerprint = [name: string, hash: number, group?: number];
export type Fingerprints = Fingerprint[];

const DIFFERS = -1;

function mergeFingerprints(lower: Fingerprints, higher: Fingerprints): Fingerprints {
  const all = new Map<string, Fingerprint>();
  for (const [name, hash, group] of [...lower, ...higher]) {
    const key = `${group} ${name}`;
    all.set(key, [name, (all.get(key)?.[1] ?? hash) === hash ? hash : DIFFERS, group]);
  }
  return [...all.values()];
}

/** For a value that goes into this rank's part of an array, which only the part's replicas share. */
export function amongReplicas(what: string, hash: number, layout: Layout): Fingerprint {
  const { rank } = layout.ranks;
  return [`${what}, which goes into a replicated array,`, hash, rank - layout.replicaShift(rank)];
}

/** The name of values that ranks are free to differ in. */
export const MAY_DIFFER = '';

/** The ranks' first meeting in a call, which also compares the values. It resolves with true if those that may differ do. */
export function agreeOn(call: Call, own: Fingerprints): Promise<boolean | undefined> {
  if (own.length === 0) return call.combine();
  return call.allreduce(own, mergeFingerprints).then((all) => {
    const name = all.find(([what, hash]) => hash === DIFFERS && what !== MAY_DIFFER)?.[0];
    if (name !== undefined)
      throw new MismatchError(
        `${call.text}: ${name} differs between ranks. Pass the same on every rank; broadcast or allreduce can make it so.`,
      );
    return all.some(([, hash]) => hash === DIFFERS);
  });
}

/** Of values that go into an array. There are none unless it is replicated. */
export const fingerprintsFor = (layout: Layout, what: string, values: ArrayBufferView): Fingerprints =>
  layout.replicaShifts.length > 1 ? [amongReplicas(what, hashWords(values), layout)] : [];
