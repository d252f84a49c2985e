// A matrix in square blocks that are dealt round a grid of ranks, and the moves of its rows and panels that elimination
// needs. Rows and columns are global indices unless they are called local.
import { balancedGrid, distributeAxes } from '../pgas/layout/templates.js';
import { cyclic } from '../pgas/layout/distribution.js';
import { clamp } from '../src/support/integers.js';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Call } from '../src/comm/call.js';
import { runExchange } from '../src/comm/exchange/run.js';
import { DIRECT } from '../src/comm/exchange/settings.js';
import { multiplyAdd } from '../src/device/access.js';
import { blockOf, rowMajor, type Matrix } from '../src/device/matrix.js';
import { expectUse } from '../src/memory/arena.js';
import type { Memory } from '../src/memory/memory.js';
import type { Segment } from '../src/memory/segment.js';
import type { Box } from '../src/memory/box.js';
import { times } from '../src/support/lists.js';
import { packedStrides } from '../src/memory/strides.js';
import { type Dtype, ITEMS } from '../pgas/layout/dtypes.js';
import { Layout, type Ranks } from '../pgas/layout/layout.js';
import { wholeOf } from '../pgas/layout/place.js';
import { slicePlace } from '../pgas/layout/slicing.js';
import { allocateAmong } from '../pgas/moves/storage.js';
import { operand, type Operand } from '../pgas/moves/view.js';
import { MINUS_ONE } from './local-solvers.js';
import { matrixIn } from './operands.js';

export const UPRIGHT = { rows: 0, columns: 1 };
/** An update lets messages in after this many rows, so that a panel can leave while it goes on. */
const ROWS_AT_ONCE = 1536;

export function workspaceFor(call: Call, bytes: number): Segment {
  const segment = allocateAmong(call.team, bytes);
  expectUse(segment, bytes);
  return segment;
}

/** A row of some matrix: the grid row of its rank, and its place there. */
type RowPlace = [gridRow: number, row: number];

export class CyclicMatrix {
  readonly own: Matrix;
  private top?: Segment;

  constructor(
    private readonly call: Call,
    readonly layout: Layout,
    private readonly memory: Memory,
    readonly blockSize: number,
  ) {
    this.own = matrixIn(layout, memory, UPRIGHT);
  }

  /** How many of this rank's indices on the axis lie below this one. */
  local(axis: number, index: number): number {
    return this.layout.below(axis, this.layout.own.coordinates, index);
  }

  section(rows: number[], columns: number[]): Operand {
    return operand(this.layout, this.memory, slicePlace(wholeOf(this.layout), [rows, columns]));
  }

  private placeOf(row: number): RowPlace {
    const { over } = this.layout.axes[0];
    const gridRow = over?.distribution.owner(row) ?? 0;
    return [gridRow, over?.distribution.below(gridRow, row) ?? row];
  }

  get gridRow(): number {
    const { over } = this.layout.axes[0];
    return over ? this.layout.own.coordinates[over.gridAxis] : 0;
  }

  /** Copies rows between the ranks of this one's column of the grid. Both matrices are alike on all of them. */
  private async copyRows(to: Matrix, from: Matrix, pairs: [to: RowPlace, from: RowPlace][]): Promise<void> {
    const { call, layout, gridRow } = this;
    const { itemBytes, members, ranks, axes, grid } = layout;
    const tag = call.nextTag();
    if (to.columns === 0) return;
    const sends = new Map<number, Box[]>();
    const receives = new Map<number, Box[]>();
    for (const [[toRank, toRow], [fromRank, fromRow]] of pairs) {
      const [lists, other] = fromRank === gridRow ? [sends, toRank] : [receives, fromRank];
      if (fromRank !== gridRow && toRank !== gridRow) continue;
      if (!lists.has(other)) lists.set(other, []);
      const dims = [{ count: to.columns, src: itemBytes, dst: itemBytes }];
      lists
        .get(other)
        ?.push({ src: from.offset + fromRow * from.rowStride, dst: to.offset + toRow * to.rowStride, dims });
    }
    const step = packedStrides(grid)[axes[0].over?.gridAxis ?? 0];
    const byPeer = (lists: typeof sends): { peer: number; boxes: Box[] }[] =>
      [...lists]
        .filter(([other]) => other !== gridRow)
        .map(([other, boxes]) => ({ peer: members[ranks.rank + (other - gridRow) * step], boxes }));
    const exchange = {
      item: to.item,
      local: sends.get(gridRow) ?? [],
      sends: byPeer(sends),
      receives: byPeer(receives),
    };
    await runExchange(call.team, exchange, {
      tag,
      dst: to.memory,
      src: from.memory,
      update: 'replace',
      settings: DIRECT,
    });
  }

  /**
   * Swaps each row from `first` on with its pivot, in the columns from `column` on. Every rank then has its columns of the
   * new top rows, in a buffer. They are not yet in the matrix.
   */
  async swapRows(first: number, pivots: readonly number[], column: number): Promise<Matrix> {
    const { layout, own } = this;
    const origins = new Map<number, number>();
    const originOf = (row: number): number => origins.get(row) ?? row;
    for (const [i, pivot] of pivots.entries()) {
      const displaced = originOf(first + i);
      origins.set(first + i, originOf(pivot)).set(pivot, pivot === first + i ? originOf(pivot) : displaced);
    }
    const part = blockOf(own, 0, this.local(1, column));
    this.top ??= workspaceFor(this.call, this.blockSize * own.columns * layout.itemBytes);
    const top = rowMajor(this.top, ITEMS[layout.dtype], pivots.length, part.columns);
    const risen = pivots.map((_, i) => this.placeOf(originOf(first + i)));
    await this.copyRows(
      top,
      part,
      times(layout.ranksAlong(0), (gridRow) =>
        risen.map((from, i): [RowPlace, RowPlace] => [[gridRow, i], from]),
      ).flat(),
    );
    // What sinks always comes from the top rows, which are still whole.
    const sunk = [...origins].filter(([row]) => row >= first + pivots.length);
    await this.copyRows(
      part,
      part,
      sunk.map(([row, origin]) => [this.placeOf(row), this.placeOf(origin)]),
    );
    return top;
  }

  /** This rank's part of some rows and columns. */
  block([firstRow, endRow]: number[], [firstColumn, endColumn]: number[]): Matrix {
    const row = this.local(0, firstRow);
    const column = this.local(1, firstColumn);
    return blockOf(this.own, row, column, this.local(0, endRow) - row, this.local(1, endColumn) - column);
  }

  release(): void {
    this.top?.release();
  }
}

/** block −= left·right */
export async function subtractProduct({ team }: Call, block: Matrix, left: Matrix, right: Matrix): Promise<void> {
  for (let row = 0; row < block.rows && block.columns > 0; row += ROWS_AT_ONCE) {
    const rows = Math.min(ROWS_AT_ONCE, block.rows - row);
    if (team.size > 1) {
      team.runtime.messages.expect();
      await nextTurn();
    }
    multiplyAdd(blockOf(block, row, 0, rows), blockOf(left, row, 0, rows), right, MINUS_ONE);
  }
}

/** Wider blocks multiply faster, and narrower ones share the work more evenly. */
export const blockSizeFor = (n: number, ranks: number): number => 24 * clamp(Math.floor(n / ranks / 192), 1, 8);

/** Where a square matrix is factored, and the side of its blocks. */
export function cyclicLayoutFor(team: Ranks, dtype: Dtype, n: number): [layout: Layout, blockSize: number] {
  // Rows of the grid swap rows with each other, so it has fewer of them than columns.
  const grid = balancedGrid(team.members.length, 2).reverse();
  const blocks = cyclic(blockSizeFor(n, grid[1]));
  return [new Layout(dtype, team, grid, distributeAxes(grid, [n, n], [blocks, blocks])), blockSizeFor(n, grid[1])];
}
