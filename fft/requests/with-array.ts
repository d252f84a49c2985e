// Calls that need a whole array take a copy of anything else.
import { GlobalArray } from '../../pgas/global-array.js';
import type { Layout } from '../../pgas/layout/layout.js';
import { layoutLike, withCopy } from '../../pgas/moves/copies.js';
import { checkView } from '../../pgas/moves/view.js';
import type { Section } from '../../pgas/section.js';

/** Runs `use` on the array, or on a copy of the section. It must begin its collectives at once. */
export function withArray<T>(
  call: string,
  x: Section,
  use: (array: GlobalArray) => Promise<T>,
  layout?: Layout,
): Promise<T> {
  checkView(call, 'input', x);
  return x instanceof GlobalArray
    ? use(x as GlobalArray)
    : withCopy(x, layout ?? layoutLike(x), (copy) => use(new GlobalArray(copy)));
}
