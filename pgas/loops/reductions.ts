// Reductions of whole arrays. Each rank folds fixed pieces in a fixed order, and ranks are combined in rank order.
import type { Call } from '../../src/comm/call.js';
import { foldRuns, locatePiece } from '../../src/device/elementwise.js';
import { readable } from '../../src/device/gpu/memory.js';
import { ShapeError } from '../../src/support/errors.js';
import { formatShape } from '../../src/support/format.js';
import { product } from '../../src/support/lists.js';
import { unflatten } from '../../src/support/strides.js';
import { type Complex, type Data, dataOf, type Dtype, ITEMS, type Value } from '../layout/dtypes.js';
import { onArrays } from '../moves/turns.js';
import { type Operand, operandOf, textOf, type View } from '../moves/view.js';
import { checkOrdered } from './along-axes.js';
import { checkOperands, isAligned, runsOf, whileAligned } from './arithmetic.js';

export interface Located<D extends Dtype = Dtype> {
  value: Value<D>;
  index: number[];
}

/** Each element counts once, on the first of its replicas. */
const counts = ({ storage: { layout, team } }: View): boolean => layout.replicaShift(team.rank) === 0;

/** Merges what each rank finds in its own part. That takes a single meeting, unless a put may still have been on its way. */
async function reduceParts<T>(call: Call, wrote: boolean, own: () => T, merge: (lower: T, higher: T) => T): Promise<T> {
  const early = await call.combine({ value: wrote ? undefined : [own()], merge, flag: wrote });
  return call.flagged ? call.allreduce(own(), merge) : (early as T);
}

/** The runs of aligned arrays as typed arrays. */
function forEachRun(arrays: Operand[], visit: (runs: Data[]) => void): void {
  const { runs, starts } = runsOf(arrays);
  const [{ layout }] = arrays;
  for (let run = 0; run < product(runs.shape); run++) {
    const index = unflatten(run, runs.shape);
    visit(
      starts.map(({ memory, offset, strides }) =>
        dataOf(
          layout.dtype,
          runs.runBytes / layout.itemBytes,
          readable(
            memory,
            index.reduce((at, i, axis) => at + i * strides[axis], offset),
            runs.runBytes,
          ),
        ),
      ),
    );
  }
}

/** Kahan and Neumaier's sum of the values whose positions `keep` accepts. */
function compensatedSum(values: ArrayLike<number>, keep: (i: number) => boolean): number {
  let [total, lost] = [0, 0];
  for (let i = 0; i < values.length; i++) {
    if (!keep(i)) continue;
    const next = total + values[i];
    lost += Math.abs(total) >= Math.abs(values[i]) ? total - next + values[i] : values[i] - next + total;
    total = next;
  }
  return Number.isFinite(total) ? total + lost : total;
}

/** Integer sums are exact, where vector lanes would wrap. */
function integerTotal(arrays: Operand[]): bigint {
  let total = 0n;
  forEachRun(arrays, ([a, b]) => {
    if (b || !(a instanceof Int32Array))
      return a.forEach((value, i) => (total += b ? BigInt(value) * BigInt(b[i]) : BigInt(value)));
    for (let first = 0; first < a.length; first += 2 ** 20) {
      let part = 0;
      for (let i = first, end = Math.min(a.length, first + 2 ** 20); i < end; i++) part += a[i];
      total += BigInt(part);
    }
  });
  return total;
}

function realTotal(arrays: Operand[], asReals = false): Complex {
  const { runs, starts } = runsOf(arrays);
  const complex = ITEMS[arrays[0].layout.dtype].parts === 2 && !asReals;
  const kernel = arrays.length === 1 ? 'sum' : complex ? 'complexDot' : 'dot';
  const { partials, width } = foldRuns(kernel, runs, starts[0], starts[1]);
  const partOf = (i: number): number => (!complex ? 0 : kernel === 'sum' ? i % 2 : Number(i % width >= width / 2));
  return [
    compensatedSum(partials as Float64Array, (i) => partOf(i) === 0),
    complex ? compensatedSum(partials as Float64Array, (i) => partOf(i) === 1) : 0,
  ];
}

export function total(name: 'sum' | 'dot', array: View, others: View[]): Promise<Value> {
  checkOperands(name, array, others);
  const { element, parts } = ITEMS[array.dtype];
  return onArrays(array.storage.team, `${name}(${textOf(array)})`, [array, ...others], async (call, wrote) => {
    const aligned = others.every((other) => isAligned(array, other));
    if (!aligned) await call.combine();
    const reduce = <T>(sumOf: (arrays: Operand[]) => T, zero: T, merge: (a: T, b: T) => T): Promise<T> => {
      const own = (operands: Operand[]): T => (counts(array) ? sumOf([operandOf(array), ...operands]) : zero);
      if (aligned) return reduceParts(call, wrote, () => own(others.map(operandOf)), merge);
      return whileAligned(call, array, others, own).then((part) => call.allreduce(part, merge));
    };
    if (element.startsWith('i')) {
      const exact = await reduce(integerTotal, 0n, (a, b) => a + b);
      return element === 'i64' ? exact : Number(exact);
    }
    const pair = await reduce<Complex>(realTotal, [0, 0], (a, b) => [a[0] + b[0], a[1] + b[1]]);
    return parts === 2 ? pair : pair[0];
  });
}

/** The slow way, for integers and for squares that overflow or vanish: scaled by the largest magnitude. */
function carefulNorm(array: Operand): number {
  let [largest, squares] = [0, 0];
  forEachRun([array], ([run]) => run.forEach((value) => (largest = Math.max(largest, Math.abs(Number(value))))));
  if (largest === 0 || !Number.isFinite(largest)) return largest;
  const scale = 2 ** Math.floor(Math.log2(largest) - 1) || largest;
  forEachRun([array], ([run]) => run.forEach((value) => (squares += (Number(value) / scale) ** 2)));
  return scale * Math.sqrt(squares);
}

export function norm(array: View): Promise<number> {
  const { element } = ITEMS[array.dtype];
  const ownNorm = (): number => {
    const own = operandOf(array);
    const squares = element.startsWith('f') ? realTotal([own, own], true)[0] : NaN;
    return squares < Infinity && squares > 1e-280 ? Math.sqrt(squares) : carefulNorm(own);
  };
  return onArrays(array.storage.team, `norm(${textOf(array)})`, [array], async (call, wrote) => {
    const norms = await reduceParts(
      call,
      wrote,
      () => [counts(array) ? ownNorm() : 0],
      (a, b) => a.concat(b),
    );
    // Math.hypot lets an infinity win over NaN, which no rank does within its part.
    return norms.some(Number.isNaN) ? NaN : Math.hypot(...norms);
  });
}

type Number64 = number | bigint;
const isNan = (value: Number64): boolean => value !== value;

export function extreme(name: 'min' | 'max', array: View): Promise<Located> {
  const { storage, dtype } = array;
  const { layout, team } = storage;
  checkOrdered(name, array);
  if (array.shape.includes(0)) throw new ShapeError(`${name}: ${formatShape(array.shape)} has no elements.`);
  const beats = (a: Number64, b: Number64): boolean => !isNan(b) && (isNan(a) || (name === 'min' ? a < b : a > b));
  const firstBest = (values: Data): number => {
    let best = 0;
    for (let i = 1; i < values.length; i++) if (beats(values[i], values[best])) best = i;
    return best;
  };
  const own = (): Located | undefined => {
    const {
      runs,
      starts: [first],
    } = runsOf([operandOf(array)]);
    const { partials, width } = foldRuns(name, runs, first);
    if (partials.length === 0) return undefined;
    // The kernels find the piece; only that piece is searched for the place.
    const { index, start, bytes } = locatePiece(runs, Math.floor(firstBest(partials) / width));
    const offset = index.reduce((at, i, axis) => at + i * first.strides[axis], first.offset + start);
    const piece = dataOf(dtype, bytes / layout.itemBytes, readable(first.memory, offset, bytes));
    const at = firstBest(piece);
    const local = [...index, ...unflatten(start / layout.itemBytes + at, layout.own.shape.slice(index.length))];
    return { value: piece[at], index: local.map((i, axis) => layout.ownIndex(axis, i)) };
  };
  const better = (a?: Located, b?: Located): Located | undefined => {
    if (!a || !b) return a ?? b;
    const [x, y] = [a.value, b.value] as Number64[];
    const axis = a.index.findIndex((i, d) => i !== b.index[d]);
    return beats(y, x) || (!beats(x, y) && b.index[axis] < a.index[axis]) ? b : a;
  };
  return onArrays(
    team,
    `${name}(${textOf(array)})`,
    [array],
    async (call, wrote) => (await reduceParts(call, wrote, own, better)) as Located,
  );
}

export async function mean(array: View): Promise<Value> {
  const sum = await total('sum', array, []);
  const size = product(array.shape);
  return Array.isArray(sum) ? [sum[0] / size, sum[1] / size] : Number(sum) / size;
}
