// Brings the panels of a block-cyclic matrix to the ranks that multiply by them. A panel is one block of columns.
import { Call } from '../src/comm/call.js';
import { pack, unpackValue } from '../src/comm/packets.js';
import { copyMatrix } from '../src/device/access.js';
import { blockOf, type Matrix, transposeOf } from '../src/device/matrix.js';
import type { Segment } from '../src/memory/segment.js';
import { times } from '../src/support/lists.js';
import { HOST } from '../src/device/devices.js';
import { applyToRun } from '../src/device/elementwise.js';
import type { Memory } from '../src/memory/memory.js';
import { packedStrides } from '../src/memory/strides.js';
import { Layout, NO_SHADOW } from '../pgas/layout/layout.js';
import { wholeOf } from '../pgas/layout/place.js';
import { slicePlace } from '../pgas/layout/slicing.js';
import { replicatedLayout } from '../pgas/layout/templates.js';
import { move } from '../pgas/moves/move.js';
import { operand, type Operand } from '../pgas/moves/view.js';
import { UPRIGHT, workspaceFor, type CyclicMatrix } from './cyclic-matrix.js';
import type { SharedPanel } from './pivoting.js';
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

/** Factors a panel, and gives its pivots. */
export type PanelMethod = (panel: SharedPanel) => Promise<number[]>;

const DIRECTLY = { schedule: 'direct' } as const;

/** Two panels in a row use different memory, so that one can travel while the other is used. */
export class PanelCarrier {
  private readonly squares: Segment[];
  private readonly rests: Segment[];
  /** Where a panel and its square are factored. */
  private copies?: Segment[];
  private turned?: Segment;
  private lastRest?: Operand;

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

  /** Sends the square and the rows from `low` to `high` round. */
  private async spread(
    first: number,
    [low, high]: number[],
    fromSquare: Operand,
    fromRest: Operand,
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
    await Promise.all([move(this.call, square, fromSquare, DIRECTLY), move(this.call, rest, fromRest, DIRECTLY)]);
    this.lastRest = rest;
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
    const rows = side === 'below' ? [end, a.layout.shape[0]] : [0, first];
    return this.spread(first, rows, a.section([first, end], [first, end]), a.section(rows, [first, end]), [0, 1]);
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

  /** The ranks of this one's column of the grid, for the reductions of one panel. */
  private columnCall(tag: number): Call {
    const { team } = this.call;
    const { axes, grid, own, ranks } = this.a.layout;
    const gridAxis = axes[0].over?.gridAxis ?? 0;
    const rank = own.coordinates[gridAxis];
    const step = packedStrides(grid)[gridAxis];
    const members = times(grid[gridAxis], (row) => ranks.members[ranks.rank + (row - rank) * step]);
    return new Call(
      { runtime: team.runtime, id: team.id, code: team.code, size: members.length, members, rank },
      `panel ${tag}`,
      'a pivot',
    );
  }

  /** The column of the grid that holds a panel factors it, in a copy. Resolves once that is on its way to the others. */
  async factor(first: number, method: PanelMethod): Promise<{ arriving: Promise<FactoredPanel> }> {
    const { call, a } = this;
    const { runtime, rank, members } = call.team;
    const { dtype, ranks, grid, axes, shape, itemBytes } = a.layout;
    const [n] = shape;
    const end = this.endOf(first);
    const tag = call.nextTag();
    const [down, across] = axes.map(({ over }) => over);
    const columns = { extent: end - first, shadow: NO_SHADOW, over: across && { ...across, offset: first } };
    const rows = { extent: n - first, shadow: NO_SHADOW, over: down && { ...down, offset: first } };
    this.copies ??= [a.own.rows, a.blockSize].map((height) => workspaceFor(call, height * a.blockSize * itemBytes));
    const [copy, top] = [rows, { extent: end - first, shadow: NO_SHADOW }].map((along, i) =>
      operand(new Layout(dtype, ranks, grid, [along, columns], [1, 0]), (this.copies as Segment[])[i]),
    );
    const [own, square] = [copy, top].map(({ layout, memory }) => matrixIn(layout, memory, UPRIGHT));
    const owner = a.layout.owner([first, first]);
    if (square.columns > 0) {
      copyMatrix(own, a.block([first, n], [first, end]));
      const firstRow = a.local(0, first);
      const pivots = await method({
        own,
        square,
        hasTop: rank === owner,
        indexOf: (row) => down?.distribution.index(a.gridRow, firstRow + row) ?? first + row,
        call: a.layout.ranksAlong(0) > 1 ? this.columnCall(tag) : undefined,
      });
      const bytes = pack(0, 0, Float64Array.from(pivots));
      for (const member of rank === owner ? members : []) runtime.send(member, tag, bytes);
    }
    const below = operand(copy.layout, copy.memory, slicePlace(wholeOf(copy.layout), [[end - first, n - first]]));
    const parts = [
      this.spread(first, [end, n], top, below, [1, 0]),
      runtime.receive(members[owner], tag, unpackValue<Float64Array>),
    ] as const;
    const arriving = Promise.all(parts).then(([panel, pivots]) => ({ ...panel, pivots: [...pivots] }));
    arriving.catch(() => {});
    return { arriving };
  }

  /** The conjugate transpose of what lies below the panel's square, with this rank's columns. */
  async adjointOf({ first, end }: Panel): Promise<Matrix> {
    const { dtype, ranks, grid, axes, shape, itemBytes } = this.a.layout;
    const { over } = axes[1];
    const rows = { extent: shape[0] - end, shadow: NO_SHADOW, over: over && { ...over, offset: end } };
    const columns = { extent: end - first, shadow: NO_SHADOW };
    this.turned ??= workspaceFor(this.call, this.a.own.columns * this.a.blockSize * itemBytes);
    const turned = operand(new Layout(dtype, ranks, grid, [rows, columns], [1, 0]), this.turned);
    await move(this.call, turned, this.lastRest as Operand, DIRECTLY);
    const matrix = matrixIn(turned.layout, turned.memory, UPRIGHT);
    const whole: [Memory, number] = [turned.memory, 0];
    if (matrix.item.parts === 2)
      applyToRun(HOST, 'conjugate', matrix.item, matrix.rows * matrix.columns, [whole, whole]);
    return transposeOf(matrix);
  }

  /** Puts a factored panel back into the matrix. */
  store({ first, end, square, rest }: Panel): void {
    const { a } = this;
    const diagonal = a.block([first, end], [first, end]);
    const below = a.block([end, a.layout.shape[0]], [first, end]);
    copyMatrix(diagonal, square);
    copyMatrix(below, blockOf(rest, 0, 0, below.rows, below.columns));
  }

  release(): void {
    for (const segment of [...this.squares, ...this.rests, ...(this.copies ?? []), this.turned]) segment?.release();
  }
}
