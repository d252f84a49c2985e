// Calls on one path run in the order in which this rank made them, even if they are not awaited.
import { resolve } from 'node:path';

const underWay = new Map<string, Promise<unknown>>();

/** Resolves once the saves to this path that have begun are over. */
export const savesOf = (path: string): Promise<unknown> | undefined => underWay.get(resolve(path));

/** `begin` must start its collective at once, and write nothing before `earlier`. */
export function inTurnOn<T>(path: string, begin: (earlier?: Promise<unknown>) => Promise<T>): Promise<T> {
  const key = resolve(path);
  const earlier = underWay.get(key);
  const done = begin(earlier);
  const settled: Promise<unknown> = Promise.allSettled([earlier, done]).then(
    () => underWay.get(key) === settled && underWay.delete(key),
  );
  underWay.set(key, settled);
  return done;
}
