// Random numbers that depend only on the seed and on each element's place in row-major order.
import { randomInt } from 'node:crypto';
import { ELEMENT } from '../../src/abi/kernels.js';
import { DRAW, SEQUENCE } from '../../src/abi/sequences.js';
import { onHost } from '../../src/device/access.js';
import { runSequence } from '../../src/device/sequences.js';
import { expectUse } from '../../src/memory/arena.js';
import { addressOf, type Memory } from '../../src/memory/memory.js';
import { packedStrides } from '../../src/memory/strides.js';
import { checkChoice, checkInteger } from '../../src/support/checks.js';
import { DtypeError } from '../../src/support/errors.js';
import { isInteger, ITEMS } from '../layout/dtypes.js';
import type { Layout } from '../layout/layout.js';
import { blockLayout } from '../layout/templates.js';
import { layoutLike } from '../moves/copies.js';
import { move } from '../moves/move.js';
import { afterAgreeing } from '../moves/queue.js';
import { allocateAmong } from '../moves/storage.js';
import { isWhole, operand, operandOf, textOf, type View } from '../moves/view.js';
import { dataIn, forEachRow } from './elements.js';
import { threefry } from './threefry.js';

export interface RandomOptions {
  /** A whole number. By default a new one is drawn. */
  seed?: number;
  /** `'uniform'`, the default, is from 0 to just below 1, and `'normal'` has mean 0 and variance 1. A complex element gets one for each part. */
  distribution?: 'uniform' | 'normal';
}

export function fillRandom(layout: Layout, memory: Memory, seed: number, normal: boolean): void {
  const { element, parts } = ITEMS[layout.dtype];
  const data = dataIn(layout, memory) as Float64Array;
  const strides = packedStrides(layout.shape);
  const words = new Int32Array(2);
  const key0 = seed | 0;
  const key1 = Math.floor(seed / 2 ** 32);
  /** A single's bits are the first of a double's, so that rounding cannot make it 1. */
  const uniform = (counter: number, short: boolean): number => {
    threefry(key0, key1, counter | 0, (counter / 2 ** 32) | 0, words);
    return short ? (words[0] >>> 8) / 2 ** 24 : ((words[0] >>> 0) + (words[1] >>> 11) / 2 ** 21) / 2 ** 32;
  };
  // Box and Muller's transform takes two numbers.
  const draw = (number: number): number =>
    normal
      ? Math.sqrt(-2 * Math.log(1 - uniform(2 * number, false))) *
        Math.cos(2 * Math.PI * uniform(2 * number + 1, false))
      : uniform(2 * number, element === 'f32');
  expectUse(memory, layout.ownBytes);
  function drawRun(at: number, count: number, index: number[]): void {
    const flat = index.reduce((total, i, axis) => total + i * strides[axis], 0);
    const fields = DRAW.pack({
      type: ELEMENT[element],
      key0,
      key1,
      first: flat * parts,
      count: count * parts,
      isNormal: Number(normal),
      to: addressOf(data) + at * layout.itemBytes,
    });
    if (runSequence(SEQUENCE.draw, fields)) return;
    for (let i = 0; i < count * parts; i++) data[at * parts + i] = draw(flat * parts + i);
  }

  const { own, shape } = layout;
  const isOneRun =
    shape.length > 0 && own.elements > 0 && layout.key === blockLayout(layout.ranks, layout.dtype, shape).key;
  if (isOneRun) drawRun(0, own.elements, [layout.ownIndex(0)]);
  else forEachRow(layout, drawRun);
}

export function random(view: View, { seed, distribution = 'uniform' }: RandomOptions): Promise<void> {
  const { storage, dtype } = view;
  if (isInteger(dtype))
    throw new DtypeError(
      `random: ${dtype} holds no fractions. Fill a float64 array, and then forall('k = floor(n * x)', …).`,
    );
  const normal = checkChoice('random: the distribution', distribution, ['uniform', 'normal']) === 'normal';
  if (seed !== undefined) checkInteger('random: the seed', seed, -Number.MAX_SAFE_INTEGER);
  return afterAgreeing(storage.team, `random(${textOf(view)}, ${distribution}, seed ${seed})`, [view], async (call) => {
    const key = seed ?? (await call.allreduce(randomInt(2 ** 48 - 1), (lowest) => lowest));
    if (isWhole(view))
      return onHost(storage.memory, storage.layout.ownBytes, (host) => fillRandom(storage.layout, host, key, normal));
    const layout = layoutLike(view);
    const copy = allocateAmong(call.team, layout.ownBytes);
    fillRandom(layout, copy, key, normal);
    await move(call, operandOf(view), operand(layout, copy));
    copy.release();
  });
}
