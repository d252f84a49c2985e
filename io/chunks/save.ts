// Saves a section as any format's chunks. Each rank converts and writes the chunks of one round while those of the next
// come from their owners.
import type { Call } from '../../src/comm/call.js';
import { bytesOf } from '../../src/memory/memory.js';
import { checkArguments } from '../../src/support/arguments.js';
import { product, times } from '../../src/support/lists.js';
import { withArraysFor } from '../../pgas/graph/evaluate.js';
import { type Node, scalarNode } from '../../pgas/graph/node.js';
import { reshapedNode } from '../../pgas/graph/views.js';
import { packedOn } from '../../pgas/layout/place.js';
import { slicePlace, type SliceEntry } from '../../pgas/layout/slicing.js';
import { moveAll } from '../../pgas/moves/move.js';
import { afterAgreeing, reading } from '../../pgas/moves/queue.js';
import { allocateAmong } from '../../pgas/moves/storage.js';
import { checkView, isView, textOf } from '../../pgas/moves/view.js';
import type { Section } from '../../pgas/section.js';
import { nodeOf, resultOf } from '../../pgas/tensor.js';
import { checkPath, type FileOptions, onDiskLater } from '../disk.js';
import { inTurnOn } from '../path-queue.js';
import { encoderOf, storedDescr, type StoredType } from './casts.js';
import { packerOf, type Packing } from './packing.js';
import { allEnded, Rounds, type Staging } from './rounds.js';
import type { ChunkGrid, ChunkWriter } from './store.js';
import { type Encoding, encodingOf } from './stored-types.js';

export interface SaveOptions extends FileOptions {
  /** The type in the file. By default the array's. A value that an integer type cannot hold is refused. */
  dtype?: StoredType;
}

/** @internal */
export interface Destination {
  /** The name in errors. */
  path: string;
  grid: ChunkGrid;
  /** Set if values are to be packed into an integer type. */
  packing?: Packing;
  /** The part of the grid that the section fills. By default all. */
  region?: SliceEntry[];
  /** Gives nothing on a rank that cannot write there. Rank 0 then writes for all. */
  open: () => Promise<ChunkWriter | undefined> | ChunkWriter | undefined;
}

async function drain(
  call: Call,
  section: Section,
  rounds: Rounds,
  write: (staging: Staging, from: Uint8Array) => Promise<void>,
  onProgress: FileOptions['onProgress'],
): Promise<void> {
  const { dtype, place, storage } = section;
  const memories = times(2, () => allocateAmong(call.team, rounds.bytes));
  const bytesFor = ({ inArray, offset, items }: Staging, number: number): Uint8Array =>
    bytesOf(inArray ? storage.memory : memories[number % 2], offset, items * storage.layout.itemBytes);
  const writing = times(2, () => Promise.resolve());
  try {
    for (let number = 0; number < rounds.count; number++) {
      const { own, place: target } = rounds.at(number);
      await call.everywhere(() => writing[number % 2]);
      for (const staging of own) if (staging.items > product(staging.chunk.shape)) bytesFor(staging, number).fill(0);
      if (target)
        await moveAll(
          call,
          { dtype, dst: memories[number % 2], src: storage.memory, assignments: [{ dst: target, src: place }] },
          { schedule: 'direct' },
        );
      writing[number % 2] = allEnded(own.map((staging) => write(staging, bytesFor(staging, number))));
      writing[number % 2].catch(() => {});
      onProgress?.((number + 1) / rounds.count);
    }
    await call.everywhere(() => allEnded(writing));
  } finally {
    await Promise.allSettled(writing);
    for (const memory of memories) memory.release();
  }
}

/** @internal Writes all chunks, as a step of a collective. */
export async function writeArray(
  call: Call,
  section: Section,
  { path, grid, packing, region = [], open }: Destination,
  onProgress?: FileOptions['onProgress'],
): Promise<void> {
  const { team } = call;
  const descr = grid.descr.replace('>', '<');
  const encode = packing ? packerOf(descr, section.dtype, packing) : encoderOf(descr, section.dtype);
  const { itemBytes, swap } = encodingOf(grid.descr) as Encoding;
  let writer: ChunkWriter | undefined;
  const write = ({ chunk, items }: Staging, from: Uint8Array): Promise<void> =>
    onDiskLater('written', path, () => {
      const bytes = encode ? new Uint8Array(items * itemBytes) : swap ? new Uint8Array(from) : from;
      encode?.(bytes, from);
      swap?.(Buffer.from(bytes.buffer));
      return (writer as ChunkWriter).write(chunk, bytes);
    });
  try {
    const opened = await call.everywhere(async () => !!(writer = await onDiskLater('written', path, open)));
    const rounds = new Rounds(
      team,
      grid,
      slicePlace(packedOn(0, grid.shape, 1), region),
      section,
      opened.includes(false) ? 1 : team.size,
    );
    await drain(call, section, rounds, write, onProgress);
    await call.everywhere(() => onDiskLater('written', path, () => writer?.finish()));
  } finally {
    await writer?.close();
  }
}

/** @internal What a format adds to a saver. */
export interface Format {
  name: string;
  /** How many arguments come before the options. The last of them is the data. */
  positions: number;
  keys?: string[];
  /** Checks its own arguments, and gives them as they must be equal on all ranks. */
  details?: (descr: string) => unknown;
  save: (call: Call, path: string, descr: string) => Promise<void>;
}

/** Data that has a dimension name to spare, or no axes, is one step of an appended array. This gives the axis that it lacks. */
function missingAxis({ shape }: Node, options: unknown): number | undefined {
  const { append, dimensionNames } = (options ?? {}) as { append?: number; dimensionNames?: unknown[] };
  const isStep = shape.length === 0 || dimensionNames?.length === shape.length + 1;
  return isStep && append !== undefined && Number.isInteger(append) && append >= 0 && append <= shape.length
    ? append
    : undefined;
}

/** @internal Runs a saver at once, with an array or a section as its argument number `place`. The options follow that. */
export async function withSavedData(
  name: string,
  given: IArguments,
  place: number,
  run: (args: unknown[]) => Promise<void>,
): Promise<void> {
  checkArguments(name, given, place + 2);
  const args = Array.from<unknown>(given);
  const data = args[place];
  if (isView(data)) data.storage.check(name);
  const node = typeof data === 'number' ? scalarNode(data, 'float64') : nodeOf(name, data);
  const axis = missingAxis(node, args[place + 1]);
  if (axis === undefined && isView(data)) return run(args);
  const shaped = axis === undefined ? node : reshapedNode(node, node.shape.toSpliced(axis, 0, 1));
  return withArraysFor(name, [shaped], ([array]) => run(args.with(place, resultOf(array))));
}

/** @internal What all savers do. */
export async function save(format: Format, args: unknown[]): Promise<void> {
  const { name, positions, keys = [] } = format;
  checkArguments(name, args, positions, {
    known: [...keys, 'dtype', 'onProgress'],
  });
  const path = checkPath(name, args[0] as string);
  const section = args[positions - 1] as Section;

  checkView(name, 'data', section);
  const descr = storedDescr(name, section.dtype, (args[positions] as SaveOptions | undefined)?.dtype);
  const text = `${name}(${path}, ${textOf(section)} as ${descr}${format.details ? `, ${JSON.stringify(format.details(descr))}` : ''})`;
  await inTurnOn(path, (earlier) =>
    afterAgreeing(section.storage.team, text, [reading(section)], async (call) => {
      await earlier;
      await format.save(call, path, descr);
    }),
  );
}
