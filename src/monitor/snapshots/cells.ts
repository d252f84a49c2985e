// The cells of a picture or a curve, each of which sums up the elements that fall in it.

export const CELL = { sum: 0, count: 1, least: 2, greatest: 3, length: 4 };

/** The cells that some of `positions` fall in, of so many. */
export const cellsOf = (first: number, end: number, positions: number, cells: number): [first: number, end: number] =>
  first < end
    ? [Math.floor((first + 0.5) * (cells / positions)), Math.floor((end - 0.5) * (cells / positions)) + 1]
    : [0, 0];

export function emptyCells(count: number): Float64Array {
  const cells = new Float64Array(count * CELL.length);
  for (let at = 0; at < cells.length; at += CELL.length) {
    cells[at + CELL.least] = Infinity;
    cells[at + CELL.greatest] = -Infinity;
  }
  return cells;
}

export function addToCell(cells: Float64Array, at: number, value: number): void {
  if (value - value !== 0) return;
  cells[at + CELL.sum] += value;
  cells[at + CELL.count]++;
  if (value < cells[at + CELL.least]) cells[at + CELL.least] = value;
  if (value > cells[at + CELL.greatest]) cells[at + CELL.greatest] = value;
}

export function mergeCells(into: Float64Array, cells: Float64Array): void {
  for (let at = 0; at < cells.length; at += CELL.length) {
    into[at + CELL.sum] += cells[at + CELL.sum];
    into[at + CELL.count] += cells[at + CELL.count];
    into[at + CELL.least] = Math.min(into[at + CELL.least], cells[at + CELL.least]);
    into[at + CELL.greatest] = Math.max(into[at + CELL.greatest], cells[at + CELL.greatest]);
  }
}
