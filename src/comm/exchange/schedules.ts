// All-to-all schedules. Each is a pure function from (size, rank) to rounds, and delivers the same blocks.
import { divisors, isPowerOfTwo } from '../../support/integers.js';
import { times } from '../../support/lists.js';
import type { Hop, Round } from '../../transport/relay.js';

export const SCHEDULES = ['direct', 'two-stage', 'hypercube'] as const;
export type ScheduleName = (typeof SCHEDULES)[number];

/** Each block goes straight to its owner, `partners` at a time (AccFFT). Fewest bytes; best for large blocks. */
export function direct(size: number, rank: number, partners = 1): Round[] {
  const hop = (distance: number): Hop => {
    const to = (rank + distance) % size;
    return { to, from: (rank + size - distance) % size, blocks: [[rank, to]] };
  };
  return times(Math.ceil((size - 1) / partners), (round) =>
    times(Math.min(partners, size - 1 - round * partners), (i) => hop(round * partners + i + 1)),
  );
}

/** Ranks in rows of `width`. `order` lists them row by row. */
export interface RankGrid {
  width: number;
  order?: number[];
}

/** Rows are hosts where all hosts hold equally many ranks, and otherwise the grid is as square as the size allows. */
export function rankGrid(size: number, hosts?: readonly string[]): RankGrid {
  const width = divisors(size).find((d) => d * d >= size) as number;
  const names = [...new Set(hosts)];
  if (!hosts || names.length === 1 || names.length === size) return { width };
  const rows = names.map((name) => hosts.flatMap((host, rank) => (host === name ? [rank] : [])));
  return { width: rows.every((row) => row.length === rows[0].length) ? rows[0].length : width, order: rows.flat() };
}

/**
 * Along the rows of an a×b grid, then along its columns (Bowman and Roberts): a + b − 2 messages a rank, and nearly
 * twice the bytes. Best when a block costs less than a message does.
 */
export function twoStage(size: number, rank: number, { width, order }: RankGrid = rankGrid(size)): Round[] {
  const height = size / width;
  const position = order ? order.indexOf(rank) : rank;
  const row = Math.floor(position / width);
  const column = position % width;
  const at = (r: number, c: number): number => {
    const index = ((r + height) % height) * width + ((c + width) % width);
    return order ? order[index] : index;
  };
  const alongRow = times(width - 1, (i): Hop => ({
    to: at(row, column + i + 1),
    from: at(row, column - i - 1),
    blocks: times(height, (r) => [rank, at(r, column + i + 1)]),
  }));
  const alongColumn = times(height - 1, (i): Hop => ({
    to: at(row + i + 1, column),
    from: at(row - i - 1, column),
    blocks: times(width, (c) => [at(row, c), at(row + i + 1, column)]),
  }));
  return [alongRow, alongColumn].filter((round) => round.length > 0);
}

/** Edelman's table: for each of 2^(d−1) rounds and d links, the source-xor-destination of the block that crosses. */
export function edelmanTable(d: number): number[][] {
  return times(d ? 2 ** (d - 1) : 0, (round) =>
    times(d, (link) => {
      const odd = (2 * round + 1) ^ (link < d - 1 ? 2 << link : 0);
      // Exchanging bit 0, which is set, with the link's bit changes nothing if that is set too.
      return (odd >> link) & 1 ? odd : odd ^ 1 ^ (1 << link);
    }),
  );
}

/** For a power of two (Edelman): only d links a rank, each busy in every round. It wins where links are few and equal. */
export function hypercube(size: number, rank: number): Round[] {
  const crossed = new Int32Array(size);
  return edelmanTable(Math.log2(size)).map((row) =>
    row.map((relative, link): Hop => {
      const source = rank ^ crossed[relative];
      crossed[relative] |= 1 << link;
      return { to: rank ^ (1 << link), from: rank ^ (1 << link), blocks: [[source, source ^ relative]] };
    }),
  );
}

/** Bruck's schedule, in ⌈log2 size⌉ rounds: round k moves each block 2^k ranks on, if its distance has that bit. */
export function doubling(size: number, rank: number): Round[] {
  return times(Math.ceil(Math.log2(size)), (k) => {
    const blocks = times(size, (distance) => distance)
      .filter((distance) => (distance >> k) & 1)
      .map((distance): [number, number] => {
        const source = (rank + size - (distance % 2 ** k)) % size;
        return [source, (source + distance) % size];
      });
    return [{ to: (rank + 2 ** k) % size, from: (rank + size - 2 ** k) % size, blocks }];
  });
}

/** A hypercube needs a power of two; other sizes run the two-stage schedule in its place. */
export function roundsOf(name: ScheduleName, size: number, rank: number, grid?: RankGrid): Round[] {
  if (name === 'direct') return direct(size, rank, Math.max(1, size - 1));
  return name === 'hypercube' && isPowerOfTwo(size) ? hypercube(size, rank) : twoStage(size, rank, grid);
}
