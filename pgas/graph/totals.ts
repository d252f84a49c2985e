// The methods that reduce all elements of an array to a plain value. Each evaluates a graph of a few nodes.
import { type Formula, infix } from '../../src/compiler/loops/build.js';
import { isBig } from '../../src/memory/items.js';
import { unflatten } from '../../src/memory/strides.js';
import { ShapeError } from '../../src/support/errors.js';
import { formatShape } from '../../src/support/format.js';
import { combinations, sum, times } from '../../src/support/lists.js';
import {
  bytesPerElement,
  checkOrdered,
  type Dtype,
  isInteger,
  isUnsigned,
  ITEMS,
  type Value,
} from '../layout/dtypes.js';
import type { View } from '../moves/view.js';
import { evaluate } from './evaluate.js';
import { convertNode, mapNode } from './maps.js';
import { allAxesOf, type Node, nodeReadAtOnce } from './node.js';
import { euclideanNorm } from './norms.js';
import { conjugateNode, operate } from './operators.js';
import { placeOfExtreme, reducedNode } from './primitives.js';
import { promoteTypes } from './promotion.js';
import { rootOf } from './survey.js';
import { checkOperands } from './updates.js';

const valuesOf = (call: string, nodes: Node[]): Promise<Value[]> =>
  evaluate(
    call,
    nodes.map((node) => rootOf(node)),
  ) as Promise<Value[]>;

/** An integer is the sum of its limbs, each times 2^shift. */
interface Limb {
  node: Node;
  shift: number;
}

function limbsOf(x: Node, bits: number): Limb[] {
  const width = 8 * bytesPerElement(x.dtype);
  return times(Math.ceil(width / bits), (limb) => {
    const shift = limb * bits;
    const formula = ([a]: Formula[]): Formula => {
      const shifted = shift ? infix(a, isUnsigned(x.dtype) ? '>>>' : '>>', shift) : a;
      return shift + bits < width ? infix(shifted, '&', 2 ** bits - 1) : shifted;
    };
    return { node: mapNode('limb', 'int64', [x], formula, 1, `${shift} ${bits}`), shift };
  });
}

/** Σ a, or Σ a · b. It never wraps, since each of its sums is of terms so short that all fit 64 bits. */
async function integerTotal(call: string, factors: Node[]): Promise<Value> {
  const [{ size, dtype }] = factors;
  const bits = (size <= 2 ** 28 ? 32 : 16) / factors.length;
  const byShift = new Map<number, Node>();
  for (const limbs of combinations(factors.map((x) => limbsOf(x, bits)))) {
    const shift = sum(limbs.map((limb) => limb.shift));
    const term = limbs.map(({ node }) => node).reduce((a, b) => operate('multiply', a, b));
    const earlier = byShift.get(shift);
    byShift.set(shift, earlier ? operate('add', earlier, term) : term);
  }
  const sums = await valuesOf(
    call,
    [...byShift.values()].map((term) => reducedNode(call, 'sum', term, allAxesOf(term))),
  );
  const exact = [...byShift.keys()].reduce((all, shift, i) => all + ((sums[i] as bigint) << BigInt(shift)), 0n);
  return isBig(ITEMS[dtype].element) ? exact : Number(exact);
}

/** Σ a, or Σ conj(a) · b. Floating sums are made in double precision. */
export async function total(call: 'sum' | 'dot', array: View, others: View[]): Promise<Value> {
  checkOperands(call, array, others);
  const factors = [array, ...others].map(nodeReadAtOnce);
  if (isInteger(array.dtype)) return integerTotal(call, factors);
  const [a, b] = factors.map((x) => convertNode(call, x, promoteTypes(x.dtype, 'float64')));
  const term = call === 'dot' ? operate('multiply', conjugateNode(a), b) : a;
  return (await valuesOf(call, [reducedNode(call, 'sum', term, allAxesOf(term))]))[0];
}

export async function norm(array: View): Promise<number> {
  array.storage.check('norm');
  const x = nodeReadAtOnce(array);
  return (await valuesOf('norm', [euclideanNorm('norm', x, allAxesOf(x))]))[0] as number;
}

export interface Located<D extends Dtype = Dtype> {
  value: Value<D>;
  index: number[];
}

/** Without `locates`, the index is empty. */
export async function extreme(name: 'min' | 'max', array: View, locates: boolean): Promise<Located> {
  array.storage.check(name);
  checkOrdered(name, array);
  if (array.shape.includes(0)) throw new ShapeError(`${name}: ${formatShape(array.shape)} has no elements.`);
  const x = nodeReadAtOnce(array);
  const best = reducedNode(name, name, x, allAxesOf(x));
  const [value, place] = await valuesOf(name, locates ? [best, placeOfExtreme(name, x, best, allAxesOf(x))] : [best]);
  return { value, index: locates ? unflatten(Number(place), x.shape) : [] };
}
