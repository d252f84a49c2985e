// A rank's part in the product of a sparse matrix. Its entries fall in two sets: those whose element of x it holds, and the
// ghosts. It multiplies the first while the elements for the second travel.
import { allocateAmong } from '../../pgas/moves/storage.js';
import { planAllToAll, reversedCounts, runAllToAll } from '../../src/comm/all-to-all.js';
import type { Call } from '../../src/comm/call.js';
import type { Exchange } from '../../src/comm/exchange/types.js';
import { multiplySparse, pickRows, type Reals } from '../../src/device/algebra.js';
import { expectUse } from '../../src/memory/arena.js';
import { type Precision, REALS } from '../../src/memory/items.js';
import type { Memory } from '../../src/memory/memory.js';
import { times } from '../../src/support/lists.js';
import { type Block, blockOf, realsOf } from './blocks.js';
import { deal, type OwnRows, sharedDoubles, stretchWith } from './entries.js';

const realsOver = (precision: Precision, { buffer, byteOffset }: Memory, length: number): Reals =>
  new REALS[precision as 'f64'](buffer as ArrayBuffer, byteOffset, length);

export class RowProduct {
  private readonly exchanges = new Map<string, Exchange>();

  /** `ghosts` has the columns of the ghosts, and `wanted` the places of the elements that others need, by rank. */
  private constructor(
    private readonly blocks: [own: Block, ghost: Block],
    private readonly parts: number,
    private readonly precision: Precision,
    private readonly firstColumn: number,
    private readonly ghosts: Float64Array,
    private readonly wanted: Int32Array,
    private readonly exchangeFor: (rowBytes: number) => Exchange,
  ) {}

  /** `columnBounds` says where each rank's elements of x start. */
  static async plan(
    call: Call,
    rows: OwnRows,
    columnBounds: number[],
    parts: number,
    precision: Precision,
  ): Promise<RowProduct> {
    const { rank, size } = call.team;
    const [low, high] = columnBounds.slice(rank);
    const foreign = rows.columns.filter((column) => column < low || column >= high);
    const distinct = foreign.sort().filter((column, i) => i === 0 || column !== foreign[i - 1]);
    const ghosts = sharedDoubles(call, distinct.length + 1).fill(Infinity);
    const asked = times(size, () => 0);
    ghosts.set(distinct);
    for (const column of distinct) asked[stretchWith(columnBounds, column)]++;
    const { received, counts } = await deal(call, ghosts, asked, 1);
    const isOwn = (column: number): boolean => column >= low && column < high;
    const blocks: [Block, Block] = [
      blockOf(rows, parts, precision, { takes: isOwn, placeOf: (column) => column - low, adds: false }),
      blockOf(rows, parts, precision, {
        takes: (column) => !isOwn(column),
        placeOf: (column) => stretchWith(ghosts, column),
        adds: true,
      }),
    ];
    const wanted = new Int32Array(received.length).map((_, i) => received[i] - low);
    return new RowProduct(
      blocks,
      parts,
      precision,
      low,
      distinct,
      wanted,
      await planAllToAll(call, reversedCounts(counts)),
    );
  }

  /** Calls `visit` with each entry's own row and its column, and the place of its value. */
  forEach(visit: (row: number, column: number, values: Reals, at: number) => void): void {
    for (const { starts, columns, rows, adds, values } of this.blocks)
      for (let i = 0, own = values[this.precision] as Reals; i + 1 < starts.length; i++)
        for (let k = starts[i]; k < starts[i + 1]; k++)
          visit(rows[i], adds ? this.ghosts[columns[k]] : this.firstColumn + columns[k], own, k * this.parts);
  }

  private multiplyBlock({ values, ...rows }: Block, precision: Precision, y: Reals, x: Reals, width: number): void {
    const own = values[this.precision] as Reals;
    if (!values[precision]) (values[precision] = realsOf(precision, own.length)).set(own);
    multiplySparse({ ...rows, values: values[precision], isComplex: this.parts === 2, x, y, width });
  }

  /** y = matrix·x, where each has `width` numbers in a row. */
  async multiply(call: Call, precision: Precision, y: Reals, x: Reals, width: number): Promise<void> {
    const { wanted, ghosts, exchanges, blocks } = this;
    const key = `${precision} ${width}`;
    if (!exchanges.has(key)) exchanges.set(key, this.exchangeFor(width * x.BYTES_PER_ELEMENT));
    const lengths = [wanted.length * width, ghosts.length * width];
    const segments = lengths.map((length) => allocateAmong(call.team, length * x.BYTES_PER_ELEMENT, undefined, false));
    for (const segment of segments) expectUse(segment, segment.byteLength);
    const [outgoing, incoming] = segments.map((segment, i) => realsOver(precision, segment, lengths[i]));
    pickRows(outgoing, x, wanted, width);
    const travelling = runAllToAll(call, exchanges.get(key) as Exchange, segments[1], segments[0]);
    this.multiplyBlock(blocks[0], precision, y, x, width);
    await travelling;
    this.multiplyBlock(blocks[1], precision, y, incoming, width);
    for (const segment of segments) segment.release();
  }
}
