// The collective assignments that users call.
import type { ExchangeOptions } from '../src/comm/exchange/settings.js';
import { checkArguments } from '../src/support/arguments.js';
import type { Node } from './graph/node.js';
import { moveViews } from './graph/updates.js';
import { permutedNode, reshapedNode, rolledNode } from './graph/views.js';
import type { Data, Dtype, Scalar } from './layout/dtypes.js';
import { assignAny } from './moves/gmove.js';
import {
  bitReverseView,
  checkedShifts,
  checkReshape,
  reshapeView,
  shiftView,
  transposeView,
} from './moves/rearrange.js';
import { GMOVE_KEYS, TRANSPOSE_KEYS } from './option-keys.js';
import type { Section } from './section.js';
import type { Team } from './team.js';
import { againWithArrays, Expression, needsNoEvaluation, type Readable, type ReadableAs } from './tensor.js';

export interface GmoveOptions extends ExchangeOptions {
  /** When the two sides are on different teams: a team that holds both, all of whose ranks call. By default the world. */
  team?: Team;
}

export interface TransposeOptions extends GmoveOptions {
  /** Allows the source to be overwritten. No transpose needs a third array, with or without it. */
  destroyInput?: boolean;
  /** Axis i of the destination is axis `axes[i]` of the source. By default the order is reversed. */
  axes?: readonly number[];
}

/**
 * dst = src, for any two sections of one shape, as if through a temporary. The source may also be a scalar, a section of
 * no axes, or a typed array of all the elements that every rank has. A typed array as the destination gets all the
 * elements on every rank. A rank outside one side's team passes `undefined` for it.
 */
export async function gmove<D extends Dtype>(
  dst: Section<D> | undefined,
  src: ReadableAs<D> | Data<NoInfer<D>> | Scalar<NoInfer<D>> | undefined,
  options?: GmoveOptions,
): Promise<void>;
export async function gmove<D extends Dtype>(
  dst: Data<NoInfer<D>>,
  src: Readable<D>,
  options?: GmoveOptions,
): Promise<void>;
export async function gmove(dst: unknown, src: unknown, options: GmoveOptions = {}): Promise<void> {
  checkArguments('gmove', arguments, 2, GMOVE_KEYS);
  if (src instanceof Expression) return againWithArrays('gmove', gmove, arguments, 1);
  await moveViews(
    'gmove',
    dst,
    src,
    options,
    (x) => x,
    () => assignAny(dst, src, options),
  );
}

/** As in `gmove`, a rank outside one side's team passes `undefined` for it. */
export async function transpose<D extends Dtype>(
  dst: Section<D> | undefined,
  src: ReadableAs<D> | undefined,
  options: TransposeOptions = {},
): Promise<void> {
  checkArguments('transpose', arguments, 2, TRANSPOSE_KEYS);
  if (src && !needsNoEvaluation(src)) return againWithArrays('transpose', transpose, arguments, 1);
  const { axes, ...others } = options;
  await moveViews(
    'transpose',
    dst,
    src,
    others,
    (x) => permutedNode(x, axes),
    () => transposeView(dst, src, axes, options),
  );
}

/** Element i goes to i + shift, round the ends, as in numpy.roll. `shifts` has one entry an axis. */
export async function circularShift<D extends Dtype>(
  dst: Section<D>,
  src: ReadableAs<D>,
  shifts: number | readonly number[],
  options: GmoveOptions = {},
): Promise<void> {
  checkArguments('circularShift', arguments, 3, GMOVE_KEYS);
  if (!needsNoEvaluation(src)) return againWithArrays('circularShift', circularShift, arguments, 1);
  const list = checkedShifts(dst, src, shifts);
  const roll = (x: Node): Node => list.reduce((rolled, shift, axis) => rolledNode(rolled, axis, shift), x);
  await moveViews('circularShift', dst, src, options, roll, () => shiftView(dst, src, list, options));
}

/** Copies the elements in row-major order into another shape of the same size. */
export async function reshape<D extends Dtype>(
  dst: Section<D>,
  src: ReadableAs<D>,
  options: GmoveOptions = {},
): Promise<void> {
  checkArguments('reshape', arguments, 2, GMOVE_KEYS);
  if (!needsNoEvaluation(src)) return againWithArrays('reshape', reshape, arguments, 1);
  checkReshape(dst, src);
  await moveViews(
    'reshape',
    dst,
    src,
    options,
    (x) => reshapedNode(x, dst.shape),
    () => reshapeView(dst, src, options),
  );
}

/** dst[i] = src[i with its bits reversed], for a length that is a power of two. */
export async function bitReverse<D extends Dtype>(
  dst: Section<D>,
  src: ReadableAs<D>,
  options: GmoveOptions = {},
): Promise<void> {
  checkArguments('bitReverse', arguments, 2, GMOVE_KEYS);
  if (!needsNoEvaluation(src)) return againWithArrays('bitReverse', bitReverse, arguments, 1);
  await bitReverseView(dst, src, options);
}
