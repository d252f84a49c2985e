// Brings the panels of a block-cyclic matrix to the ranks that multiply by them. A panel is one block of columns.
import type { Call } from '../../src/comm/call.js';
import { pack, unpackValue } from '../../src/comm/packets.js';
import { copyMatrix } from '../../src/device/access.js';
import { blockOf, type Matrix } from '../../src/device/matrix.js';
import type { Segment } from '../../src/memory/segment.js';
import { times } from '../../src/support/lists.js';
import { gblock } from '../layout/distribution.js';
import { Layout, NO_SHADOW } from '../layout/layout.js';
import { wholeOf } from '../layout/place.js';
import { sliced } from '../layout/slicing.js';
import { layoutOf, replicatedLayout } from '../layout/templates.js';
import { move } from '../moves/move.js';
import { operand, type Operand } from '../moves/view.js';
import { UPRIGHT, workspaceFor, type CyclicMatrix } from './cyclic-matrix.js';
import { factorPanel } from './local-solvers.js';
import { matrixIn } from './operands.js';

export interface Panel {
  /** Its columns are those from `first` to `end`. */
  first: number;
  end: number;
  /** Its block on the diagonal, which every rank has. */
  square: Matrix;
  /** This rank's rows of what lies below that block, or above it. */
  rest: Matrix;
}

export interface FactoredPanel extends Panel {
  /** The row that was swapped with each of its own, or NO_PIVOT. */
  pivots: number[];
}

const DIRECTLY = { schedule: 'direct' } as const;

/** Two panels in a row use different memory, so that one can travel while the other is used. */
export class PanelCarrier {
  private readonly squares: Segment[];
  private readonly rests: Segment[];
  private gathered?: Segment;

  constructor(
    private readonly call: Call,
    private readonly a: CyclicMatrix,
  ) {
    const { layout, blockSize, own } = a;
    this.squares = times(2, () => workspaceFor(call, blockSize ** 2 * layout.itemBytes));
    this.rests = times(2, () => workspaceFor(call, own.rows * blockSize * layout.itemBytes));
  }

  private endOf(first: number): number {
    return Math.min(first + this.a.blockSize, this.a.layout.shape[1]);
  }

  /** Sends the square and the rows from `low` to `high` round. `from` gives the source of any of the panel's rows. */
  private async spread(
    first: number,
    [low, high]: number[],
    from: (low: number, high: number) => Operand,
    order: number[],
  ): Promise<Panel> {
    const { dtype, ranks, grid, axes } = this.a.layout;
    const end = this.endOf(first);
    const turn = (first / this.a.blockSize) % 2;
    const { over } = axes[0];
    const rows = { extent: high - low, shadow: NO_SHADOW, over: over && { ...over, offset: low } };
    const square = operand(
      replicatedLayout(ranks, dtype, [end - first, end - first]).inOrder(order),
      this.squares[turn],
    );
    const rest = operand(
      new Layout(dtype, ranks, grid, [rows, { extent: end - first, shadow: NO_SHADOW }], order),
      this.rests[turn],
    );
    await Promise.all([
      move(this.call, square, from(first, end), DIRECTLY),
      move(this.call, rest, from(low, high), DIRECTLY),
    ]);
    return {
      first,
      end,
      square: matrixIn(square.layout, square.memory, UPRIGHT),
      rest: matrixIn(rest.layout, rest.memory, UPRIGHT),
    };
  }

  /** A panel of the factored matrix. */
  bring(first: number, side: 'below' | 'above'): Promise<Panel> {
    const { a } = this;
    const end = this.endOf(first);
    return this.spread(
      first,
      side === 'below' ? [end, a.layout.shape[0]] : [0, first],
      (...rows) => a.section(rows, [first, end]),
      [0, 1],
    );
  }

  /** The same for the ranks that own it, to which only its square has to travel. */
  async inPlace(first: number, side: 'below' | 'above'): Promise<Panel> {
    const { a } = this;
    const { dtype, ranks, shape } = a.layout;
    const end = this.endOf(first);
    const rest = a.block(side === 'below' ? [end, shape[0]] : [0, first], [first, end]);
    if (a.layout.ranksAlong(0) === 1) return { first, end, square: a.block([first, end], [first, end]), rest };
    const square = operand(replicatedLayout(ranks, dtype, [end - first, end - first]), this.squares[0]);
    await move(this.call, square, a.section([first, end], [first, end]), DIRECTLY);
    return { first, end, square: matrixIn(square.layout, square.memory, UPRIGHT), rest };
  }

  /** Gathers a panel on the owner of its diagonal, which factors it. Resolves once it is on its way from there. */
  async factor(first: number): Promise<{ arriving: Promise<FactoredPanel> }> {
    const { call, a } = this;
    const { runtime, rank, members } = call.team;
    const { dtype, ranks, shape, itemBytes } = a.layout;
    const [n] = shape;
    const end = this.endOf(first);
    const owner = a.layout.owner([first, first]);
    const sizes = members.map((_, other) => (other === owner ? n - first : 0));
    const layout = layoutOf(ranks, dtype, [n - first, end - first], [gblock(sizes), '*']).inOrder([1, 0]);
    const memory = (this.gathered ??= workspaceFor(call, n * a.blockSize * itemBytes));
    await move(call, operand(layout, memory), a.section([first, n], [first, end]), DIRECTLY);

    const tag = call.nextTag();
    if (rank === owner) {
      const pivots = Float64Array.from(factorPanel(matrixIn(layout, memory, UPRIGHT)), (row) =>
        row < 0 ? row : first + row,
      );
      const bytes = pack(0, 0, pivots);
      for (const member of members) runtime.send(member, tag, bytes);
    }
    const from = (low: number, high: number): Operand =>
      operand(layout, memory, sliced(wholeOf(layout), [[low - first, high - first]]));
    const parts = [
      this.spread(first, [end, n], from, [1, 0]),
      runtime.receive(members[owner], tag, unpackValue<Float64Array>),
    ] as const;
    const arriving = Promise.all(parts).then(([panel, pivots]) => ({ ...panel, pivots: [...pivots] }));
    arriving.catch(() => {});
    return { arriving };
  }

  /** Puts a factored panel back into the matrix. */
  store({ first, end, square, rest }: Panel): void {
    const { a } = this;
    const [diagonal, below] = [a.block([first, end], [first, end]), a.block([end, a.layout.shape[0]], [first, end])];
    copyMatrix(diagonal, square);
    copyMatrix(below, blockOf(rest, 0, 0, below.rows, below.columns));
  }

  release(): void {
    for (const segment of [...this.squares, ...this.rests, this.gathered]) segment?.release();
  }
}
