// RandomAccess: table[x mod size] ^= x for a stream of random x, at most 1,024 updates ahead.
import { ArgumentError, type GlobalArray, type Team } from '../index.js';
import { checkArguments } from '../src/support/arguments.js';
import { checkChoice } from '../src/support/checks.js';
import { show } from '../src/support/format.js';
import { isPowerOfTwo } from '../src/support/integers.js';
import { streamAt, type GeneratorName, type Indices, type Stream } from './generators.js';
import { benchmarkKeys, checkRoom, ON_PROCESSOR, secondsFor, type Checked } from './measure.js';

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
const REPLAYED_AT_ONCE = 8192;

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
  const firstFingerprint = fingerprintOfTable(own);
  const ownStream = (): Stream => streamAt(generator, 4 * own.first, size);

  let done = 0;
  const seconds = await secondsFor(team, async () => {
    const stream = ownStream();
    const deadline = performance.now() + 1000 * boundSeconds;
    let batch = batchOf(LOOK_AHEAD, size);
    for (const wanted = 4 * own.entries; done < wanted && performance.now() < deadline; done += batch.indices.length) {
      if (wanted - done < LOOK_AHEAD) batch = batchOf(wanted - done, size);
      stream.draw(batch.words, batch.indices);
      await table.scatter(batch.indices, batch.values, 'xor');
    }
  });

  beforeCheck?.(table);
  // A replay cannot tell updates that were never made, or that went twice to the wrong entry. The fingerprint can.
  let fingerprint = firstFingerprint ^ fingerprintOfTable(own);
  // No rank may replay into a part that is still being read, which the clock's barrier ensures.
  const checkSeconds = await secondsFor(team, async () => (fingerprint ^= await replay(table, ownStream(), done)));
  const [updates, wrong] = await team.allreduce([done, xorIndices(own)], 'sum');
  const errors = Math.max(wrong, Number((await team.allreduce(fingerprint, 'xor')) !== 0));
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

/**
 * What a 64-bit number adds to the table's fingerprint at an entry: the xor of its halves, rotated by a hash of the entry.
 * The fingerprint is linear, so the updates must change it by their own.
 */
function markOf(words: Int32Array, at: number, entry: number): number {
  const both = words[2 * at] ^ words[2 * at + 1];
  const turn = Math.imul(entry, 0x9e3779b1) >>> 27;
  return (both << turn) | (both >>> (32 - turn));
}

function fingerprintOfTable({ words, first, entries }: OwnEntries): number {
  let fingerprint = 0;
  for (let i = 0; i < entries; i++) fingerprint ^= markOf(words, i, first + i);
  return fingerprint;
}

function fingerprintOfBatch({ words, indices }: Batch): number {
  let fingerprint = 0;
  for (let i = 0; i < indices.length; i++) fingerprint ^= markOf(words, i, indices[i]);
  return fingerprint;
}

/** Makes the same updates again, which undoes them, and gives their fingerprint. */
async function replay(table: Table, stream: Stream, count: number): Promise<number> {
  let batch = batchOf(REPLAYED_AT_ONCE, table.size);
  let fingerprint = 0;
  for (let done = 0; done < count; done += REPLAYED_AT_ONCE) {
    if (count - done < REPLAYED_AT_ONCE) batch = batchOf(count - done, table.size);
    stream.draw(batch.words, batch.indices);
    fingerprint ^= fingerprintOfBatch(batch);
    await table.scatter(batch.indices, batch.values, 'xor');
  }
  return fingerprint;
}
