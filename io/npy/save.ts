// Writing a .npy file from every rank.
import { type FileHandle, open } from 'node:fs/promises';
import type { Call } from '../../src/comm/call.js';
import type { Operand } from '../../pgas/operand-types.js';
import type { Section } from '../../pgas/section.js';
import { save, type SaveOptions, withSavedData, writeArray } from '../chunks/save.js';
import type { ChunkGrid, ChunkWriter } from '../chunks/store.js';
import { type FileOptions, onDiskLater, onFirst, writeAt } from '../disk.js';
import { replaceFile } from '../replace-file.js';
import { type Checksum, dataBytesOf, gridOf, positionOf } from './contiguous.js';
import { formatHeader } from './header.js';

const FLUSH_BYTES = 2 ** 25;

function writerOn(handle: FileHandle, grid: ChunkGrid, offset: number, checksum?: Checksum): ChunkWriter {
  let unflushedBytes = 0;
  // The disk works while later chunks are gathered. The system reports a failed write only once, so its error is kept.
  let flushing = Promise.resolve();
  return {
    async write(chunk, bytes) {
      const position = positionOf(grid, chunk);
      checksum?.add(bytes, dataBytesOf(grid) - position - bytes.length);
      await writeAt(handle, bytes, offset + position);
      unflushedBytes += bytes.length;
      if (unflushedBytes < FLUSH_BYTES) return;
      unflushedBytes = 0;
      flushing = flushing.then(() => handle.datasync());
      flushing.catch(() => {});
    },
    finish: () => flushing.then(() => handle.sync()),
    close: () => flushing.catch(() => {}).then(() => handle.close()),
  };
}

interface NewFile extends FileOptions {
  /** The name in errors. */
  shown: string;
  descr: string;
  mode?: number;
  checksum?: Checksum;
}

/** @internal Fills a new file, whose name no other has. A rank that finds it at `file` writes its own chunks. */
export async function writeNew(
  call: Call,
  section: Section,
  file: string,
  { shown, descr, mode, checksum, onProgress }: NewFile,
): Promise<void> {
  const grid = gridOf({ descr, shape: [...section.shape], fortranOrder: false });
  const header = formatHeader(descr, section.shape);
  const create = async (): Promise<void> => {
    const handle = await open(file, 'wx');
    try {
      await writeAt(handle, header, 0);
      await handle.truncate(header.length + dataBytesOf(grid));
    } finally {
      await handle.close();
    }
  };
  const openOwn = async (): Promise<ChunkWriter | undefined> => {
    const handle = await (call.team.rank === 0 ? open(file, 'r+') : open(file, 'r+').catch(() => undefined));
    if (mode !== undefined && call.team.rank === 0) await handle?.chmod(mode);
    return handle && writerOn(handle, grid, header.length, checksum);
  };
  await onFirst(call, () => onDiskLater('written', shown, create));
  await writeArray(call, section, { path: shown, grid, open: openOwn }, onProgress);
}

/** Writes an array or a section as a .npy file. Until it is whole, an earlier file of that name stays as it was. Collective. */
export function saveNpy(path: string | URL, array: Operand, options?: SaveOptions): Promise<void>;
export function saveNpy(): Promise<void> {
  return withSavedData('saveNpy', arguments, 1, saveSection);
}

function saveSection(args: unknown[]): Promise<void> {
  const section = args[1] as Section;
  const onProgress = (args[2] as SaveOptions | undefined)?.onProgress;
  const write = (call: Call, shown: string, descr: string): Promise<void> =>
    replaceFile(call, shown, ({ draft, mode }) => writeNew(call, section, draft, { shown, descr, mode, onProgress }));
  return save({ name: 'saveNpy', positions: 2, save: write }, args);
}
