// Saving and restoring sets of arrays.
import { closeSync, openSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import type { Call } from '../../../src/comm/call.js';
import { checkArguments } from '../../../src/support/arguments.js';
import { ArgumentError } from '../../../src/support/errors.js';
import { show } from '../../../src/support/format.js';
import { decode, encode, MAX_VALUE_BYTES } from '../../../src/support/values.js';
import type { AnyArray, GlobalArray, Team } from '../../classes.js';
import { cyclic, type Distribution } from '../../layout/distribution.js';
import type { Dtype } from '../../layout/dtypes.js';
import { currentWorld } from '../../moves/current-world.js';
import { afterAgreeing } from '../../moves/turns.js';
import { checkView } from '../../moves/view.js';
import { checkTeam, readArray } from '../chunks/load.js';
import { DESCRS } from '../chunks/stored-types.js';
import { checkPath, onDisk, onFirst, readFully } from '../disk.js';
import { Checksum } from '../npy/contiguous.js';
import { formatHeader } from '../npy/header.js';
import { openNpy } from '../npy/load.js';
import { writeNew } from '../npy/save.js';
import { inTurnOn, savesOf } from '../turns.js';
import {
  beginSet,
  commitSet,
  type Contents,
  damaged,
  type Entry,
  readManifest,
  readWhole,
  removeOldSets,
  retireSet,
} from './folder.js';

export interface Checkpoint<Values = unknown> {
  arrays: Record<string, GlobalArray>;
  /** Plain data, as `send` takes it. Rank 0's is kept. */
  values: Values;
}

interface Restored<Values> extends Checkpoint<Values> {
  arrays: Record<string, AnyArray>;
}

export interface RestoreOptions {
  /** By array name. Otherwise an array keeps its shadows and its kind of distribution, on the ranks that there are now. */
  dist?: Record<string, readonly Distribution[]>;
}

const [MAX_ARRAYS, MAX_NAME_LENGTH] = [4096, 256];

function portableDistribution({ layout }: GlobalArray): Distribution[] {
  return layout.axes.map(({ over }) => {
    const [given] = over?.dealing.recipe ?? ['*'];
    return typeof given === 'string' ? given : given.kind === 'cyclic' ? cyclic(given.width) : 'block';
  });
}

/** Saves arrays and values as one set: after a crash the folder holds this set or the one before, whole. Collective. */
export async function checkpoint(folder: string | URL, state: Partial<Checkpoint> & { team?: Team }): Promise<void> {
  checkArguments('checkpoint', arguments, 1, { known: ['arrays', 'values', 'team'], required: [] });
  const { arrays = {}, values, team: given } = state;
  if (state.arrays === undefined && values === undefined)
    throw new ArgumentError('checkpoint: there is nothing to save. Give { arrays: { u, v } }, values, or both.');
  const path = checkPath('checkpoint', folder);
  const named = Object.entries(arrays ?? {});
  const isRecord = /^\[object (Object|Module)\]$/.test(Object.prototype.toString.call(arrays));
  if (!isRecord || named.length > MAX_ARRAYS || named.some(([name]) => name.length > MAX_NAME_LENGTH)) {
    throw new ArgumentError(
      `checkpoint: arrays must be an object such as { u, v }, with at most ${MAX_ARRAYS} names of up to ${MAX_NAME_LENGTH} characters.`,
    );
  }
  for (const [name, array] of named) checkView('checkpoint', `array ${show(name)}`, array);
  const team = given ?? named[0]?.[1].storage.team ?? currentWorld('checkpoint');
  if (named.some(([, array]) => array.array !== array || array.team !== team))
    throw new ArgumentError('checkpoint: give whole arrays, all of one team.');
  const bytes = encode(values);

  await inTurnOn(path, (earlier) =>
    afterAgreeing(
      team,
      `checkpoint(${path}, ${show(named.map(([name]) => name))})`,
      Object.values(arrays),
      async (call) => {
        await earlier;
        const write = <T>(work: () => T): Promise<T> => onFirst(call, () => onDisk('written', path, work));
        const set = await write(() => beginSet(path));
        const contents: Contents = { set, arrays: [], valuesCrc32: crc32(bytes) };
        try {
          for (const [i, [name, array]] of named.entries()) {
            const { dtype, shape, layout } = array;
            const checksum = new Checksum();
            await writeNew(call, array, join(path, set, `${i}.npy`), { shown: path, descr: DESCRS[dtype], checksum });
            const { crc } = await checksum.total(call);
            contents.arrays.push({
              name,
              dtype,
              shape,
              dist: portableDistribution(array),
              shadow: layout.axes.map(({ shadow }) => (shadow[0] === shadow[1] ? shadow[0] : shadow)),
              crc32: crc,
            });
          }
          await write(() => {
            writeFileSync(join(path, set, 'values.bin'), bytes, { flush: true });
            commitSet(path, contents);
          });
        } catch (error) {
          try {
            if (team.rank === 0) retireSet(path, set);
          } catch {
            // The next checkpoint removes it, and the first error says more.
          }
          throw error;
        }
        await write(() => removeOldSets(path));
      },
    ),
  );
}

/** The checksum covers an array's data, and the manifest tells what each byte of its header must be. */
function checkHeader(folder: string, file: string, { name, dtype, shape }: Entry): void {
  const expected = formatHeader(DESCRS[dtype as Dtype], shape);
  const found = Buffer.alloc(expected.length);
  onDisk('read', file, () => {
    const fd = openSync(file, 'r');
    try {
      readFully(fd, found, 0);
    } finally {
      closeSync(fd);
    }
  });
  if (!found.equals(expected)) throw damaged(folder, `the header of the array ${show(name)} has changed`);
}

async function readSet(
  team: Team,
  call: Call,
  folder: string,
  { set, arrays: entries, valuesCrc32 }: Contents,
  dist: NonNullable<RestoreOptions['dist']>,
): Promise<Restored<unknown>> {
  const unknown = Object.keys(dist).find((name) => !entries.some((entry) => entry.name === name));
  if (unknown !== undefined)
    throw new ArgumentError(
      `restore: dist names ${show(unknown)}, but the checkpoint's arrays are ${show(entries.map(({ name }) => name))}.`,
    );
  const bytes = await onFirst(call, () => readWhole(join(folder, set, 'values.bin'), MAX_VALUE_BYTES));
  if (crc32(bytes) !== valuesCrc32) throw damaged(folder, 'the checksum of its values does not match');
  const arrays: [string, AnyArray][] = [];
  for (const [i, entry] of entries.entries()) {
    const file = join(folder, set, `${i}.npy`);
    const chosen = Object.hasOwn(dist, entry.name) ? dist[entry.name] : entry.dist;
    await onFirst(call, () => checkHeader(folder, file, entry));
    const checksum = new Checksum();
    const array = await readArray(team, call, 'restore', file, () => openNpy(file, checksum), {
      dist: chosen,
      shadow: entry.shadow,
    });
    const { crc } = await checksum.total(call);
    if (crc !== entry.crc32) throw damaged(folder, `the checksum of the array ${show(entry.name)} does not match`);
    arrays.push([entry.name, array as AnyArray]);
  }
  return { arrays: Object.fromEntries(arrays), values: decode(bytes) };
}

/** The arrays and values of the folder's checkpoint, on any number of ranks. With none there, the error's `code` is `'ENOENT'`. Collective. */
export async function restore<Values = unknown>(
  team: Team,
  folder: string | URL,
  options: RestoreOptions = {},
): Promise<Restored<Values>> {
  checkArguments('restore', arguments, 2, { known: ['dist'] });
  checkTeam('restore', team);
  const { dist = {} } = options;
  const path = checkPath('restore', folder);
  const earlier = savesOf(path);
  return afterAgreeing(team, `restore(${path}, ${JSON.stringify(dist)})`, [], async (call) => {
    await earlier;
    const current = (): Promise<Contents> => onFirst(call, () => readManifest(path));
    for (;;) {
      const contents = await current();
      try {
        return (await readSet(team, call, path, contents, dist)) as Restored<Values>;
      } catch (error) {
        if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error;
        // Another job may have replaced the set meanwhile.
        if ((await current()).set === contents.set) throw damaged(path, 'one of its files is missing');
      }
    }
  });
}
