// New arrays that hold an array's values in another type. Each is a collective, which is begun and not awaited.
import { GlobalArray } from '../pgas/global-array.js';
import { realOf, type Dtype } from '../pgas/layout/dtypes.js';
import type { Layout } from '../pgas/layout/layout.js';
import { loop } from '../pgas/loops/forall/loop.js';
import { layoutLike, withCopy } from '../pgas/moves/copies.js';
import { checkView, derivedFrom, textOf } from '../pgas/moves/view.js';
import type { Section } from '../pgas/section.js';

/** A result, and the collectives that are still filling it. */
export interface Begun {
  result: GlobalArray;
  done: Promise<unknown>;
}

/** `to = formula`, of an array `from` with the same owners. */
function assign(call: string, to: GlobalArray, formula: string, from: GlobalArray): Promise<unknown> {
  return loop(`to = ${formula}`, { to, from }, { name: `${call}(${textOf(from)}, as ${to.dtype})` });
}

const arrayLike = (x: GlobalArray, dtype: Dtype): GlobalArray =>
  new GlobalArray(derivedFrom(x, x.layout.packed().with(dtype)));

export function converted(call: string, x: GlobalArray, dtype: Dtype): Begun {
  const result = arrayLike(x, dtype);
  return { result, done: assign(call, result, 'from', x) };
}

/** Applies `next` to a result that is only a means to that end. Collectives on one array run in order, and so does `free`. */
export function followedBy(first: Begun, next: (x: GlobalArray) => Begun): Begun {
  first.done.catch(() => {});
  const { result, done } = next(first.result);
  first.result.free();
  return { result, done: Promise.all([first.done, done]) };
}

/** Applies a real transform to the real and the imaginary parts of a complex array. */
export function partByPart(call: string, x: GlobalArray, transform: (part: GlobalArray) => Begun): Begun {
  let result: GlobalArray | undefined;
  const parts = [0, 1].map((part) => {
    const reals = arrayLike(x, realOf(x.dtype));
    const split = { result: reals, done: assign(call, reals, part ? 'im(from)' : 're(from)', x) };
    return followedBy(followedBy(split, transform), (transformed) => {
      result ??= arrayLike(transformed, x.dtype);
      return { result, done: assign(call, result, part ? 'complex(re(to), from)' : 'from', transformed) };
    });
  });
  return { result: parts[0].result, done: Promise.all(parts.map(({ done }) => done)) };
}

/** Runs `use` on the array, or on a copy of the section. It must begin its collectives at once. */
export function withArray<T>(
  call: string,
  x: Section,
  use: (array: GlobalArray) => Promise<T>,
  layout?: Layout,
): Promise<T> {
  checkView(call, 'input', x);
  return x instanceof GlobalArray
    ? use(x as GlobalArray)
    : withCopy(x, layout ?? layoutLike(x), (copy) => use(new GlobalArray(copy)));
}
