// A flat layout seen under another shape, without a copy.
import { ShapeError } from '../../src/support/errors.js';
import { formatShape } from '../../src/support/format.js';
import { product, times } from '../../src/support/lists.js';
import { packedStrides } from '../../src/memory/strides.js';
import type { Layout } from './layout.js';
import { deriveSource, type Holding, type Place, type Source, wholeOf } from './place.js';
import { checkShape } from './shape.js';

/** Each rank's interval becomes a few boxes: ragged ends, and whole rows between. */
export function reshapedSource(layout: Layout, shape: readonly number[]): Source {
  const strides = packedStrides(shape);
  const rowLength = product(layout.shape.slice(1));
  const holdings = (member: number): Holding[] => {
    const [own] = layout.holdings(member);
    if (!own) return [];
    const [first, end] = own.spans.length
      ? [own.spans[0].low * rowLength, Math.min(product(shape), own.spans[0].high * rowLength)]
      : [0, 1];
    const boxes: Holding[] = shape.length ? [] : [{ offset: 0, spans: [] }];
    for (let at = first; at < end && shape.length;) {
      const axis = strides.findIndex((stride) => at % stride === 0 && at + stride <= end);
      const index = times(shape.length, (d) => Math.floor(at / strides[d]) % shape[d]);
      const count = Math.min(shape[axis] - index[axis], Math.floor((end - at) / strides[axis]));
      const spans = index.map((low, d) => ({
        low,
        high: low + (d < axis ? 1 : d === axis ? count : shape[d]),
        stride: strides[d] * layout.itemBytes,
      }));
      boxes.push({ offset: (at - first) * layout.itemBytes, spans });
      at += count * strides[axis];
    }
    return boxes;
  };
  return deriveSource(layout, `as ${shape.join()}`, holdings, shape);
}

/** With `padded` the shape may be larger than the array. Moves skip the excess. */
export function reshapePlace(layout: Layout, shape: readonly number[], padded = false): Place {
  const size = product(checkShape('reshaped', shape, 0, 64));
  const elements = product(layout.shape);
  if (padded ? size < elements : size !== elements)
    throw new ShapeError(
      `reshaped: ${formatShape(shape)} has ${size} elements, but ${formatShape(layout.shape)} has ${elements}.`,
    );
  if (!layout.isFlat)
    throw new ShapeError(
      `reshaped: ${layout.text} is not stored in row-major order across ranks. Copy it with reshape(dst, src).`,
    );
  return wholeOf(reshapedSource(layout, [...shape]));
}

/** Whether each rank holds the same stretch of the row-major order under both layouts, and nothing else. */
export const haveSameStretches = (a: Layout, b: Layout): boolean =>
  a.isFlat &&
  b.isFlat &&
  a.members.every(
    (_, rank) => a.part(rank).elements === b.part(rank).elements && a.replicaShift(rank) === b.replicaShift(rank),
  );
