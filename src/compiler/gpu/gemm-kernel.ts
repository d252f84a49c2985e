// c += alpha·a·b on a GPU. A group computes a square of c. It takes the inner index a slice at a time, with the slices of
// both factors in local memory, and each thread holds a small square of sums in registers.
import type { Item } from '../../memory/items.js';
import { lines, pairOf } from './dialect.js';

export interface GemmShape {
  /** A group is `side` × `side` threads. */
  side: number;
  /** Each thread has `held` × `held` elements of c. */
  held: number;
  depth: number;
}

/** Strides count elements. Each factor is loaded along whichever of its axes is tighter. */
export function gemmKernel({ element, parts }: Item, { side, held, depth }: GemmShape): string {
  const type = parts === 2 ? pairOf(element) : element;
  const tile = side * held;
  const threads = side * side;
  const cells = (text: (i: number, j: number) => string): string => lines(held, (i) => lines(held, (j) => text(i, j)));
  const load = (name: string, extent: string, corner: string): string => `
    for (i32 i = THREAD; i < ${tile * depth}; i += ${threads}) {
      const bool deep = ${name}Layout.inner * ${name}Layout.inner < ${name}Layout.outer * ${name}Layout.outer;
      const i32 k = deep ? i % ${depth} : i / ${tile}, at = deep ? i / ${depth} : i % ${tile};
      ${type} value = zero;
      if (${corner} + at < ${extent} && first + k < length)
        value = ${name}[${name}Layout.offset + (${corner} + at) * ${name}Layout.outer + (first + k) * ${name}Layout.inner];
      ${name}Slice[k * ${tile + 1} + at] = value;
    }`;
  const arithmetic =
    parts === 2
      ? 'c.x = fma(-a.y, b.y, fma(a.x, b.x, c.x)); c.y = fma(a.y, b.x, fma(a.x, b.y, c.y)); return c;'
      : 'return fma(a, b, c);';
  return `typedef struct { i64 offset, outer, inner; } Layout;
FUNCTION ${type} multiplyAdd(${type} a, ${type} b, ${type} c) { ${arithmetic} }
KERNEL(${threads})(GLOBAL ${type} *c, GLOBAL ${type} *a, GLOBAL ${type} *b, Layout cLayout, Layout aLayout, Layout bLayout,
    i64 rows, i64 columns, i64 length, ${type} alpha) {
  LOCAL ${type} aSlice[${depth * (tile + 1)}], bSlice[${depth * (tile + 1)}];
  const u32 across = (columns + ${tile - 1}) / ${tile};
  const i64 top = (i64)(GROUP / across) * ${tile}, left = (i64)(GROUP % across) * ${tile};
  const i32 y = THREAD / ${side}, x = THREAD % ${side};
  const ${type} zero = ${parts === 2 ? '{0, 0}' : '0'};
  ${cells((i, j) => `${type} sum${i}_${j} = zero;`)}
  for (i64 first = 0; first < length; first += ${depth}) {
    ${load('a', 'rows', 'top')}
    ${load('b', 'columns', 'left')}
    SYNC();
    for (i32 k = 0; k < ${depth}; k++) {
      ${lines(held, (i) => `const ${type} a${i} = aSlice[k * ${tile + 1} + y + ${i * side}], b${i} = bSlice[k * ${tile + 1} + x + ${i * side}];`)}
      ${cells((i, j) => `sum${i}_${j} = multiplyAdd(a${i}, b${j}, sum${i}_${j});`)}
    }
    SYNC();
  }
  ${cells(
    (i, j) => `if (top + y + ${i * side} < rows && left + x + ${j * side} < columns) {
    GLOBAL ${type} *to = c + cLayout.offset + (top + y + ${i * side}) * cLayout.outer + (left + x + ${j * side}) * cLayout.inner;
    *to = multiplyAdd(alpha, sum${i}_${j}, *to);
  }`,
  )}
}`;
}
