// Arrays that stand in for sections, where a call needs a whole one.
import type { Dtype } from '../layout/dtypes.js';
import type { Layout } from '../layout/layout.js';
import { ownersOf } from '../layout/sections.js';
import { checkShape, MAX_DIMENSIONS } from '../layout/shape.js';
import { blockLayout } from '../layout/templates.js';
import { assign } from './gmove.js';
import type { Storage } from './storage.js';
import { derivedFrom, isWhole, viewOf, type View } from './view.js';

/** The layout of a new array with the view's owners, or in blocks if no array can have those. */
export function layoutLike(view: View, dtype: Dtype = view.dtype): Layout {
  const { layout } = view.storage;
  if (isWhole(view)) return layout.packed().with(dtype);
  checkShape('a copy of a section', view.shape, 0, MAX_DIMENSIONS);
  return ownersOf(layout, view.place)?.with(dtype) ?? blockLayout(layout.ranks, dtype, view.shape);
}

/** Runs `use` on a copy, which lasts until the collectives that it begins at once are done. */
export async function withCopy<T>(view: View, layout: Layout, use: (copy: Storage) => Promise<T>): Promise<T> {
  view.storage.check('a section');
  const copy = derivedFrom(view, layout);
  const copied = assign('gmove', [[viewOf(copy), view]]);
  const using = (async () => use(copy))();
  copy.free();
  return (await Promise.all([using, copied]))[0];
}
