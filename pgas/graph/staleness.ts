// An expression reads its arrays as they were when it was built, or not at all.
import type { Call } from '../../src/comm/call.js';
import { userFrames } from '../../src/support/call-site.js';
import { StaleError } from '../../src/support/errors.js';
import { formatPlace } from '../layout/place.js';
import { isWhole, textOf } from '../moves/view.js';
import type { NodeOf, Site } from './node.js';
import type { Survey } from './survey.js';

/** The error, with the user's frames from where the node was built. */
export function atSite<E extends Error>(error: E, { stack }: Site): E {
  const frames = userFrames(stack);
  if (frames.length === 0) return error;
  error.message += ` It was built ${frames[0].trim()}.`;
  error.stack = [`${error.name}: ${error.message}`, ...frames].join('\n');
  return error;
}

/** The place of an array among the graph's, and what has happened to it. */
export type Staleness = [array: number, what: string];

export function whatChanged({ view: { storage, place }, writes }: NodeOf<'array'>): string | undefined {
  const { log } = storage.usage;
  if (storage.isFreed) return 'freed';
  const write = log.count === writes ? undefined : log.firstSince(writes, place);
  return write && `written by ${write.call}${write.place ? ` at ${formatPlace(write.place)}` : ''}`;
}

export function stalenessOf({ arrays }: Survey): Staleness | undefined {
  for (let array = 0; array < arrays.length; array++) {
    const what = whatChanged(arrays[array]);
    if (what) return [array, what];
  }
  return undefined;
}

/** One rank alone may have made a put or a fill, so all learn of it here. */
export async function staleError(call: Call, { arrays }: Survey, own: Staleness | undefined): Promise<StaleError> {
  const [array, what] = (await call.combine<Staleness>({ value: own && [own] })) as Staleness;
  const { view, site } = arrays[array];
  const read = isWhole(view) ? textOf(view) : `${textOf(view)}, at ${formatPlace(view.place)}`;
  return atSite(
    new StaleError(
      `An expression reads an array (${read}) that was ${what} after the expression was built. Await the expression earlier.`,
    ),
    site,
  );
}
