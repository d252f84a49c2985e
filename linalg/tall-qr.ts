// QR of a tall matrix by a tree (Demmel, Grigori, Hoemmen and Langou). Blocks of rows are factored apart, and their R factors are
// stacked and factored again: first within a rank, in the cache, and then between pairs of ranks.
import type { Call } from '../src/comm/call.js';
import { broadcastValue } from '../src/comm/large-values.js';
import { blockOf, type Matrix } from '../src/device/matrix.js';
import { sum, times } from '../src/support/lists.js';
import { Dense, type Parts } from './dense/dense.js';
import { factorDense, type Factored } from './dense/householder.js';

const BLOCK_NUMBERS = 2 ** 17;
/** A block has at least so many rows for each column, so that the stacked factors are much less work. */
const LEAST_ASPECT = 8;

export interface TallFactors {
  r: Dense;
  /** Gives the rows of Q·c to `take`, block by block. A block lasts only as long as that call. */
  expand: (c: Dense, take: (block: Dense, firstRow: number) => void) => void;
}

/** The matrices lie side by side. */
function loadSides(sides: Matrix[], first: number, into: Dense): Dense {
  let column = 0;
  for (const side of sides) {
    into.block(0, column, into.rows, side.columns).load(blockOf(side, first, 0, into.rows));
    column += side.columns;
  }
  return into;
}

function stackFactors(factors: Dense[]): Dense {
  const stack = factors[0].like(sum(factors.map(({ rows }) => rows)));
  factors.reduce((row, r) => (stack.block(row, 0, r.rows).set(r), row + r.rows), 0);
  return stack;
}

function applyQ(factors: TallFactors, c: Dense, rows: number): Dense {
  const product = c.like(rows);
  factors.expand(c, (block, first) => product.block(first, 0, block.rows).set(block));
  return product;
}

/** Of this rank's rows. Without `needsQ`, one block of memory serves all. */
function factorRows(sides: Matrix[], needsQ: boolean, isOneBlock = false): TallFactors {
  const [{ rows, item }] = sides;
  const columns = sum(sides.map((side) => side.columns));
  const height = isOneBlock
    ? rows
    : Math.min(rows, Math.max(LEAST_ASPECT * columns, 1 + Math.ceil(BLOCK_NUMBERS / (columns * item.parts || 1))));
  const count = height ? Math.ceil(rows / height) : 1;
  const room = Dense.zeros(height, columns * (needsQ ? count : 1), item.parts as Parts);
  const heightOf = (i: number): number => Math.min(height, rows - i * height);
  const blocks: Factored[] = times(count, (i) =>
    factorDense(loadSides(sides, i * height, room.block(0, needsQ ? i * columns : 0, heightOf(i), columns)), needsQ),
  );
  const above = count > 1 ? factorRows([stackFactors(blocks.map(({ r }) => r)).matrix], needsQ) : undefined;
  return {
    r: above?.r ?? blocks[0].r,
    expand(c, take) {
      const tops = above ? applyQ(above, c, sum(blocks.map(({ r }) => r.rows))) : c;
      const buffer = c.like(height);
      blocks.forEach(({ r, expand }, i) => {
        const block = buffer.block(0, 0, heightOf(i));
        expand(above ? tops.block(i * columns, 0, r.rows) : c, block);
        take(block, i * height);
      });
    },
  };
}

/** The ranks that share a matrix, or this one alone. */
export class Ranks {
  readonly rank: number;
  readonly size: number;

  constructor(private readonly call?: Call) {
    ({ rank: this.rank, size: this.size } = call?.team ?? { rank: 0, size: 1 });
  }

  /** Runs `work` on the first rank. All get its error. */
  async onFirst<T>(work: () => T): Promise<T | undefined> {
    if (!this.call) return work();
    let result: T | undefined;
    await this.call.everywhere(() => void (result = this.rank === 0 ? work() : undefined));
    return result;
  }

  async fromFirst<T>(value: T | undefined): Promise<T> {
    return (this.call ? await this.call.combine({ value: this.rank === 0 ? [value] : undefined }) : value) as T;
  }

  /** The same for a matrix, whose numbers travel as one large value. */
  async matrixFromFirst(a: Dense | undefined): Promise<Dense> {
    if (!this.call) return a as Dense;
    const [rows, columns, parts, offset, stride] = await this.fromFirst(
      a && [a.rows, a.columns, a.parts, a.offset, a.stride],
    );
    const data = (await broadcastValue(this.call, a && [a.data], 0)) as Float64Array;
    return new Dense(data, rows, columns, parts as Parts, offset, stride);
  }

  /** For messages between pairs. Every rank asks for it, at the same point. */
  channel(parts: Parts): { send: (to: number, a: Dense) => void; receive: (from: number) => Promise<Dense> } {
    const { team } = this.call ?? {};
    const tag = this.call?.nextTag() ?? 0;
    return {
      send(to, a) {
        const numbers = new Float64Array(2 + a.length * a.columns);
        numbers.set([a.rows, a.columns]);
        new Dense(numbers, a.rows, a.columns, parts, 2).set(a);
        team?.runtime.send(team.members[to], tag, new Uint8Array(numbers.buffer));
      },
      async receive(from) {
        const open = (bytes: Uint8Array): Float64Array => new Float64Array(new Uint8Array(bytes).buffer);
        const numbers = (await team?.runtime.receive(team.members[from], tag, open)) as Float64Array;
        return new Dense(numbers, numbers[0], numbers[1], parts, 2);
      },
    };
  }
}

export interface SpreadFactors {
  /** It counts only on the first rank, and so does the c of `expand`. */
  r: Dense;
  expand: (c: Dense | undefined, take: (block: Dense, firstRow: number) => void) => Promise<void>;
}

/** Of a matrix whose rows are spread over the ranks. */
export async function factorTall(
  ranks: Ranks,
  sides: Matrix[],
  needsQ: boolean,
  isOneBlock = false,
): Promise<SpreadFactors> {
  const { rank, size } = ranks;
  const own = factorRows(sides, needsQ, isOneBlock);
  const up = ranks.channel(own.r.parts);
  const down = ranks.channel(own.r.parts);
  const merges: { child: number; rows: [number, number]; factors: TallFactors }[] = [];
  const parent = rank & (rank - 1);
  let { r } = own;
  for (let bit = 1; !(rank & bit) && rank + bit < size; bit *= 2) {
    const theirs = await up.receive(rank + bit);
    const factors = factorRows([stackFactors([r, theirs]).matrix], needsQ);
    merges.unshift({ child: rank + bit, rows: [r.rows, theirs.rows], factors });
    ({ r } = factors);
  }
  if (rank > 0) up.send(parent, r);
  return {
    r,
    async expand(given, take) {
      let c = rank > 0 ? await down.receive(parent) : (given as Dense);
      for (const {
        child,
        rows: [mine, theirs],
        factors,
      } of merges) {
        const both = applyQ(factors, c, mine + theirs);
        down.send(child, both.block(mine, 0));
        c = both.block(0, 0, mine);
      }
      own.expand(c, take);
    },
  };
}
