// RandomAccess: table[x mod size] ^= x for a stream of random x, at most 1,024 updates ahead.
import { ArgumentError, type GlobalArray, type Team } from '../pgas/index.js';
import { checkArguments } from '../src/support/arguments.js';
import { checkChoice } from '../src/support/checks.js';
import { show } from '../src/support/format.js';
import { isPowerOfTwo } from '../src/support/integers.js';
import { times } from '../src/support/lists.js';
import { type GeneratorName, type Indices, type Stream, streamAt } from './generators.js';
import { benchmarkKeys, type Checked, checkRoom, ON_PROCESSOR, timed } from './measure.js';

export interface RandomAccessOptions extends Checked {
  /** The entries of the table, a power of two. */
  size: number;
  /** By default the shift register. */
  generator?: GeneratorName;
  /** Updates stop after this long. By default 60. */
  boundSeconds?: number;
}

export interface RandomAccessResult {
  seconds: number;
  checkSeconds: number;
  updates: number;
  gups: number;
  /** The entries that are wrong after the updates are replayed. */
  errors: number;
  passed: boolean;
}

type Table = GlobalArray<'int64'>;
const LOOK_AHEAD = 1024;

export async function randomAccess(team: Team, options: RandomAccessOptions): Promise<RandomAccessResult> {
  checkArguments('randomAccess', arguments, 1, benchmarkKeys(['size'], ['generator', 'boundSeconds']));
  const { size, generator = 'shift', boundSeconds = 60, beforeCheck } = options;
  if (!isPowerOfTwo(size))
    throw new ArgumentError(`RandomAccess needs a size that is a power of two, not ${show(size)}.`);
  checkChoice('RandomAccess: the generator', generator, ['shift', 'lcg']);
  await checkRoom(team, `RandomAccess on ${size} entries`, (8 * size) / team.size);
  const table = team.array('int64', [size], ON_PROCESSOR);
  const own = partOf(table);
  xorIndices(own);
  const firstParity = parityOf(own.words);
  const ownStream = (): Stream => streamAt(generator, 4 * own.first, size);

  let done = 0;
  const seconds = await timed(team, async () => {
    const [stream, deadline] = [ownStream(), performance.now() + 1000 * boundSeconds];
    let batch = batchOf(LOOK_AHEAD, size);
    for (const wanted = 4 * own.entries; done < wanted && performance.now() < deadline; done += batch.indices.length) {
      if (wanted - done < LOOK_AHEAD) batch = batchOf(wanted - done, size);
      stream.draw(batch.words, batch.indices);
      await table.scatter(batch.indices, batch.values, 'xor');
    }
  });

  beforeCheck?.(table);
  // A replay cannot tell updates that were never made, but the table's parity can.
  let parity = firstParity ^ parityOf(own.words);
  const checkSeconds = await timed(team, async () => (parity ^= await replay(table, ownStream(), done)));
  const [updates, wrong] = await team.allreduce([done, xorIndices(own)], 'sum');
  const errors = Math.max(wrong, Number((await team.allreduce(parity, 'xor')) !== 0));
  table.free();
  // HPCC allows 1% of wrong entries, for updates that race. Ours are atomic, so any wrong entry is a fault.
  return { seconds, checkSeconds, updates, gups: updates / seconds / 1e9, errors, passed: errors === 0 };
}

interface Batch {
  values: BigInt64Array;
  /** The same as 32-bit halves. */
  words: Int32Array;
  indices: Indices;
}

function batchOf(count: number, size: number): Batch {
  const values = new BigInt64Array(count);
  return {
    values,
    words: new Int32Array(values.buffer),
    indices: new (size > 2 ** 31 ? Float64Array : Int32Array)(count),
  };
}

interface OwnEntries {
  words: Int32Array;
  first: number;
  entries: number;
}

function partOf(table: Table): OwnEntries {
  const { buffer, byteOffset, length } = table.local.data;
  return {
    words: new Int32Array(buffer, byteOffset, 2 * length),
    first: length && table.globalIndex(0)[0],
    entries: length,
  };
}

/** Xors each entry with its index, and counts those that are then not zero. */
function xorIndices({ words, first, entries }: OwnEntries): number {
  let count = 0;
  for (let i = 0; i < entries; i++)
    if ((words[2 * i] ^= first + i) | (words[2 * i + 1] ^= (first + i) / 2 ** 32)) count++;
  return count;
}

const REPLAYED_AT_ONCE = 2 ** 11;

/** The xor of 64-bit numbers, as that of all their halves. */
function parityOf(words: Int32Array): number {
  let parity = 0;
  for (let i = 0; i < words.length; i++) parity ^= words[i];
  return parity;
}

/** Sorts a batch's updates to their owners, within `room`. A share is its values, and then its entries' places there. */
function byOwner({ words, indices }: Batch, block: number, ranks: number, room: Int32Array): Int32Array[] {
  const counts = new Int32Array(ranks);
  for (let i = 0; i < indices.length; i++) counts[(indices[i] / block) | 0]++;
  const starts = new Int32Array(ranks);
  for (let rank = 1; rank < ranks; rank++) starts[rank] = starts[rank - 1] + 3 * counts[rank - 1];
  const filled = new Int32Array(ranks);
  for (let i = 0; i < indices.length; i++) {
    const owner = (indices[i] / block) | 0;
    const at = filled[owner]++;
    room[starts[owner] + 2 * at] = words[2 * i];
    room[starts[owner] + 2 * at + 1] = words[2 * i + 1];
    room[starts[owner] + 2 * counts[owner] + at] = indices[i] - owner * block;
  }
  return times(ranks, (rank) => room.subarray(starts[rank], starts[rank] + 3 * counts[rank]));
}

/** Makes the same updates again, each by the owner of its entry, who gets it in a message. Returns their parity. */
async function replay(table: Table, stream: Stream, count: number): Promise<number> {
  const { team, memory, local } = table;
  const own = ((await team.subset([team.rank])) as Team).array('int64', local.shape, { memory });
  const step = REPLAYED_AT_ONCE * Math.min(team.size, 16);
  const room = new Int32Array(3 * step);
  const most = await team.allreduce(count, 'max');
  let [batch, parity] = [batchOf(step, table.size), 0];
  for (let done = 0; done < most; done += step) {
    if (count - done < step) batch = batchOf(Math.max(0, count - done), table.size);
    stream.draw(batch.words, batch.indices);
    parity ^= parityOf(batch.words);
    if (team.size === 1) await own.scatter(batch.indices, batch.values, 'xor');
    for (const share of team.size > 1
      ? await team.alltoall(byOwner(batch, Math.ceil(table.size / team.size), team.size, room))
      : []) {
      const updates = share.length / 3;
      await own.scatter(share.subarray(2 * updates), new BigInt64Array(share.buffer, 0, updates), 'xor');
    }
  }
  own.free();
  return parity;
}
