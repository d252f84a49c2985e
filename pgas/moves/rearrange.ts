// Moves that change where an element stands: each is an assignment between suitable views.
import { checkExchangeOptions } from '../../src/comm/exchange/settings.js';
import { ArgumentError, ShapeError } from '../../src/support/errors.js';
import { formatShape, show } from '../../src/support/format.js';
import { isPowerOfTwo, modulo } from '../../src/support/integers.js';
import { combinations, product, sameList, times } from '../../src/support/lists.js';
import type { Layout } from '../layout/layout.js';
import { wholeOf, type Place } from '../layout/place.js';
import { reshapePlace } from '../layout/reshaping.js';
import { permutePlace, slicePlace, type SliceEntry } from '../layout/slicing.js';
import { blockLayout } from '../layout/templates.js';
import { assignAcrossTeams } from './cross-team.js';
import { assign, type AssignOptions } from './gmove.js';
import { move } from './move.js';
import { afterAgreeing, reading } from './queue.js';
import { allocateAmong } from './storage.js';
import { checkAssignable, checkView, isWhole, operand, operandOf, viewOf, type View } from './view.js';

function checkViews(call: string, dst: View, src: View): void {
  checkView(call, 'destination', dst);
  checkView(call, 'source', src);
}

export async function transposeView(
  dst: View | undefined,
  src: View | undefined,
  axes: readonly number[] | undefined,
  options: AssignOptions,
): Promise<void> {
  if (dst !== undefined) checkView('transpose', 'destination', dst);
  if (src !== undefined) checkView('transpose', 'source', src);
  const turned = src && viewOf(src.storage, permutePlace(src.place, axes));
  if (!dst || !src || !turned)
    return assignAcrossTeams('transpose', [[dst, turned]], options.team, checkExchangeOptions(options));
  if (!sameList(dst.shape, turned.shape)) {
    throw new ShapeError(
      `transpose: the destination is ${formatShape(dst.shape)}, but a ${formatShape(src.shape)} source needs ${formatShape(turned.shape)}. Create it with template([${turned.shape.join(', ')}], …).`,
    );
  }
  await assign('transpose', [[dst, turned]], options);
}

/** One for each axis. */
export function checkedShifts(dst: View, src: View, shifts: number | readonly number[]): number[] {
  checkViews('circularShift', dst, src);
  checkAssignable('circularShift', dst, src);
  const list = [shifts].flat();
  if (list.length !== src.shape.length || !list.every(Number.isSafeInteger))
    throw new ArgumentError(
      `circularShift: ${formatShape(src.shape)} needs one whole shift an axis, not ${show(shifts)}.`,
    );
  return list;
}

export async function shiftView(
  dst: View,
  src: View,
  shifts: readonly number[],
  options: AssignOptions,
): Promise<void> {
  const pieces = src.shape.map((n, axis) => {
    const by = n && modulo(shifts[axis], n);
    return [{ to: [by, n], from: [0, n - by] }, ...(by ? [{ to: [0, by], from: [n - by, n] }] : [])];
  });
  const slice = ({ storage, place }: View, entries: SliceEntry[]): View => viewOf(storage, slicePlace(place, entries));
  const pairs = combinations(pieces).map((piece): [View, View] => [
    slice(
      dst,
      piece.map(({ to }) => to),
    ),
    slice(
      src,
      piece.map(({ from }) => from),
    ),
  ]);
  await assign('circularShift', pairs, options);
}

const isFlat = (view: View): boolean => isWhole(view) && view.storage.layout.isFlat;
const reshapedView = ({ storage }: View, shape: readonly number[]): View =>
  viewOf(storage, reshapePlace(storage.layout, shape));

/** Runs a move between flat layouts, with a flat copy standing in for each side that is not. `middle` gives its places. */
function throughFlat(
  name: string,
  dst: View,
  src: View,
  middle: (dst: Layout, src: Layout) => [Place, Place],
  options: AssignOptions,
): Promise<void> {
  const { team } = dst.storage;
  if (isFlat(dst) && isFlat(src)) {
    const [to, from] = middle(dst.storage.layout, src.storage.layout);
    return assign(name, [[viewOf(dst.storage, to), viewOf(src.storage, from)]], options);
  }
  if (team !== src.storage.team)
    throw new ArgumentError(
      `${name}: between teams, both arrays must be in blocks along their first axis. Use gmove first.`,
    );
  const text = `${name}(${dst.dtype} ${formatShape(src.shape)} to ${formatShape(dst.shape)})`;
  return afterAgreeing(team, text, [dst, reading(src)], async (call) => {
    const line = blockLayout(team, dst.dtype, [product(src.shape)]);
    const [dstCopy, srcCopy] = [dst, src].map((side) =>
      isFlat(side) ? undefined : allocateAmong(team, line.ownBytes, side.storage.device),
    );
    const to = dstCopy ? operand(line, dstCopy) : operandOf(dst);
    const from = srcCopy ? operand(line, srcCopy) : operandOf(src);
    const [toPlace, fromPlace] = middle(to.layout, from.layout);
    if (srcCopy) await move(call, { ...from, place: reshapePlace(line, src.shape) }, operandOf(src), options);
    await move(call, { ...to, place: toPlace }, { ...from, place: fromPlace }, options);
    if (dstCopy) await move(call, operandOf(dst), { ...to, place: reshapePlace(line, dst.shape) }, options);
    dstCopy?.release();
    srcCopy?.release();
  });
}

export function checkReshape(dst: View, src: View): void {
  checkViews('reshape', dst, src);
  const [dstSize, srcSize] = [dst, src].map(({ shape }) => product(shape));
  if (dstSize !== srcSize)
    throw new ShapeError(
      `reshape: the destination ${formatShape(dst.shape)} has ${dstSize} elements, but the source ${formatShape(src.shape)} has ${srcSize}.`,
    );
  checkAssignable('reshape', dst, { dtype: src.dtype, shape: dst.shape });
}

export async function reshapeView(dst: View, src: View, options: AssignOptions): Promise<void> {
  if (isFlat(src)) return assign('reshape', [[dst, reshapedView(src, dst.shape)]], options);
  if (isFlat(dst)) return assign('reshape', [[reshapedView(dst, src.shape), src]], options);
  await throughFlat('reshape', dst, src, (to, from) => [wholeOf(to), wholeOf(from)], options);
}

export async function bitReverseView(dst: View, src: View, options: AssignOptions): Promise<void> {
  checkViews('bitReverse', dst, src);
  checkAssignable('bitReverse', dst, src);
  const [length] = src.shape;
  if (src.shape.length !== 1 || !isPowerOfTwo(length))
    throw new ShapeError(`bitReverse needs one axis whose length is a power of two, not ${formatShape(src.shape)}.`);
  // With one axis a bit, it is a transpose.
  const bits = times(Math.round(Math.log2(length)), () => 2);
  await throughFlat(
    'bitReverse',
    dst,
    src,
    (to, from) => [reshapePlace(to, bits), permutePlace(reshapePlace(from, bits))],
    options,
  );
}
