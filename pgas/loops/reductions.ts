// Reductions of whole arrays. Each rank folds fixed units in a fixed order, and ranks are combined in rank order.
import type { Call } from '../../src/comm/call.js';
import { complexValue } from '../../src/support/complex.js';
import { ShapeError } from '../../src/support/errors.js';
import { formatShape } from '../../src/support/format.js';
import { isBig, isFloating } from '../../src/memory/items.js';
import { checkOrdered, type Complex, ITEMS, type Value } from '../layout/dtypes.js';
import { onArrays, reading } from '../moves/queue.js';
import { type Operand, operandOf, textOf, type View } from '../moves/view.js';
import { checkOperands, isAligned, whileAligned } from './arithmetic.js';
import { beats, floatingTotal, integerTotal, type Located, ownExtreme, ownNorm } from './own-totals.js';

/** Each element counts once, on the first of its replicas. */
const counts = ({ storage: { layout, team } }: View): boolean => layout.replicaShift(team.rank) === 0;

/** Merges what each rank finds in its own part. That takes a single meeting, unless a put may still have been on its way. */
async function reduceParts<T>(call: Call, wrote: boolean, own: () => T, merge: (lower: T, higher: T) => T): Promise<T> {
  const early = await call.combine({ value: wrote ? undefined : [own()], merge, flag: wrote });
  return call.flagged ? call.allreduce(own(), merge) : (early as T);
}

export function total(name: 'sum' | 'dot', array: View, others: View[]): Promise<Value> {
  checkOperands(name, array, others);
  const { element, parts } = ITEMS[array.dtype];
  return onArrays(
    array.storage.team,
    `${name}(${textOf(array)})`,
    [array, ...others].map(reading),
    async (call, wrote) => {
      const aligned = others.every((other) => isAligned(array, other));
      if (!aligned) await call.combine();
      const reduce = <T>(sumOf: (arrays: Operand[]) => T, zero: T, merge: (a: T, b: T) => T): Promise<T> => {
        const own = (operands: Operand[]): T => (counts(array) ? sumOf([operandOf(array), ...operands]) : zero);
        if (aligned) return reduceParts(call, wrote, () => own(others.map(operandOf)), merge);
        return whileAligned(call, array, others, own).then((part) => call.allreduce(part, merge));
      };
      if (!isFloating(element)) {
        const exact = await reduce(integerTotal, 0n, (a, b) => a + b);
        return isBig(element) ? exact : Number(exact);
      }
      const pair = await reduce<Complex>(floatingTotal, [0, 0], (a, b) => [a[0] + b[0], a[1] + b[1]]);
      return parts === 2 ? complexValue(...pair) : pair[0];
    },
  );
}

export function norm(array: View): Promise<number> {
  return onArrays(array.storage.team, `norm(${textOf(array)})`, [reading(array)], async (call, wrote) => {
    const norms = await reduceParts(
      call,
      wrote,
      () => [counts(array) ? ownNorm(operandOf(array)) : 0],
      (a, b) => a.concat(b),
    );
    // Math.hypot lets an infinity win over NaN, which no rank does within its part.
    return norms.some(Number.isNaN) ? NaN : Math.hypot(...norms);
  });
}

/** Without `locates`, the index means nothing. */

export function extreme(name: 'min' | 'max', array: View, locates: boolean): Promise<Located> {
  const { team } = array.storage;
  checkOrdered(name, array);
  if (array.shape.includes(0)) throw new ShapeError(`${name}: ${formatShape(array.shape)} has no elements.`);
  const own = (): Located | undefined => ownExtreme(name, operandOf(array), locates);
  const better = (a?: Located, b?: Located): Located | undefined => {
    if (!a || !b) return a ?? b;

    const axis = a.index.findIndex((i, d) => i !== b.index[d]);
    return beats(name, b.value, a.value) || (!beats(name, a.value, b.value) && b.index[axis] < a.index[axis]) ? b : a;
  };
  return onArrays(
    team,
    `${name}(${textOf(array)})`,
    [reading(array)],
    async (call, wrote) => (await reduceParts(call, wrote, own, better)) as Located,
  );
}
