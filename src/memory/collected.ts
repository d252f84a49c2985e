// Runs a clean-up once an object has been collected. V8 says so only when the event loop turns, which a program that
// allocates in a loop may never let it, so after a collection of our own the addon's weak references are asked too.
import { addon } from '../support/addon.js';

interface Watch {
  cleanUp: () => void;
  reference?: number;
}

const watches = new Set<Watch>();
const registry = new FinalizationRegistry<Watch>((watch) => stop(watch) && watch.cleanUp());

/** Returns whether it was still being watched. */
function stop(watch: Watch): boolean {
  if (!watches.delete(watch)) return false;
  registry.unregister(watch);
  if (watch.reference !== undefined) addon()?.dropReference(watch.reference);
  return true;
}

/** Made apart from the target, which it must not keep alive. */
const stopper = (watch: Watch) => (): void => void stop(watch);

/** `cleanUp` must not refer to the target. The result cancels it. */
export function whenCollected(target: object, cleanUp: () => void): () => void {
  const watch = { cleanUp, reference: addon()?.weakReference(target) };
  watches.add(watch);
  registry.register(target, watch, watch);
  return stopper(watch);
}

/** Runs the clean-ups that are due. */
export function cleanUpCollected(): void {
  const native = addon();
  for (const watch of native ? watches : [])
    if (native?.isCollected(watch.reference as number) && stop(watch)) watch.cleanUp();
}
