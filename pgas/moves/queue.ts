// The order of calls on arrays. Those on one array take effect in the order they were made, but those that only read it
// run at once, as do those on different arrays.
import type { Call, Detail } from '../../src/comm/call.js';
import type { Communicator } from '../../src/comm/communicator.js';
import type { Update } from '../../src/device/updates.js';
import { memoize } from '../../src/support/cache.js';
import { PanarrayError } from '../../src/support/errors.js';
import { currentBurst } from '../../src/support/event-loop.js';
import { mixHashes } from '../../src/support/hash.js';
import { placeHash } from '../layout/place.js';
import { Dependencies, PendingCall } from './dependencies.js';
import type { Storage } from './storage.js';
import type { View } from './view.js';

/** A call is taken to write the views that it names, except those that are marked. */
export type Use = View & { readonly isOnlyRead?: boolean };

export const reading = ({ dtype, shape, place, storage }: View): Use => ({
  dtype,
  shape,
  place,
  storage,
  isOnlyRead: true,
});

/** Which arrays, and which of their elements. */
export function identityOfViews(views: readonly View[]): Detail {
  let hash = 0;
  for (const { storage, place } of views) hash = mixHashes(mixHashes(hash, storage.nameHash), placeHash(place));
  return { hash, text: () => `on arrays #${hash.toString(36).slice(0, 8)}` };
}

/** Work that computes some arrays, as the start of the first collective on any of them. */
export interface Prologue {
  team: Communicator;
  uses: Use[];
  detail: Detail;
  exclusive: object[];
  run: (call: Call, wrote: boolean) => Promise<unknown>;
}

type Body<T> = (call: Call, wrote: boolean) => Promise<T>;

function afterPrologue<T>(
  prologue: Prologue,
  team: Communicator,
  text: string,
  views: readonly Use[],
  body: Body<T>,
  detail: Detail,
  exclusive: readonly object[],
): Promise<T> {
  for (const { storage } of prologue.uses) if (storage.prologue === prologue) storage.prologue = undefined;
  const own = prologue.exclusive;
  if (prologue.team !== team) {
    const computed = onArrays(prologue.team, text, prologue.uses, prologue.run, prologue.detail, own);
    computed.catch(() => {});
    return onArrays(team, text, views, (call, wrote) => computed.then(() => body(call, wrote)), detail, exclusive);
  }
  const both: Detail = {
    hash: mixHashes(prologue.detail.hash, detail.hash),
    text: () => `${prologue.detail.text()} ${detail.text()}`,
  };
  const steps: Body<T> = (call, wrote) => prologue.run(call, wrote).then(() => body(call, wrote));
  return onArrays(team, text, [...views, ...prologue.uses], steps, both, [...own, ...exclusive]);
}

const callsOn = memoize((_: object) => new Dependencies());

/**
 * Runs `body` once earlier collectives on the views' arrays, and this rank's one-sided calls, are done. It is told whether
 * this rank has made a one-sided write to the arrays since their last collective. What any rank reads of them before the
 * ranks agree holds only if none has. Bodies that name the same `exclusive` object, such as a workspace, run one at a time.
 */
export function onArrays<T>(
  team: Communicator,
  text: string,
  views: readonly Use[],
  body: Body<T>,
  detail = identityOfViews(views),
  exclusive: readonly object[] = [],
): Promise<T> {
  for (const { storage } of views) storage.check(text);
  const prologue = views.find(({ storage }) => storage.prologue)?.storage.prologue;
  if (prologue) return afterPrologue(prologue, team, text, views, body, detail, exclusive);
  const pending = new PendingCall();
  const storages: Storage[] = [];
  const writes: number[] = [];
  const earlier: Promise<void>[] = [];
  const isChanged = new Map<Storage, boolean>();
  for (const { storage, place, isOnlyRead } of views) {
    if (!isOnlyRead) storage.noteWrite(text, place);
    isChanged.set(storage.queued, !isOnlyRead || isChanged.get(storage.queued) === true);
  }
  for (const [storage, changes] of isChanged) {
    if (storage.calls.blocks(changes)) for (const ended of storage.calls.list(changes)) earlier.push(ended);
    storage.calls.enter(pending, changes);
    storages.push(storage);
    writes.push(storage.usage.writes);
  }
  const turns = [...new Set(exclusive)].map(callsOn);
  for (const calls of turns) {
    earlier.push(...calls.list(true));
    calls.enter(pending, true);
  }
  const run = async (call: Call): Promise<T> => {
    try {
      if (team.job.remote.busy) earlier.push(team.job.remote.complete());
      if (earlier.length) await Promise.all(earlier);
      const result = await body(
        call,
        storages.some(({ writesMet }, i) => writesMet < writes[i]),
      );
      for (const { device } of storages) device.wait();
      return result;
    } finally {
      for (let i = 0; i < storages.length; i++) {
        if (call.agreed) storages[i].finished(writes[i]);
        storages[i].calls.leave(pending);
      }
      for (const calls of turns) calls.leave(pending);
      pending.finish();
    }
  };
  return team.enter(text, run, detail);
}

/** Counts a collective that ended at once, as `onArrays` does one that it has run. */
export function countFinished(storages: readonly Storage[], team: Communicator): void {
  team.countDone();
  const burst = currentBurst();
  for (let i = 0; i < storages.length; i++) storages[i].queued.endedIn = burst;
  if (team.size === 1) return;
  for (let i = 0; i < storages.length; i++) {
    const { queued } = storages[i];
    if (queued === storages[i] || !storages.some((other, j) => other === queued || (j < i && other.queued === queued)))
      queued.finished(0);
  }
}

/** Whether a call on the array would have nothing to wait for, and no one-sided write to mind. */
export function isSettled(storage: Storage): boolean {
  const { calls, usage, writesMet } = storage.queued;
  return (
    !calls.blocks(true) &&
    storage.prologue === undefined &&
    !storage.isFreed &&
    (writesMet === usage.writes || storage.team.size === 1)
  );
}

const awaitsCalls = ({ calls, openBodies }: Storage, update: Update): boolean =>
  openBodies === 0 && calls.blocks(update !== 'keep');

/** This rank reads and replaces its own elements directly, which must not overtake what its progress thread does to them. */
const awaitsOwnUpdates = ({ ownUpdates }: Storage, update: Update): boolean =>
  ownUpdates !== undefined && (update === 'keep' || update === 'replace');

/** Whether a one-sided call must go through `afterEarlier`, with a copy of what it was given. */
export const mustWait = (storage: Storage, update: Update): boolean =>
  awaitsCalls(storage.queued, update) || awaitsOwnUpdates(storage, update);

/** Starts a one-sided call once the calls before it on the array allow. */
export function afterEarlier<T>({ queued: storage }: Storage, update: Update, start: () => Promise<T>): Promise<T> {
  const pending = new PendingCall();
  const writes = update !== 'keep';
  const earlier = storage.openBodies === 0 ? storage.calls.list(true) : [];
  // It counts as a write, so that one-sided calls start in their order.
  if (storage.openBodies === 0) storage.calls.enter(pending, true);
  if (writes) storage.usage.writes++;
  const run = async (): Promise<T> => {
    try {
      await Promise.all(earlier);
      if (awaitsOwnUpdates(storage, update)) await storage.ownUpdates;
      return start();
    } finally {
      storage.calls.leave(pending);
      pending.finish();
    }
  };
  return storage.team.job.remote.include(run());
}

/** For a call that cannot wait. */
export function checkIdle(call: string, storage: Storage): void {
  storage.check(call);
  // Whether a call ends at once depends on the other ranks' timing, which this error must not.
  const { endedIn, openBodies } = storage.queued;
  if (!mustWait(storage, 'replace') && (endedIn !== currentBurst() || openBodies > 0)) return;
  throw new PanarrayError(
    `${call}: an earlier call on this array is still under way, and ${call} cannot wait for it. Await that call first.`,
  );
}

/** Runs the user's body of a collective, whose own calls on the arrays are part of it. */
export async function asOpenBody<T>(views: readonly View[], body: () => Promise<T> | T): Promise<T> {
  for (const { storage } of views) storage.queued.openBodies++;
  try {
    return await body();
  } finally {
    for (const { storage } of views) storage.queued.openBodies--;
  }
}

/** Runs `body` once the ranks have agreed on the call. Bodies that name the same `shared` object run one at a time. */
export function afterAgreeing<T>(
  team: Communicator,
  text: string,
  views: readonly Use[],
  body: (call: Call) => Promise<T> | T,
  shared?: object,
): Promise<T> {
  const steps = async (call: Call): Promise<T> => {
    await call.combine();
    return await body(call);
  };
  return onArrays(team, text, views, steps, undefined, shared && [shared]);
}
