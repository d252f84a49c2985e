// A picture of a spectrum's magnitude. Each pixel shows the largest of its bins, so that no peak is lost.
import { PNG } from 'pngjs';
import type { GlobalArray } from '../index.js';
import { clamp } from '../src/support/integers.js';

const WIDTH = 768;
const HEIGHT = 384;
const DECADES = 8;
const PALETTE = [
  [8, 8, 40],
  [80, 20, 120],
  [200, 60, 90],
  [250, 160, 40],
  [255, 250, 200],
];

/** The largest magnitude in each cell. `cellsOf(axis)` is what each local index adds to the cell's number. */
function peaks(
  { local: { data, shape, stride, offset }, dtype }: GlobalArray,
  count: number,
  cellsOf: (axis: number) => number[],
): Float64Array {
  const found = new Float64Array(count);
  const cells = shape.map((_, axis) => cellsOf(axis));
  const values = data as Float64Array;
  const complex = dtype.startsWith('complex');
  const walk = (axis: number, at: number, cell: number): void => {
    if (axis < shape.length) return cells[axis].forEach((add, i) => walk(axis + 1, at + i * stride[axis], cell + add));
    const magnitude = complex ? Math.hypot(values[2 * at], values[2 * at + 1]) : Math.abs(values[at]);
    if (magnitude > found[cell] && magnitude < Infinity) found[cell] = magnitude;
  };
  walk(0, offset, 0);
  return found;
}

function heat(level: number): number[] {
  const position = Math.min(level * (PALETTE.length - 1), PALETTE.length - 1.001);
  const [low, high] = PALETTE.slice(Math.floor(position));
  return low.map((value, i) => value + (high[i] - value) * (position % 1));
}

/** A curve for one transformed axis, and otherwise a map of the last two. Zero frequency is central, except on a halved axis. */
export async function plotSpectrum(
  spectrum: GlobalArray,
  axes: number[],
  halved?: number,
): Promise<{ png: Buffer; legend: string }> {
  const across = axes[axes.length - 1];
  const down = axes.at(-2);
  const [columns, rows] = [across, down].map((axis) =>
    axis === undefined ? 1 : Math.min(spectrum.shape[axis], WIDTH),
  );
  const own = peaks(spectrum, rows * columns, (axis) => {
    const n = spectrum.shape[axis];
    const [cells, step] = axis === across ? [columns, 1] : axis === down ? [rows, columns] : [0, 0];
    const first = spectrum.template.localPart().start[axis];
    return Array.from(
      { length: spectrum.local.shape[axis] },
      (_, i) => step * Math.floor((((first + i + (axis === halved ? 0 : Math.floor(n / 2))) % n) * cells) / n),
    );
  });
  const all = await spectrum.team.allreduce(own, 'max');
  const top = all.reduce((a, b) => Math.max(a, b));
  const png = new PNG({ width: WIDTH, height: down === undefined ? HEIGHT : WIDTH });
  for (let y = 0; y < png.height; y++) {
    for (let x = 0; x < WIDTH; x++) {
      const level = clamp(
        1 +
          Math.log10(
            all[Math.floor((y * rows) / png.height) * columns + Math.floor((x * columns) / WIDTH)] / (top || 1),
          ) /
            DECADES,
        0,
        1,
      );
      const paper = y % (HEIGHT / DECADES) ? [255, 255, 255] : [210, 210, 210];
      png.data.set(
        [...(down !== undefined ? heat(level) : y >= (1 - level) * HEIGHT ? [0, 114, 178] : paper), 255],
        4 * (y * WIDTH + x),
      );
    }
  }
  return {
    png: PNG.sync.write(png),
    legend: `axis ${across} across${down === undefined ? '' : `, axis ${down} down`}, magnitude over ${DECADES} decades below ${top.toPrecision(4)}`,
  };
}
