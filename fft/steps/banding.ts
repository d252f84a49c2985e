// Runs a transform a band of rows at a time, with the loops that write its source and read its result.
import { loopsTakeAddresses } from '../../src/device/devices.js';
import type { Beside, Pass } from '../../pgas/graph/node.js';
import type { Layout } from '../../pgas/layout/layout.js';
import { product } from '../../src/support/lists.js';
import type { LineWork } from './step.js';

/** A band must have enough lines to fill the vectors, and rows long enough to gather. */
const FEWEST_LINES = 16;

/** The rows of a side are the indices of its outermost axis, which no line may run along. If those differ, the result's count. */
export function loopsBeside(from: Layout, to: Layout, { lines, twiddle }: LineWork): NonNullable<Pass['bands']> {
  const [axis] = to.order;
  const isFree = !twiddle && !lines.some((line) => line.axis === axis);
  const linesARow = product(to.blockShape.filter((_, other) => other !== axis && other !== lines[0].axis));
  return {
    before: isFree && from.order[0] === axis,
    after: isFree,
    fewestRows: Math.ceil((FEWEST_LINES * (from.order[0] === axis ? 1 : 2)) / (linesARow || 1)),
  };
}

/** `run` transforms `count` rows, to and from these rows of its two memories. */
export function inBands(
  to: Layout,
  { rows = Infinity, before, after }: Partial<Beside>,
  inPlace: boolean,
  run: (count: number, dstRow: number, srcRow: number) => void,
): void {
  const extent = to.own.shape[to.order[0]];
  const mayShift = loopsTakeAddresses() && (!inPlace || (!!before && !!after));
  const [feedsStart, drainsStart] = [before, after].map((loop) => mayShift && !!loop);
  for (let first = 0; first < extent; first += rows) {
    const end = Math.min(extent, first + rows);
    before?.(first, end, feedsStart);
    run(end - first, drainsStart ? 0 : first, feedsStart ? 0 : first);
    after?.(first, end, drainsStart);
  }
}
