// Lays out some of a rank's entries for the kernel that multiplies by them.
import { type CompressedRows, type Reals, ROWS_A_UNIT, SPARE_COLUMNS } from '../../src/device/algebra.js';
import { allocate } from '../../src/memory/allocator.js';
import { type Precision, REALS } from '../../src/memory/items.js';
import { startsOf, times } from '../../src/support/lists.js';
import type { OwnRows } from './entries.js';

export interface Block extends CompressedRows {
  /** In the matrix's own precision, and in the other once a product has needed that. */
  values: Partial<Record<Precision, Reals>>;
}

/** Lists that all threads can read. */
function shareList<List extends Reals | Int32Array>(
  Kind: { new (buffer: ArrayBuffer, offset: number, length: number): List; BYTES_PER_ELEMENT: number },
  length: number,
): List {
  const { buffer, byteOffset } = allocate(Kind.BYTES_PER_ELEMENT * length);
  return new Kind(buffer as ArrayBuffer, byteOffset, length);
}

export const realsOf = (precision: Precision, length: number): Reals => shareList(REALS[precision as 'f64'], length);

/** Longer rows outweigh the branch that ends them. */
const LONG_ROW = 32;
/** A cache line of x holds 2^3 doubles, and is taken to stay in the nearer caches for so many entries. */
const LINE_BITS = 3;
const RECENT_ENTRIES = 2 ** 12;

/** Within each unit of work, rows of one length come together, so that the processor can tell where each ends. */
function sortByLength(rows: Int32Array, lengths: Int32Array): void {
  const keyOf = (row: number): number => Math.min(lengths[row], LONG_ROW);
  for (let first = 0; first < rows.length; first += ROWS_A_UNIT) {
    const unit = rows.slice(first, first + ROWS_A_UNIT);
    const counts = times(LONG_ROW + 1, () => 0);
    for (const row of unit) counts[keyOf(row)]++;
    const places = startsOf(counts);
    for (const row of unit) rows[first + places[keyOf(row)]++] = row;
  }
}

/** Whether over a quarter of the entries read a cache line of x that no recent one did. */
function areScattered(columns: Int32Array): boolean {
  const recent = new Int32Array(RECENT_ENTRIES).fill(-1);
  let misses = 0;
  for (let k = 0; k < columns.length; k++) {
    const line = columns[k] >> LINE_BITS;
    const slot = (Math.imul(line, 0x9e3779b1) >>> 16) % RECENT_ENTRIES;
    if (recent[slot] !== line) misses++;
    recent[slot] = line;
  }
  return 4 * misses > columns.length;
}

export interface Selection {
  takes: (column: number) => boolean;
  /** Where the element of x for such a column lies. */
  placeOf: (column: number) => number;
  /** A block that adds to the result leaves out the rows in which it has no entry. */
  adds: boolean;
}

export function blockOf(
  { starts, columns, values }: OwnRows,
  parts: number,
  precision: Precision,
  { takes, placeOf, adds }: Selection,
): Block {
  const lengths = new Int32Array(starts.length - 1);
  let count = 0;
  let listed = 0;
  for (let row = 0; row < lengths.length; row++) {
    for (let k = starts[row]; k < starts[row + 1]; k++) if (takes(columns[k])) lengths[row]++;
    count += lengths[row];
    if (!adds || lengths[row] > 0) listed++;
  }
  const [rows, firsts, places] = [listed, listed + 1, count + SPARE_COLUMNS].map((length) =>
    shareList(Int32Array, length),
  );
  for (let row = 0, i = 0; i < listed; row++) if (!adds || lengths[row] > 0) rows[i++] = row;
  sortByLength(rows, lengths);

  const kept = realsOf(precision, count * parts);
  for (let i = 0, filled = 0; i < listed; firsts[++i] = filled)
    for (let k = starts[rows[i]]; k < starts[rows[i] + 1]; k++) {
      if (!takes(columns[k])) continue;
      for (let part = 0; part < parts; part++) kept[filled * parts + part] = values[k * parts + part];
      places[filled++] = placeOf(columns[k]);
    }
  const isScattered = areScattered(places.subarray(0, count));
  return { rows, starts: firsts, columns: places, adds, isScattered, values: { [precision]: kept } };
}
