// The kernels that copy strided memory on a GPU. Offsets and strides count the words of their pointers.
import { digitOf, lines, type IndexType } from './dialect.js';

/** Each operand's offset, and then for each dimension, innermost first, its count and each operand's stride. */
const walkLength = (operands: number, dimensions: number): number => operands + dimensions * (1 + operands);

/** Declares `at0`, `at1`, … as the operands' offsets at a flat position of the walk. */
function locate(position: string, operands: number, dimensions: number, type: IndexType): string {
  const field = (dimension: number, i: number): string =>
    `(${type})walk.fields[${walkLength(operands, dimension) + i}]`;
  return `${type} rest = ${position};
${lines(dimensions, (d) => digitOf('rest', `digit${d}`, field(d, 0), type, d === dimensions - 1))}
${lines(operands, (i) => `const ${type} at${i} = (${type})walk.fields[${i}] ${lines(dimensions, (d) => `+ digit${d} * ${field(d, 1 + i)}`)};`)}`;
}

const walkType = (operands: number, dimensions: number): string =>
  `typedef struct { i64 fields[${walkLength(operands, dimensions)}]; } Walk;`;

export function copyKernel(word: string, dimensions: number, type: IndexType, threads: number): string {
  return `${walkType(2, dimensions)}
KERNEL(${threads})(GLOBAL ${word} *to, GLOBAL ${word} *from, Walk walk, i64 count) {
  for (${type} position = (${type})GROUP * ${threads} + THREAD; position < count; position += (${type})GROUPS * ${threads}) {
    ${locate('position', 2, dimensions, type)}
    to[at0] = from[at1];
  }
}`;
}

/**
 * A copy whose two sides run along different dimensions. A group loads a square along the source's and stores it along the
 * destination's. The walk is over squares, with those along the source first and those along the destination second.
 */
export function transposeKernel(
  word: string,
  side: number,
  dimensions: number,
  type: IndexType,
  threads: number,
): string {
  return `${walkType(2, dimensions)}
KERNEL(${threads})(GLOBAL ${word} *to, GLOBAL ${word} *from, Walk walk, i64 width, i64 height) {
  LOCAL ${word} square[${side * (side + 1)}];
  ${locate('GROUP', 2, dimensions, type)}
  const ${type} toAcross = walk.fields[3] / ${side}, fromAcross = walk.fields[4] / ${side};
  const ${type} toDown = walk.fields[6] / ${side}, fromDown = walk.fields[7] / ${side};
  const ${type} columns = width - digit0 * ${side}, rows = height - digit1 * ${side};
  for (i32 i = THREAD; i < ${side * side}; i += ${threads}) {
    const i32 x = i % ${side}, y = i / ${side};
    if (x < columns && y < rows) square[y * ${side + 1} + x] = from[at1 + x * fromAcross + y * fromDown];
  }
  SYNC();
  for (i32 i = THREAD; i < ${side * side}; i += ${threads}) {
    const i32 y = i % ${side}, x = i / ${side};
    if (x < columns && y < rows) to[at0 + x * toAcross + y * toDown] = square[y * ${side + 1} + x];
  }
}`;
}

/** Copies between the items at listed byte offsets and a packed list of them. */
export const listKernel = (threads: number): string => `
KERNEL(${threads})(GLOBAL u8 *memory, GLOBAL f64 *offsets, GLOBAL u8 *list, i64 count, i64 bytes, i64 writes) {
  const i64 i = (i64)GROUP * ${threads} + THREAD;
  if (i >= count * bytes) return;
  GLOBAL u8 *byte = memory + (i64)offsets[i / bytes] + i % bytes;
  if (writes) *byte = list[i]; else list[i] = *byte;
}`;
