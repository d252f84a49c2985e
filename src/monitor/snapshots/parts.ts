// This rank's parts of the published snapshots. A snapshot never changes, so the monitor reads it while the program computes.
import { copyBoxes } from '../../device/access.js';
import { simplifyDims } from '../../memory/box.js';
import { ELEMENT_BYTES, type Item, itemBytesOf, VIEWS } from '../../memory/items.js';
import type { Memory } from '../../memory/memory.js';
import { packedStrides } from '../../memory/strides.js';
import { clamp, roundUp } from '../../support/integers.js';
import { product, sum } from '../../support/lists.js';
import { addToCell, CELL, cellsOf, emptyCells } from './cells.js';

export interface Snapshot {
  /** Counts the job's snapshots, under any name. */
  id: number;
  name: string;
  version: number;
  dtype: string;
  item: Item;
  shape: readonly number[];
  /** Each rank has so many of the first axis, in row-major order. One without axes lies as one of a single element. */
  rowsARank: number;
}

/** Some indices of one axis. The step may be negative. */
export interface Range {
  start: number;
  step: number;
  count: number;
}

export const extentsOf = ({ shape }: Pick<Snapshot, 'shape'>): readonly number[] => (shape.length ? shape : [1]);
export const bytesOfSnapshot = ({ shape, item }: Snapshot): number => product(shape) * itemBytesOf(item);

/** Of a range of rows, the positions that a rank holds. */
export function positionsOn(
  rank: number,
  { rowsARank }: Snapshot,
  { start, step, count }: Range,
): [first: number, end: number] {
  const ends = [rank * rowsARank, (rank + 1) * rowsARank - 1].map((row) => (row - start) / step);
  const first = clamp(Math.ceil(Math.min(...ends)), 0, count);
  return [first, clamp(Math.floor(Math.max(...ends)) + 1, first, count)];
}

/** A picture looks at so many elements at most, so that it takes little time from the program. */
const MOST_SAMPLES = 2 ** 21;
const NOTHING = new Uint8Array(0);

export class SnapshotParts {
  private readonly parts = new Map<number, { snapshot: Snapshot; memory: Memory }>();

  constructor(private readonly rank: number) {}

  add(snapshot: Snapshot, memory: Memory): void {
    this.parts.set(snapshot.id, { snapshot, memory });
  }

  delete(id: number): void {
    this.parts.delete(id);
  }

  /** This rank's share of the ranges: where it starts, in bytes, its first position and its counts, and its strides. */
  private locate(
    snapshot: Snapshot,
    ranges: Range[],
  ): { offset: number; first: number; counts: number[]; strides: number[] } {
    const whole = packedStrides(extentsOf(snapshot), itemBytesOf(snapshot.item));
    const [first, end] = positionsOn(this.rank, snapshot, ranges[0]);
    const origin = (first * ranges[0].step - this.rank * snapshot.rowsARank) * whole[0];
    return {
      offset: origin + sum(ranges.map(({ start }, axis) => start * whole[axis])),
      first,
      counts: ranges.map(({ count }) => count).with(0, end - first),
      strides: ranges.map(({ step }, axis) => step * whole[axis]),
    };
  }

  /** This rank's elements within the ranges, packed. */
  read(id: number, ranges: Range[]): Uint8Array {
    const part = this.parts.get(id);
    if (!part) return NOTHING;
    const itemBytes = itemBytesOf(part.snapshot.item);
    const { offset, counts, strides } = this.locate(part.snapshot, ranges);
    const packed = packedStrides(counts, itemBytes);
    const bytes = Buffer.allocUnsafeSlow(product(counts) * itemBytes);
    const dims = simplifyDims(counts.map((count, axis) => ({ count, src: strides[axis], dst: packed[axis] })));
    if (bytes.length > 0) copyBoxes(bytes, part.memory, [{ src: offset, dst: 0, dims }], itemBytes);
    return bytes;
  }

  /**
   * Divides the ranges into so many cells along each axis, and gives `CELL.length` doubles for each of the cells that this rank
   * has elements of. Complex numbers count by their size, and those that are not finite do not count.
   */
  reduce(id: number, ranges: Range[], cells: number[]): Uint8Array {
    const part = this.parts.get(id);
    if (!part) return NOTHING;
    const { snapshot, memory } = part;
    const { element, parts } = snapshot.item;
    const numberBytes = ELEMENT_BYTES[element];
    const numbers = new VIEWS[element as 'f64'](
      memory.buffer as ArrayBuffer,
      memory.byteOffset,
      Math.floor(memory.byteLength / numberBytes),
    );
    const { offset, first, counts, strides } = this.locate(snapshot, ranges);
    const [firstCell, endCell] = cellsOf(first, first + counts[0], ranges[0].count, cells[0]);
    const cellStrides = packedStrides(cells, CELL.length);
    const found = emptyCells((endCell - firstCell) * product(cells.slice(1)));
    const shown = ranges.filter(({ count }) => count > 1).length || 1;
    const thinning = Math.ceil((product(ranges.map(({ count }) => count)) / MOST_SAMPLES) ** (1 / shown));

    function visit(axis: number, at: number, cell: number): void {
      const start = axis === 0 ? first : 0;
      const step = clamp(Math.floor(ranges[axis].count / cells[axis]), 1, thinning);
      const cellsAPosition = cells[axis] / ranges[axis].count;
      const stride = strides[axis] / numberBytes;
      for (let i = roundUp(start, step) - start; i < counts[axis]; i += step) {
        const from = at + i * stride;
        const to = cell + Math.floor((start + i + 0.5) * cellsAPosition) * cellStrides[axis];
        if (axis + 1 < ranges.length) visit(axis + 1, from, to);
        else addToCell(found, to, parts === 2 ? Math.hypot(numbers[from], numbers[from + 1]) : Number(numbers[from]));
      }
    }

    visit(0, offset / numberBytes, -firstCell * cellStrides[0]);
    return new Uint8Array(found.buffer);
  }
}
