// New arrays that hold an array's values in another type. Each is a collective, which is begun and not awaited.
import { GlobalArray, Section } from '../pgas/classes.js';
import { type Dtype, ITEMS, realOf } from '../pgas/layout/dtypes.js';
import { Layout } from '../pgas/layout/layout.js';
import { dataIn, forEachLocal } from '../pgas/loops/elements.js';
import { layoutLike, withCopy } from '../pgas/moves/copies.js';
import { afterAgreeing } from '../pgas/moves/turns.js';
import { checkView, derivedFrom } from '../pgas/moves/view.js';
import { onHost, readable } from '../src/device/gpu/memory.js';
import { formatShape } from '../src/support/format.js';
import { times } from '../src/support/lists.js';

/** A result, and the collectives that are still filling it. */
export interface Begun {
  result: GlobalArray;
  done: Promise<unknown>;
}

/** Sets one part of each element of `to` from one part of `from`. Both have the same owners, and `to` has no shadows. */
function copyPart(call: string, to: GlobalArray, toPart: number, from: GlobalArray, fromPart: number): Promise<void> {
  const [toParts, fromParts] = [to, from].map(({ dtype }) => ITEMS[dtype].parts);
  const text = `${call}(${from.dtype} ${formatShape(from.shape)}, as ${to.dtype})`;
  return afterAgreeing(from.team, text, [to, from], () => {
    const src = dataIn(from.layout, readable(from.storage.memory, 0, from.layout.ownBytes));
    onHost(to.storage.memory, to.layout.ownBytes, (host) => {
      const dst = dataIn(to.layout, host);
      let next = 0;
      forEachLocal(from.layout, (at) => {
        dst[toParts * next++ + toPart] = Number(src[fromParts * at + fromPart]);
      });
    });
  });
}

const arrayLike = (x: GlobalArray, dtype: Dtype): GlobalArray =>
  new GlobalArray(derivedFrom(x, x.layout.packed().with(dtype)));

export function converted(call: string, x: GlobalArray, dtype: Dtype): Begun {
  const result = arrayLike(x, dtype);
  const copies = times(ITEMS[x.dtype].parts, (part) => copyPart(call, result, part, x, part));
  return { result, done: Promise.all(copies) };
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
    const split = { result: reals, done: copyPart(call, reals, 0, x, part) };
    return followedBy(followedBy(split, transform), (transformed) => {
      result ??= arrayLike(transformed, x.dtype);
      return { result, done: copyPart(call, result, part, transformed, 0) };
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
