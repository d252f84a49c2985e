// Loops that call a user's function on a row of elements. V8 inlines a function only where one call site always calls it,
// so each function gets a copy of the loop. The copy holds nothing of the function's text.
import { Cache } from '../../src/support/cache.js';
import { isBig } from '../../src/memory/items.js';
import { isComplex, ITEMS, type Data, type Dtype } from '../layout/dtypes.js';

export type Callback = (...values: number[]) => unknown;

/** `write` takes the values that are not of the usual kind, and converts or refuses them. */
type RowLoop = (
  f: Callback,
  data: Data,
  write: (at: number, value: unknown) => void,
  at: number,
  count: number,
  index: number[],
) => void;

const loops = new Cache<RowLoop | undefined>(256);
let copies = 0;

function sourceOf(call: 'fill' | 'map', dtype: Dtype, dimensions: number): string {
  const indices = Array.from({ length: dimensions }, (_, axis) => `i${axis}`);
  const old = isComplex(dtype) ? '[data[2 * at], data[2 * at + 1]]' : dtype === 'bool' ? 'data[at] !== 0' : 'data[at]';
  const store = isComplex(dtype)
    ? `if (value?.length === 2 && typeof value[0] === 'number' && typeof value[1] === 'number') { data[2 * at] = value[0]; data[2 * at + 1] = value[1]; }
       else if (typeof value === 'number') { data[2 * at] = value; data[2 * at + 1] = 0; }`
    : `if (typeof value === '${dtype === 'bool' ? 'boolean' : isBig(ITEMS[dtype].element) ? 'bigint' : 'number'}') data[at] = value;`;
  // The number keeps V8 from sharing one compiled copy.
  return `'use strict'; /* ${++copies} */ return (f, data, write, at, count, index) => {
    ${indices.map((name, axis) => `let ${name} = index[${axis}];`).join(' ')}
    for (const end = at + count; at < end; at++, ${indices.at(-1)}++) {
      const value = f(${[...(call === 'map' ? [old] : []), ...indices].join(', ')});
      ${store} else write(at, value);
    }
  };`;
}

/** Nothing, where Node was told to generate no code. */
export function rowLoopFor(call: 'fill' | 'map', dtype: Dtype, dimensions: number, f: Callback): RowLoop | undefined {
  return loops.get(`${call} ${dtype} ${dimensions} ${Function.prototype.toString.call(f)}`, () => {
    try {
      // The source is made of the fixed pieces above.
      return (new Function(sourceOf(call, dtype, dimensions)) as () => RowLoop)();
    } catch {
      return undefined;
    }
  });
}
