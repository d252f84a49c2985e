// Strided copies in JavaScript. WebAssembly kernels see only their own memory, so this is how data reaches them.
import { bytesOf, type Memory } from '../../memory/memory.js';
import type { Dim } from '../../memory/box.js';
import { wordBytesIn, WORDS, type Words } from '../../memory/items.js';

type Units = Words | Float64Array;
/** From this length on, making a view of a row costs less than looping over it. */
const LONG_ROW_BYTES = 512;

function unitsOf(
  memory: Memory,
  offset: number,
  rows: number,
  columns: number,
  itemBytes: number,
  unit: 1 | 2 | 4 | 8,
): [Units, number] {
  const before = Math.min(0, rows) + Math.min(0, columns);
  const length = (Math.abs(rows) + Math.abs(columns) + itemBytes) / unit;
  return [
    new (unit === 8 ? Float64Array : WORDS[unit])(
      memory.buffer as ArrayBuffer,
      memory.byteOffset + offset + before,
      length,
    ),
    -before / unit,
  ];
}

// The three loops are the same, and apart so that each sees one kind of typed array and is compiled for it.
function copyDoubles(
  to: Units,
  t: number,
  toStep: number,
  from: Units,
  f: number,
  fromStep: number,
  count: number,
  run: number,
): void {
  for (let i = 0; i < count; i++, t += toStep, f += fromStep) for (let j = 0; j < run; j++) to[t + j] = from[f + j];
}
function copyIntegers(
  to: Units,
  t: number,
  toStep: number,
  from: Units,
  f: number,
  fromStep: number,
  count: number,
  run: number,
): void {
  for (let i = 0; i < count; i++, t += toStep, f += fromStep) for (let j = 0; j < run; j++) to[t + j] = from[f + j];
}

function copyNarrow(
  to: Units,
  t: number,
  toStep: number,
  from: Units,
  f: number,
  fromStep: number,
  count: number,
  run: number,
): void {
  for (let i = 0; i < count; i++, t += toStep, f += fromStep) for (let j = 0; j < run; j++) to[t + j] = from[f + j];
}

/** Copies rows × columns items. `doubles` promises float64 data: other bit patterns need not survive as doubles. */
export function copyPlaneInScript(
  dst: Memory,
  dstAt: number,
  src: Memory,
  srcAt: number,
  rows: Dim,
  columns: Dim,
  itemBytes: number,
  doubles = false,
): void {
  const unit = doubles ? 8 : wordBytesIn(itemBytes);
  const [to, t] = unitsOf(dst, dstAt, (rows.count - 1) * rows.dst, (columns.count - 1) * columns.dst, itemBytes, unit);
  const [from, f] = unitsOf(
    src,
    srcAt,
    (rows.count - 1) * rows.src,
    (columns.count - 1) * columns.src,
    itemBytes,
    unit,
  );
  const copy = doubles ? copyDoubles : unit === 4 ? copyIntegers : copyNarrow;
  const toRow = rows.dst / unit;
  const fromRow = rows.src / unit;
  const run = (columns.count * itemBytes) / unit;
  if (columns.src !== itemBytes || columns.dst !== itemBytes) {
    for (let r = 0; r < rows.count; r++)
      copy(
        to,
        t + r * toRow,
        columns.dst / unit,
        from,
        f + r * fromRow,
        columns.src / unit,
        columns.count,
        itemBytes / unit,
      );
  } else if (run * unit < LONG_ROW_BYTES) copy(to, t, toRow, from, f, fromRow, rows.count, run);
  else
    for (let r = 0; r < rows.count; r++) to.set(from.subarray(f + r * fromRow, f + r * fromRow + run), t + r * toRow);
}

/** What copies the first `bytes` of `src` to `dst`. It keeps its views until WebAssembly's memory grows. */
export function repeatedCopy(dst: Memory, src: Memory, bytes: number): () => void {
  let to = bytesOf(dst, 0, bytes);
  let from = bytesOf(src, 0, bytes);
  return () => {
    if (to.length !== bytes || from.length !== bytes) {
      to = bytesOf(dst, 0, bytes);
      from = bytesOf(src, 0, bytes);
    }
    to.set(from);
  };
}
