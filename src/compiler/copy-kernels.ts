// Copies of a plane of items, which are moved as bits whatever their type. The first four arguments say where.
import { times } from '../support/lists.js';
import {
  at,
  bitAnd,
  type Int,
  integerArguments,
  load,
  loadSplat,
  loop,
  plus,
  prefetch,
  register,
  scaled,
  storeFirst,
  withStores,
  type Writer,
} from './ir.js';
import { loadTransposed } from './lanes.js';

/** Each side is (mask, offset): the offset from its register if the mask is −1, and an address of its own if it is 0. */
function placesAnd(count: number): Int[] {
  const [srcMask, srcOffset, dstMask, dstOffset, ...rest] = integerArguments(4 + count);
  return [
    plus(bitAnd(register('src'), srcMask), srcOffset),
    plus(bitAnd(register('dst'), dstMask), dstOffset),
    ...rest,
  ];
}

/** (rows, srcRowBytes, dstRowBytes, columns, srcColumnBytes, dstColumnBytes): any strides; an item is `words` lanes. */
export const copyItems =
  (words: number): Writer =>
  (t) => {
    const [src, dst, rows, srcRow, dstRow, columns, srcColumn, dstColumn] = placesAnd(6);
    loop(rows, (r) => {
      const fromRow = at(src, r, srcRow);
      const toRow = at(dst, r, dstRow);
      loop(columns, (c) => {
        const from = at(fromRow, c, srcColumn);
        const to = at(toRow, c, dstColumn);
        times(words, (word) => storeFirst(to, loadSplat(from, word * t.elementBytes), word * t.elementBytes));
      });
    });
  };

/** (rows, srcRowBytes, dstRowBytes, lines, streaming, aheadBytes): rows that are contiguous on both sides, 64 bytes at a time. */
export const copyRows: Writer = (t) => {
  const [src, dst, rows, srcRow, dstRow, lines, streaming, aheadBytes] = placesAnd(6);
  withStores(streaming, (put) =>
    loop(rows, (r) => {
      const fromRow = at(src, r, srcRow);
      const toRow = at(dst, r, dstRow);
      loop(lines, (line) => {
        const from = at(fromRow, line, 64);
        const to = at(toRow, line, 64);
        prefetch(plus(from, aheadBytes));
        times(64 / t.vectorBytes, (i) => put(to, load(from, i * t.vectorBytes), i * t.vectorBytes));
      });
    }),
  );
};

/**
 * (rowBlocks, srcRowBytes, columnBlocks, dstRowBytes, streaming): transposes in square blocks that are a cache line
 * wide, so that every line on either side is touched once.
 */
export const transpose =
  (itemBytes: number): Writer =>
  (t) => {
    const [src, dst, rowBlocks, srcRow, columnBlocks, dstRow, streaming] = placesAnd(5);
    const side = 64 / itemBytes;
    const perVector = t.vectorBytes / itemBytes;
    withStores(streaming, (put) =>
      loop(columnBlocks, (c) =>
        loop(rowBlocks, (r) => {
          const from = at(at(src, c, 64), r, scaled(srcRow, side));
          const to = at(at(dst, r, 64), c, scaled(dstRow, side));
          for (let across = 0; across < side; across += perVector) {
            const squares = times(side / perVector, (down) =>
              loadTransposed(
                t,
                times(perVector, (i) => at(plus(from, across * itemBytes), down * perVector + i, srcRow)),
              ),
            );
            times(perVector, (i) =>
              squares.forEach((square, down) => put(at(to, across + i, dstRow), square[i], down * t.vectorBytes)),
            );
          }
        }),
      ),
    );
  };
