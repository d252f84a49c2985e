// A rank's part in the product of a sparse matrix. Its entries fall in two sets: those whose element of x it holds, and the
// ghosts. It multiplies the first while the elements for the second travel.
import type { Call } from '../../../src/comm/call.js';
import type { Exchange } from '../../../src/comm/exchange/types.js';
import { type CompressedRows, multiplySparse, type Reals } from '../../../src/device/algebra.js';
import { expectUse } from '../../../src/memory/arena.js';
import { allocate } from '../../../src/memory/allocator.js';
import type { Memory } from '../../../src/memory/memory.js';
import { type Precision, REALS } from '../../../src/support/items.js';
import { times } from '../../../src/support/lists.js';
import { allocateAmong } from '../../moves/storage.js';
import { deal, exchangeOfStretches, type OwnRows, runStretches, sharedDoubles, stretchWith } from './entries.js';

interface Block extends CompressedRows {
  /** In the matrix's own precision, and in the other once a product has needed that. */
  values: Partial<Record<Precision, Reals>>;
}

/** Lists that all threads can read. */
function shared<List extends Reals | Int32Array>(
  Kind: { new (buffer: ArrayBuffer, offset: number, length: number): List; BYTES_PER_ELEMENT: number },
  length: number,
): List {
  const { buffer, byteOffset } = allocate(Kind.BYTES_PER_ELEMENT * length);
  return new Kind(buffer as ArrayBuffer, byteOffset, length);
}

const realsOf = (precision: Precision, length: number): Reals => shared(REALS[precision as 'f64'], length);
const realsOver = (precision: Precision, { buffer, byteOffset }: Memory, length: number): Reals =>
  new REALS[precision as 'f64'](buffer as ArrayBuffer, byteOffset, length);

/** The entries to which `placeOf` gives a column. With `listsRows`, it leaves out the rows that have none. */
function blockOf(
  { starts, columns, values }: OwnRows,
  parts: number,
  precision: Precision,
  placeOf: (column: number) => number,
  count: number,
  listsRows: boolean,
): Block {
  const most = listsRows ? Math.min(count, starts.length - 1) : starts.length - 1;
  const [firsts, rows, places] = [most + 1, listsRows ? most : 0, count].map((length) => shared(Int32Array, length));
  const kept = realsOf(precision, count * parts);
  let [listed, filled] = [0, 0];
  for (let row = 0; row + 1 < starts.length; row++) {
    for (let k = starts[row]; k < starts[row + 1]; k++) {
      const place = placeOf(columns[k]);
      if (place < 0) continue;
      for (let part = 0; part < parts; part++) kept[filled * parts + part] = values[k * parts + part];
      places[filled++] = place;
    }
    if (listsRows && filled === firsts[listed]) continue;
    if (listsRows) rows[listed] = row;
    firsts[++listed] = filled;
  }
  return {
    starts: firsts.subarray(0, listed + 1),
    columns: places,
    rows: listsRows ? rows : undefined,
    values: { [precision]: kept },
  };
}

function pack(to: Reals, x: Reals, rows: Int32Array, width: number): void {
  for (let j = 0; j < width; j++) for (let i = 0; i < rows.length; i++) to[i * width + j] = x[rows[i] * width + j];
}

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
    private readonly counts: number[][],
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
    const [ghosts, asked] = [sharedDoubles(call, distinct.length + 1).fill(Infinity), times(size, () => 0)];
    ghosts.set(distinct);
    for (const column of distinct) asked[stretchWith(columnBounds, column)]++;
    const { received, counts } = await deal(call, ghosts, asked, 1);
    const isOwn = (column: number): boolean => column >= low && column < high;
    const blocks: [Block, Block] = [
      blockOf(
        rows,
        parts,
        precision,
        (column) => (isOwn(column) ? column - low : -1),
        rows.columns.length - foreign.length,
        false,
      ),
      blockOf(
        rows,
        parts,
        precision,
        (column) => (isOwn(column) ? -1 : stretchWith(ghosts, column)),
        foreign.length,
        true,
      ),
    ];
    const wanted = new Int32Array(received.length).map((_, i) => received[i] - low);
    return new RowProduct(
      blocks,
      parts,
      precision,
      low,
      distinct,
      wanted,
      times(size, (from) => counts.map((row) => row[from])),
    );
  }

  /** Calls `visit` with each entry's own row and its column, and the place of its value. */
  forEach(visit: (row: number, column: number, values: Reals, at: number) => void): void {
    for (const { starts, columns, rows, values } of this.blocks)
      for (let i = 0, own = values[this.precision] as Reals; i + 1 < starts.length; i++)
        for (let k = starts[i]; k < starts[i + 1]; k++)
          visit(
            rows ? rows[i] : i,
            rows ? this.ghosts[columns[k]] : this.firstColumn + columns[k],
            own,
            k * this.parts,
          );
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
    if (!exchanges.has(key))
      exchanges.set(key, exchangeOfStretches(call, this.counts, { element: precision, parts: 1 }, width));
    const lengths = [wanted.length * width, ghosts.length * width];
    const segments = lengths.map((length) => allocateAmong(call.team, length * x.BYTES_PER_ELEMENT, undefined, false));
    for (const segment of segments) expectUse(segment, segment.byteLength);
    const [outgoing, incoming] = segments.map((segment, i) => realsOver(precision, segment, lengths[i]));
    pack(outgoing, x, wanted, width);
    const travelling = runStretches(call, exchanges.get(key) as Exchange, segments[1], segments[0]);
    this.multiplyBlock(blocks[0], precision, y, x, width);
    await travelling;
    this.multiplyBlock(blocks[1], precision, y, incoming, width);
    for (const segment of segments) segment.release();
  }
}
