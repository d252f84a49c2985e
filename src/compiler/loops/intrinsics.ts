// Functions that only bodies built by code can call, since no text can spell their names. Array expressions need them for
// NumPy's types, which are stricter than the language's.
import { ELEMENTS, isFloating, type Item } from '../../memory/items.js';
import type { Arithmetic } from './arithmetic.js';
import type { LoopFunction } from './functions.js';
import { constant, isConstant, type Atom } from './loop-ir.js';
import {
  atomsOf,
  boundsOf,
  boundsOfElement,
  magnitudeOf,
  partsOf,
  typeOf,
  UINT64,
  wider,
  withAtoms,
  type Quantity,
} from './quantities.js';

export const castName = ({ element, parts }: Item): string => `#${element} ${parts}`;

/** The value that an array of this item would give back. */
function cast(on: Arithmetic, value: Quantity, { element, parts }: Item): Quantity {
  const { code } = on;
  if (element === 'b8') return { re: on.isNonzero(value) };
  if (isFloating(element)) {
    const [re, im = constant(element, 0)] = (value.im ? partsOf(value).map((part) => ({ re: part })) : [value]).map(
      (part) => on.stored(part, element),
    );
    // A whole constant would count as an integer.
    return { re: isConstant(re) ? code.define(re) : re, im: parts === 2 ? im : undefined };
  }
  const whole = on.stored({ ...value, im: undefined }, element);
  if (element === 'u64') return { re: code.convert(whole, 'u64'), bounds: UINT64 };
  const own = boundsOf(value);
  const all = boundsOfElement(element);
  if (!own || value.isNan || own.low < all.low || own.high > all.high || magnitudeOf(own) > Number.MAX_SAFE_INTEGER)
    return { re: whole, bounds: all };
  return { re: code.convert(value.re, 'i53'), bounds: { ...own, exact: all.exact } };
}

function select(on: Arithmetic, test: Quantity, yes: Quantity, no: Quantity): Quantity {
  const holds = on.truthOf(test);
  const type = wider(typeOf(yes), typeOf(no));
  const [ifYes, ifNo] = [yes, no].map((value) => on.widen(value, type));
  const others = atomsOf(ifNo);
  return withAtoms(ifYes, (atom) => on.code.select(holds, atom, others.shift() as Atom));
}

const intrinsic = (count: number, lower: LoopFunction['lower']): LoopFunction => ({
  takes: [count, count],
  complex: true,
  lower,
});

export const INTRINSICS = new Map<string, LoopFunction>([
  ...ELEMENTS.flatMap((element) =>
    (isFloating(element) ? [1, 2] : [1]).map((parts) => ({ element, parts }) as Item),
  ).map((item) => [castName(item), intrinsic(1, (on, value) => cast(on, value, item))] as const),
  ['#select', intrinsic(3, select)],
  [
    '#copysign',
    intrinsic(2, (on, ...values) => ({
      re: on.code.apply('copysign', ...(on.floats(...values).map(({ re }) => re) as [Atom, Atom])),
    })),
  ],
  ['#quotient', intrinsic(2, (on, a, b) => ({ re: on.code.apply('quotient', a.re, b.re), bounds: UINT64 }))],
]);
