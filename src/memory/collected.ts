// Runs a clean-up once an object has been collected. V8 says so only when the event loop turns, which a program that
// allocates in a loop may never let it, and only after a whole collection. So with the addon, its weak references are asked.
import { addon } from '../support/addon.js';

interface Watch {
  cleanUp: () => void;
  reference?: number;
}

/** An older watch is asked only after a whole collection. */
const MOST_YOUNG = 64;

const watches = new Set<Watch>();
let young: Watch[] = [];
const registry = new FinalizationRegistry<Watch>((watch) => stop(watch) && watch.cleanUp());
/** It watches one object that nothing holds, and so hears of each whole collection. */
const sentinels = new FinalizationRegistry<undefined>(() => {
  hasSentinel = false;
  cleanUpCollected();
  if (watches.size) postSentinel();
});
let hasSentinel = false;

function postSentinel(): void {
  if (!hasSentinel) sentinels.register({}, undefined);
  hasSentinel = true;
}

/** Returns whether it was still being watched. */
function stop(watch: Watch): boolean {
  if (!watches.delete(watch)) return false;
  if (watch.reference === undefined) registry.unregister(watch);
  else addon()?.dropReference(watch.reference);
  return true;
}

/** Made apart from the target, which it must not keep alive. */
const stopper = (watch: Watch) => (): void => void stop(watch);

/** `cleanUp` must not refer to the target. The result cancels it. */
export function whenCollected(target: object, cleanUp: () => void): () => void {
  const watch = { cleanUp, reference: addon()?.weakReference(target) };
  watches.add(watch);
  if (watch.reference === undefined) registry.register(target, watch, watch);
  else postSentinel();
  if (young.push(watch) > 2 * MOST_YOUNG) young = young.slice(MOST_YOUNG);
  return stopper(watch);
}

function cleanUp(among: Iterable<Watch>): void {
  const native = addon();
  for (const watch of native ? among : [])
    if (watches.has(watch) && native?.isCollected(watch.reference as number) && stop(watch)) watch.cleanUp();
}

/** These run the clean-ups that are due. */
export const cleanUpCollected = (): void => cleanUp(watches);
export function cleanUpYoung(): void {
  cleanUp(young);
  young = young.filter((watch) => watches.has(watch));
}
