// Loads an array from any format's chunks. Each rank reads and converts the chunks of the next round while those of this one
// travel to their owners.
import type { Call } from '../../src/comm/call.js';
import { chooseDevice } from '../../src/device/devices.js';
import { expectUse } from '../../src/memory/arena.js';
import { bytesOf, type DeviceName, type Memory } from '../../src/memory/memory.js';
import { checkFree } from '../../src/memory/pressure.js';
import { checkArguments } from '../../src/support/arguments.js';
import { checkChoice } from '../../src/support/checks.js';
import { ArgumentError, FileError } from '../../src/support/errors.js';
import { formatBytes, formatShape, show } from '../../src/support/format.js';
import { product, times } from '../../src/support/lists.js';
import { GlobalArray, type AnyArray } from '../../pgas/global-array.js';
import type { Distribution } from '../../pgas/layout/distribution.js';
import { checkDtype, type Dtype } from '../../pgas/layout/dtypes.js';
import type { Layout } from '../../pgas/layout/layout.js';
import { packedOn, shapeOf } from '../../pgas/layout/place.js';
import { MAX_DIMENSIONS } from '../../pgas/layout/shape.js';
import { slicePlace, type SliceEntry } from '../../pgas/layout/slicing.js';
import { alignedLayout, layoutOf, type ShadowWidth } from '../../pgas/layout/templates.js';
import { moveAll } from '../../pgas/moves/move.js';
import { afterAgreeing } from '../../pgas/moves/queue.js';
import { allocateAmong, Storage } from '../../pgas/moves/storage.js';
import type { Team } from '../../pgas/team.js';
import { checkPath, onDisk, onDiskLater, type FileOptions } from '../disk.js';
import { savesOf } from '../path-queue.js';
import { decoderOf } from './casts.js';
import { unpackedType, unpackerOf, type Packing } from './packing.js';
import { allEnded, Rounds, type Staging } from './rounds.js';
import { withSpareBytes } from './spare.js';
import { MAX_CHUNK_BYTES, type ChunkGrid, type ChunkReader } from './store.js';
import { encodingOf, itemBytesIn, type Encoding } from './stored-types.js';

export interface LoadOptions extends FileOptions {
  /** One distribution an axis of the result. By default blocks along the first. */
  dist?: readonly Distribution[];
  shadow?: number | readonly ShadowWidth[];
  /** The result's type. By default the file's, with integers widened to int32 or int64. */
  dtype?: Dtype;
  /** With `false`, values load as they are stored, whatever attributes such as `scale_factor` and `_FillValue` say. */
  decode?: boolean;
  /** The part to load, with the entries that `slice` takes. */
  region?: readonly SliceEntry[];
  /** By default PANARRAY_DEVICE, or else the processor. */
  device?: DeviceName;
}

/** What a loader gives for these options. */
export type Loaded<Options> = Options extends { dtype: infer D extends Dtype } ? GlobalArray<D> : AnyArray;

const LOAD_KEYS = ['dist', 'shadow', 'dtype', 'decode', 'region', 'device', 'onProgress'];

/** @internal */
export function checkTeam(call: string, team: Team): void {
  if (typeof team?.template !== 'function')
    throw new ArgumentError(`${call} needs a team first, such as the world, not ${show(team)}.`);
}

/** @internal */
export function checkGrid(path: string, { shape, descr, chunkShape }: ChunkGrid): void {
  const chunkBytes = product(chunkShape) * itemBytesIn(descr);
  if (shape.length > MAX_DIMENSIONS)
    throw new FileError(
      `${path} has ${shape.length} dimensions, over the limit of ${MAX_DIMENSIONS}. Reshape it before saving.`,
    );
  if (chunkBytes > MAX_CHUNK_BYTES)
    throw new FileError(
      `${path} has chunks of ${formatShape(chunkShape)}, which is ${formatBytes(chunkBytes)}, over the limit of ${formatBytes(MAX_CHUNK_BYTES)}. Save it in smaller chunks.`,
    );
}

/** Runs `use` with this rank's reader if it has one, rank 0's grid, and the number of ranks that may read. */
async function withReaders<T>(
  call: Call,
  path: string,
  open: () => Promise<ChunkReader>,
  decodes: boolean,
  use: (reader: ChunkReader | undefined, grid: ChunkGrid & { packing?: Packing }, workers: number) => Promise<T>,
): Promise<T> {
  let reader: ChunkReader | undefined;
  try {
    const opened = await call.everywhere(async () => {
      const opening = onDiskLater('read', path, open);
      // Where only rank 0 sees the file, it reads for all.
      reader = await (call.team.rank === 0 ? opening : opening.catch(() => undefined));
      if (!reader) return undefined;
      const { shape, descr, chunkShape, order, padded, identity, sequential } = reader;
      const packing = decodes && call.team.rank === 0 ? onDisk('read', path, () => reader?.packing?.()) : undefined;
      return {
        grid: { shape, descr, chunkShape, order, padded, packing },
        identity: sequential ? undefined : identity,
      };
    });
    const { grid, identity } = opened[0] as NonNullable<(typeof opened)[0]>;
    const isShared = identity !== undefined && opened.every((one) => one?.identity === identity);
    checkGrid(path, grid);
    return await use(reader, grid, isShared ? call.team.size : 1);
  } finally {
    await reader?.close();
  }
}

async function fill(
  call: Call,
  array: GlobalArray,
  rounds: Rounds,
  read: (staging: Staging, to: Uint8Array) => Promise<void>,
  onProgress: FileOptions['onProgress'],
): Promise<void> {
  const { dtype, layout, place, storage } = array;
  const memories = times(2, () => allocateAmong(call.team, rounds.bytes));
  const begin = (number: number): { source?: typeof place; memory: Memory; reading: Promise<void> } => {
    const round = rounds.at(number);
    const memory = memories[number % 2];
    const bytesFor = ({ inArray, offset, items }: Staging): Uint8Array =>
      bytesOf(inArray ? storage.memory : memory, offset, items * layout.itemBytes);
    const reading = allEnded(round.own.map((staging) => read(staging, bytesFor(staging))));
    reading.catch(() => {});
    return { source: round.place, memory, reading };
  };
  let next = begin(0);
  try {
    for (let number = 0; number < rounds.count; number++) {
      const { source, memory, reading } = next;
      next = begin(number + 1);
      await call.everywhere(() => reading);
      if (source)
        await moveAll(
          call,
          { dtype, dst: storage.memory, src: memory, assignments: [{ dst: place, src: source }] },
          { schedule: 'direct' },
        );
      onProgress?.((number + 1) / rounds.count);
    }
    // The array is new, so nothing else makes a one-sided call wait until its owner has the data.
    await call.combine();
  } finally {
    await next.reading.catch(() => {});
    for (const memory of memories) memory.release();
  }
}

/** @internal A new array, as a step of a collective. `owners` take the place of `dist`. */
export function readArray(
  team: Team,
  call: Call,
  name: string,
  path: string,
  open: () => Promise<ChunkReader>,
  options: LoadOptions & { owners?: Layout },
): Promise<GlobalArray> {
  return withReaders(call, path, open, options.decode !== false, async (reader, grid, workers) => {
    const stored = encodingOf(grid.descr) as Encoding;
    const { descr, packing } = grid;
    const { dist, owners, shadow, region: entries = [], onProgress } = options;
    const dtype = options.dtype ?? (packing ? unpackedType(descr, packing) : stored.dtype);
    const decode = packing ? unpackerOf(name, dtype, descr, packing) : decoderOf(name, dtype, descr);
    const region = slicePlace(packedOn(0, grid.shape, 1), [...entries], `${name}: region`);
    const shape = shapeOf(region);
    const template = owners ?? layoutOf(team, dtype, shape, dist ?? shape.map((_, axis) => (axis ? '*' : 'block')));
    const layout = alignedLayout(template, dtype, { shadow });
    const device = chooseDevice(name, options.device);
    const arrayName = String(call.nextTag());
    let array!: GlobalArray;
    await call.everywhere(() => {
      checkFree(
        `Reading the chunks of ${path}`,
        4 * product(grid.chunkShape) * Math.max(stored.itemBytes, layout.itemBytes),
      );
      array = new GlobalArray(Storage.create(team, layout, device, arrayName));
    });
    const read = ({ chunk, items }: Staging, to: Uint8Array): Promise<void> =>
      onDiskLater('read', path, async () => {
        const { read: readChunk } = reader as ChunkReader;
        if (!decode) return readChunk(chunk, to);
        await withSpareBytes(items * stored.itemBytes, (bytes) =>
          readChunk(chunk, bytes).then(() => decode(to, bytes)),
        );
      });
    try {
      const rounds = new Rounds(team, grid, region, array, workers);
      expectUse(array.storage.memory, layout.ownBytes);
      await fill(call, array, rounds, read, onProgress);
    } catch (error) {
      array.free();
      throw error;
    }
    return array;
  });
}

/** @internal What a format adds to a loader. */
export interface Format {
  name: string;
  /** How many arguments come before the options, and the options of its own. */
  positions: number;
  keys?: string[];
  required?: string[];
  /** Checks its own arguments, and gives them as they must be equal on all ranks. */
  details?: () => unknown;
  load: (
    path: string,
    read: (open: () => Promise<ChunkReader>) => Promise<GlobalArray>,
    call: Call,
  ) => Promise<GlobalArray>;
}

/** @internal What all loaders do. */
export async function load<Options>(format: Format, args: IArguments): Promise<Loaded<Options>> {
  const { name, positions, keys = [], required } = format;
  checkArguments(name, args, positions, { known: [...keys, ...LOAD_KEYS], required });
  const team = args[0] as Team;
  const options = { ...(args[positions] as LoadOptions) };
  checkTeam(name, team);
  const path = checkPath(name, args[1] as string);
  const { dist, shadow, dtype, decode, region, device } = options;
  if (decode !== undefined) checkChoice(`${name}: decode`, decode, [true, false]);
  if (dtype !== undefined) checkDtype(name, dtype);
  if (region !== undefined && !Array.isArray(region))
    throw new ArgumentError(`${name}: region must be a list with one entry an axis, not ${show(region)}.`);
  const text = `${name}(${path}, ${JSON.stringify({ dist, shadow, dtype, decode, region, device, of: format.details?.() })})`;
  const earlier = savesOf(path);
  const array = await afterAgreeing(team, text, [], async (call) => {
    await earlier;
    return format.load(path, (open) => readArray(team, call, name, path, open, options), call);
  });
  return array as Loaded<Options>;
}
