// Saving and restoring sets of arrays.
import { closeSync, openSync } from 'node:fs';
import { join } from 'node:path';
import type { Call } from '../../src/comm/call.js';
import { checkArguments } from '../../src/support/arguments.js';
import { ArgumentError } from '../../src/support/errors.js';
import { show } from '../../src/support/format.js';
import { product } from '../../src/support/lists.js';
import { encode } from '../../src/support/values.js';
import type { AnyArray, GlobalArray } from '../../pgas/global-array.js';
import { cyclic, type Distribution } from '../../pgas/layout/distribution.js';
import type { Dtype } from '../../pgas/layout/dtypes.js';
import { layoutFrom, plainLayout } from '../../pgas/layout/plain.js';
import { currentWorld } from '../../pgas/moves/current-world.js';
import { afterAgreeing, reading } from '../../pgas/moves/queue.js';
import { checkView } from '../../pgas/moves/view.js';
import type { Team } from '../../pgas/team.js';
import { checkTeam, readArray } from '../chunks/load.js';
import { DESCRS } from '../chunks/stored-types.js';
import { checkPath, onDisk, onFirst, readFully, writingOnFirst } from '../disk.js';
import { Checksum } from '../npy/contiguous.js';
import { formatHeader } from '../npy/header.js';
import { openNpy } from '../npy/load.js';
import { writeNew } from '../npy/save.js';
import { inTurnOn, savesOf } from '../path-queue.js';
import {
  beginSet,
  commitSet,
  damageError,
  readManifest,
  removeOldSets,
  retireSet,
  type Contents,
  type Entry,
} from './folder.js';
import { readValues, writeValues } from './values.js';

export interface Checkpoint<Values = unknown> {
  arrays: Record<string, GlobalArray>;
  /** Plain data, as `send` takes it. Each rank gets its own back, or rank 0's if it gave none. */
  values: Values;
}

interface Restored<Values> extends Checkpoint<Values> {
  arrays: Record<string, AnyArray>;
}

export interface RestoreOptions {
  /** By array name. Otherwise an array keeps its owners, or on another number of ranks its kind of distribution. */
  dist?: Record<string, readonly Distribution[]>;
  /** Gives every rank the values that this one saved. Values that differed between ranks need it on another number of ranks. */
  valuesFrom?: number;
}

const MAX_ARRAYS = 4096;
const MAX_NAME_LENGTH = 256;

function portableDistribution({ layout }: GlobalArray): Distribution[] {
  return layout.axes.map(({ over }) => {
    const [given] = over?.distribution.recipe ?? ['*'];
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
  const bytes = values === undefined && team.rank > 0 ? undefined : encode(values);

  await inTurnOn(path, (earlier) =>
    afterAgreeing(
      team,
      `checkpoint(${path}, ${show(named.map(([name]) => name))})`,
      Object.values(arrays).map(reading),
      async (call) => {
        await earlier;
        const write = writingOnFirst(call, path);
        const set = await write(() => beginSet(path));
        const entries: Entry[] = [];
        try {
          for (const [i, [name, array]] of named.entries()) {
            const { dtype, shape, layout } = array;
            const checksum = new Checksum();
            await writeNew(call, array, join(path, set, `${i}.npy`), { shown: path, descr: DESCRS[dtype], checksum });
            const { crc } = await checksum.total(call);
            entries.push({
              name,
              dtype,
              shape,
              dist: portableDistribution(array),
              shadow: layout.axes.map(({ shadow }) => (shadow[0] === shadow[1] ? shadow[0] : shadow)),
              layout: plainLayout(layout),
              halfAxis: array.storage.halfAxis,
              crc32: crc,
            });
          }
          const sums = await writeValues(call, path, set, bytes);
          await write(() => commitSet(path, { set, arrays: entries, ...sums }));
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
  if (!found.equals(expected)) throw damageError(folder, `the header of the array ${show(name)} has changed`);
}

async function readSet(
  team: Team,
  call: Call,
  folder: string,
  contents: Contents,
  { dist = {}, valuesFrom }: RestoreOptions,
): Promise<Restored<unknown>> {
  const { set, arrays: entries } = contents;
  const unknown = Object.keys(dist).find((name) => !entries.some((entry) => entry.name === name));
  if (unknown !== undefined)
    throw new ArgumentError(
      `restore: dist names ${show(unknown)}, but the checkpoint's arrays are ${show(entries.map(({ name }) => name))}.`,
    );
  const values = await readValues(call, folder, contents, valuesFrom);
  const arrays: [string, AnyArray][] = [];
  for (const [i, entry] of entries.entries()) {
    const file = join(folder, set, `${i}.npy`);
    const chosen = Object.hasOwn(dist, entry.name) ? dist[entry.name] : entry.dist;
    const asBefore =
      chosen === entry.dist && product(entry.layout?.grid ?? [0]) === team.size ? entry.layout : undefined;
    await onFirst(call, () => checkHeader(folder, file, entry));
    const checksum = new Checksum();
    const array = await readArray(team, call, 'restore', file, () => openNpy(file, checksum), {
      dtype: entry.dtype as Dtype,
      dist: chosen,
      owners: asBefore && layoutFrom(asBefore, entry.dtype as Dtype, team),
      shadow: entry.shadow,
    });
    const { crc } = await checksum.total(call);
    if (crc !== entry.crc32) throw damageError(folder, `the checksum of the array ${show(entry.name)} does not match`);
    array.storage.halfAxis = entry.halfAxis;
    arrays.push([entry.name, array as AnyArray]);
  }
  return { arrays: Object.fromEntries(arrays), values };
}

/** The arrays and values of the folder's checkpoint, on any number of ranks. With none there, the error's `code` is `'ENOENT'`. Collective. */
export async function restore<Values = unknown>(
  team: Team,
  folder: string | URL,
  options: RestoreOptions = {},
): Promise<Restored<Values>> {
  checkArguments('restore', arguments, 2, { known: ['dist', 'valuesFrom'] });
  checkTeam('restore', team);
  const { dist = {}, valuesFrom } = options;
  const path = checkPath('restore', folder);
  const earlier = savesOf(path);
  return afterAgreeing(team, `restore(${path}, ${JSON.stringify({ dist, valuesFrom })})`, [], async (call) => {
    await earlier;
    const current = (): Promise<Contents> => onFirst(call, () => readManifest(path));
    for (;;) {
      const contents = await current();
      try {
        return (await readSet(team, call, path, contents, { dist, valuesFrom })) as Restored<Values>;
      } catch (error) {
        if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error;
        // Another job may have replaced the set meanwhile.
        if ((await current()).set === contents.set) throw damageError(path, 'one of its files is missing');
      }
    }
  });
}
