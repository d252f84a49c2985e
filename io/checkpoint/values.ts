// A checkpoint's values. Each rank gets back what it gave. Rank 0 alone reads and writes their files.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { crc32 } from 'node:zlib';
import type { Call } from '../../src/comm/call.js';
import { checkInteger } from '../../src/support/checks.js';
import { FileError } from '../../src/support/errors.js';
import { decode, MAX_VALUE_BYTES } from '../../src/support/values.js';
import { onDisk, onFirst } from '../disk.js';
import { type Contents, damageError, readWhole } from './folder.js';

const fileOf = (folder: string, set: string, rank: number): string =>
  join(folder, set, rank ? `values-${rank}.bin` : 'values.bin');

/** `own` is absent on a rank that gave none, which then shares rank 0's. */
export async function writeValues(
  call: Call,
  folder: string,
  set: string,
  own: Uint8Array | undefined,
): Promise<Pick<Contents, 'valuesCrc32' | 'rankValuesCrc32'>> {
  const first = (await call.combine({ value: call.team.rank ? undefined : [own] })) as Uint8Array;
  // Equal values need not have equal bytes.
  const differs = !!own && Buffer.compare(own, first) !== 0 && !isDeepStrictEqual(decode(own), decode(first));
  const sums = await call.allgather(differs ? crc32(own) : null);
  for (const [rank, sum] of sums.entries()) {
    if (rank > 0 && sum === null) continue;
    const bytes = rank ? await call.combine({ value: rank === call.team.rank ? [own] : undefined, root: 0 }) : first;
    await onFirst(call, () =>
      onDisk('written', folder, () => writeFileSync(fileOf(folder, set, rank), bytes as Uint8Array, { flush: true })),
    );
  }
  return { valuesCrc32: crc32(first), rankValuesCrc32: sums.some((sum) => sum !== null) ? sums : undefined };
}

/** With `from`, every rank gets the values of that one. */
export async function readValues(
  call: Call,
  folder: string,
  { set, valuesCrc32, rankValuesCrc32: sums }: Contents,
  from?: number,
): Promise<unknown> {
  const { rank, size } = call.team;
  if (from !== undefined) checkInteger('restore: valuesFrom', from, 0, sums && sums.length - 1);
  else if (sums && sums.length !== size)
    throw new FileError(
      `${folder} has different values for each of ${sums.length} ranks, and there are now ${size}. Restore on ${sums.length} ranks, or give every rank those of one with { valuesFrom: 0 }.`,
    );
  const fileFor = (reader: number): number => (typeof sums?.[from ?? reader] === 'number' ? (from ?? reader) : 0);
  let values: unknown;
  for (const number of new Set(call.team.members.map((_, reader) => fileFor(reader)))) {
    const bytes = await onFirst(call, () => readWhole(fileOf(folder, set, number), MAX_VALUE_BYTES));
    if (crc32(bytes) !== (sums?.[number] ?? valuesCrc32))
      throw damageError(folder, 'the checksum of its values does not match');
    if (number === fileFor(rank)) values = decode(bytes);
  }
  return values;
}
