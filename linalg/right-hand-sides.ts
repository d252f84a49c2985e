// Where the right-hand sides lie during a solve. Many of them stay where they are, and the panels travel to them. A few
// travel to each panel instead.
import type { Call } from '../src/comm/call.js';
import type { Segment } from '../src/memory/segment.js';
import { times } from '../src/support/lists.js';
import { deal, type Distribution, gblock } from '../pgas/layout/distribution.js';
import { Layout, NO_SHADOW } from '../pgas/layout/layout.js';
import { shapeOf, wholeOf } from '../pgas/layout/place.js';
import { slicePlace } from '../pgas/layout/slicing.js';
import { move } from '../pgas/moves/move.js';
import { type Operand, operand } from '../pgas/moves/view.js';
import { CyclicMatrix, workspaceFor } from './cyclic-matrix.js';
import { substitute, type Substitution } from './elimination.js';
import { PanelCarrier } from './panels.js';

/** The right-hand sides under one distribution of their columns. */
interface Arrangement {
  x: CyclicMatrix;
  memory: Segment;
  /** All of them, in the shape that they were given in. */
  all: Operand;
}

function seatFor(call: Call, factors: CyclicMatrix, shape: readonly number[], distribution: Distribution): Arrangement {
  const { dtype, ranks, grid, axes } = factors.layout;
  const { over } = axes[1];
  const columns = shape[1] ?? 1;
  const across = over && { ...over, distribution: deal(distribution, columns, over.distribution.ranks, 1) };
  const layout = new Layout(dtype, ranks, grid, [axes[0], { extent: columns, shadow: NO_SHADOW, over: across }]);
  const memory = workspaceFor(call, layout.ownBytes);
  return {
    x: new CyclicMatrix(call, layout, memory, factors.blockSize),
    memory,
    all: operand(layout, memory, slicePlace(wholeOf(layout), shape.length === 1 ? [null, 0] : [])),
  };
}

/** x = the solution for b. */
export async function solveWith(
  call: Call,
  factors: CyclicMatrix,
  steps: Substitution,
  x: Operand,
  b: Operand,
): Promise<void> {
  const { layout, blockSize } = factors;
  const shape = shapeOf(b.place);
  const columns = shape[1] ?? 1;
  const gridColumns = layout.ranksAlong(1);
  const few = 2 * columns <= blockSize || gridColumns === 1;
  const onlyOn = (owner: number): Distribution => gblock(times(gridColumns, (one) => (one === owner ? columns : 0)));
  const seats = (few ? times(gridColumns, onlyOn) : ['block' as const]).map((one) =>
    seatFor(call, factors, shape, one),
  );
  const panels = new PanelCarrier(call, factors);

  let seat = seats[0];
  await move(call, seat.all, b);
  await substitute(call, factors, steps, async (first, side) => {
    if (!few) return { panel: await panels.bring(first, side), x: seat.x };
    const beside = seats[layout.axes[1].over?.distribution.owner(first) ?? 0];
    if (beside !== seat) await move(call, beside.all, seat.all, { schedule: 'direct' });
    seat = beside;
    return { panel: await panels.inPlace(first, side), x: seat.x };
  });
  await move(call, x, seat.all);
  for (const one of [panels, ...seats.flatMap(({ x, memory }) => [x, memory])]) one.release();
}
