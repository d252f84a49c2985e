// Conversions, and reductions along axes. Each is one loop.
import { ArgumentError, DtypeError, ShapeError } from '../../src/support/errors.js';
import { formatShape, show } from '../../src/support/format.js';
import { product } from '../../src/support/lists.js';
import { checkDtype, isComplex, type Dtype } from '../layout/dtypes.js';
import { Layout } from '../layout/layout.js';
import { reshaped } from '../layout/reshaping.js';
import { checkedAxis } from '../layout/shape.js';
import { blockLayout } from '../layout/templates.js';
import { layoutLike } from '../moves/copies.js';
import type { Storage } from '../moves/storage.js';
import { derivedFrom, textOf, viewOf, type View } from '../moves/view.js';
import { fillPart } from './elements.js';
import { loop } from './forall/loop.js';

export async function convert(view: View, dtype: Dtype): Promise<Storage> {
  view.storage.check('astype');
  checkDtype('astype', dtype);
  if (isComplex(view.dtype) && !isComplex(dtype))
    throw new DtypeError(
      `astype: ${view.dtype} does not fit ${dtype}. Take the real part or the magnitude with forall: 'y = re(z)' or 'y = abs(z)'.`,
    );
  const result = derivedFrom(view, layoutLike(view, dtype));
  await loop('to = from', { to: viewOf(result), from: view }, { name: `astype(${textOf(view)}, ${dtype})` });
  return result;
}

/** Negative axes count from the end. */
export function checkedAxes(call: string, dimensions: number, given: unknown): number[] {
  const axes = [given].flat().map((axis) => checkedAxis(call, dimensions, axis));
  if (new Set(axes).size < axes.length)
    throw new ArgumentError(`${call}: ${show(given)} names an axis twice. Name each once.`);
  return axes;
}

/** The remaining axes keep their owners, unless that would leave the result replicated. */
function layoutWithout(owners: Layout, axes: number[], dtype: Dtype): Layout {
  const kept = owners.axes.filter((_, axis) => !axes.includes(axis));
  if (axes.every((axis) => owners.ranksAlong(axis) === 1)) return new Layout(dtype, owners.ranks, owners.grid, kept);
  return blockLayout(
    owners.ranks,
    dtype,
    kept.map(({ extent }) => extent),
  );
}

const LARGEST: Partial<Record<Dtype, [min: number | bigint, max: number | bigint]>> = {
  int32: [2 ** 31 - 1, -(2 ** 31)],
  int64: [2n ** 63n - 1n, -(2n ** 63n)],
};

export function checkOrdered(call: string, { dtype }: View): void {
  if (isComplex(dtype))
    throw new DtypeError(`${call}: complex numbers have no order. Use norm(), or a real array of their magnitudes.`);
}

/** As in NumPy, integers are summed in int64, and their mean is float64. */
export async function reduceAlong(name: 'sum' | 'mean' | 'min' | 'max', view: View, given: unknown): Promise<Storage> {
  const { storage, shape, dtype } = view;
  storage.check(name);
  const axes = checkedAxes(name, shape.length, given);
  const count = product(axes.map((axis) => shape[axis]));
  const isExtreme = name === 'min' || name === 'max';
  if (isExtreme) checkOrdered(name, view);
  if (isExtreme && count === 0)
    throw new ShapeError(`${name}: ${formatShape(shape)} has no elements along ${show(given)}.`);
  const widened = name === 'sum' ? 'int64' : 'float64';
  const result = derivedFrom(
    view,
    layoutWithout(layoutLike(view), axes, dtype.startsWith('int') && !isExtreme ? widened : dtype),
    [...shape.keys()].filter((axis) => !axes.includes(axis)),
  );
  if (isExtreme)
    fillPart(result.layout, result.memory, (LARGEST[dtype] ?? [Infinity, -Infinity])[name === 'min' ? 0 : 1]);

  const indices = shape.map((_, axis) => `i${axis}`);
  const kept = indices.filter((_, axis) => !axes.includes(axis));
  // A result of no axes takes no subscripts, so it is seen as a vector of one.
  const total = viewOf(result, kept.length ? undefined : reshaped(result.layout, [1]));
  const target = `total[${kept.join() || 0}]`;
  const statement = isExtreme ? `${target} = ${name}(${target}, a)` : `${target} += a`;
  const options = { name: `${name}(${textOf(view)}, along ${axes.join(', ')})`, double: true };
  const summed = loop(`(${indices.join()}) => ${statement}`, { total, a: view }, { ...options, on: view });
  await Promise.all([summed, name === 'mean' && loop('total /= count', { total: viewOf(result), count }, options)]);
  return result;
}
