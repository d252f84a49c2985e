// Writing a region of a Zarr array, or extending it. Only the chunks that the data touches are read or written.
import { existsSync, renameSync, rmSync } from 'node:fs';
import { basename, join } from 'node:path';
import type { Call } from '../../src/comm/call.js';
import { newDraftFolder, syncPath } from '../../src/support/atomic-file.js';
import { show } from '../../src/support/format.js';
import { product, sameList } from '../../src/support/lists.js';
import type { Section } from '../../pgas/section.js';
import { checkGrid } from '../chunks/load.js';
import { PACKING_ATTRIBUTES } from '../chunks/packing.js';
import { checkFirstPart, packingOfPart, type PartOptions, placeOfPart } from '../chunks/parts.js';
import { paste } from '../chunks/paste.js';
import { writeArray } from '../chunks/save.js';
import type { Chunk, ChunkWriter } from '../chunks/store.js';
import { itemBytesIn } from '../chunks/stored-types.js';
import { type FileOptions, writingOnFirst } from '../disk.js';
import { attributesOf, describedBy, packingAt, withStoredFills } from './attributes.js';
import { Chunks } from './chunks.js';
import { CODECS, writeEncoded } from './codecs.js';
import { storeFolderOf, previousOf, updateCopies, writeFiles } from './folders.js';
import type { Json } from './json.js';
import { readableArrayOf } from './load.js';
import { arrayOf, checkUnderstood, type Node, nodeAt, type ZarrArray } from './metadata.js';
import { commitChunks, flatNameOf, settle } from './pending.js';
import { FOLDERS } from './store.js';

export interface PartRequest extends FileOptions {
  part: PartOptions;
  attributes: Json;
  dimensionNames?: readonly string[];
  /** The type to store, if the caller named one. */
  wanted?: string;
}

function writerIn(draft: string, folder: string, array: ZarrArray): ChunkWriter {
  const { chunkShape, keyOf, codecs, descr } = array;
  const earlier = new Chunks(FOLDERS, folder, array);
  async function completed(chunk: Chunk, piece: Uint8Array): Promise<Uint8Array> {
    if (sameList(chunk.shape, chunkShape)) return piece;
    const whole = new Uint8Array(product(chunkShape) * itemBytesIn(descr));
    await earlier.read(chunk, whole);
    const start = chunk.start.map((first, axis) => first % chunkShape[axis]);
    paste(whole, array, { ...chunk, start }, piece);
    return whole;
  }
  return {
    async write(chunk, bytes) {
      const key = keyOf(chunk.start.map((first, axis) => Math.floor(first / chunkShape[axis])));
      await writeEncoded(join(draft, flatNameOf(key)), await completed(chunk, bytes), itemBytesIn(descr), codecs);
    },
    finish: async () => {},
    close: () => {},
  };
}

function writableArrayOf(path: string, node: Node): ZarrArray {
  checkUnderstood(node);
  const array = readableArrayOf(path, node);
  checkGrid(path, array);
  const obstacle = array.shards ? 'shards' : array.codecs.find(({ name }) => !CODECS.get(name)?.encode)?.name;
  if (obstacle) throw new Error(`it uses ${obstacle}, which can only be read. Load it and save it whole first`);
  return array;
}

/** The metadata with another shape and more attributes, by the names of its files. */
function filesAfter(node: Node, shape: number[], descr: string, given: Json): Record<string, Json> {
  const own = { [basename(node.file)]: { ...node.json, shape } };
  if (Object.keys(given).length === 0) return own;
  const attributes = { ...attributesOf(node), ...withStoredFills(given, descr, node.format) };
  return node.format === 2 ? { '.zattrs': attributes, ...own } : { 'zarr.json': { ...node.json, shape, attributes } };
}

function checkDimensionNames(stored?: (string | null)[], given?: readonly string[]): void {
  if (!stored || !given) return;
  if (stored.length === given.length && stored.every((name, axis) => name === null || name === given[axis])) return;
  throw new Error(
    `its dimensions are ${show(stored)}, and those of the data ${show(given)}. Permute the data into that order, or choose another name`,
  );
}

/** Gives false, and does nothing, if there is no array yet to append to. */
export async function savedPart(call: Call, path: string, section: Section, request: PartRequest): Promise<boolean> {
  const { part, attributes, wanted, onProgress } = request;
  const onRankZero = writingOnFirst(call, path);
  const plan = await onRankZero(() => {
    const folder = storeFolderOf(path);
    const { target } = folder;
    if (!existsSync(target) && existsSync(previousOf(target))) renameSync(previousOf(target), target);
    const node = FOLDERS.isFolder(target) ? nodeAt(target) : undefined;
    if (!node?.isArray) return checkFirstPart('saveZarr', section.shape, part);
    const { shape: stored, descr } = writableArrayOf(path, node);
    checkDimensionNames(describedBy(node).dimensionNames, request.dimensionNames);
    const { shape, region } = placeOfPart('saveZarr', stored, section.shape, part);
    const describesValues = PACKING_ATTRIBUTES.some((name) => name in attributes);
    const packing = packingOfPart('saveZarr', descr, describesValues ? undefined : packingAt(node, descr), {
      dtype: section.dtype,
      wanted,
    });
    const { format, file, json } = node;
    const isChanged = !sameList(shape, stored) || Object.keys(attributes).length > 0;
    const files = isChanged ? filesAfter(node, shape, descr, attributes) : undefined;
    settle(target);
    return {
      folder,
      draft: newDraftFolder(target),
      region,
      packing,
      files,
      identity: FOLDERS.identityOf(file),
      after: { format, file, json: { ...json, shape } },
    };
  });
  if (!plan) return false;
  const { folder, draft, region, packing, files, identity, after } = plan;
  try {
    const array = arrayOf(after);
    const open = (): ChunkWriter | undefined =>
      call.team.rank === 0 || existsSync(draft) ? writerIn(draft, folder.target, array) : undefined;
    await writeArray(
      call,
      section,
      { path, grid: { ...array, padded: false, clipped: true }, region, packing, open },
      onProgress,
    );
    await onRankZero(() => {
      if (FOLDERS.identityOf(after.file) !== identity)
        throw new Error('another program changed it meanwhile. Save again');
      commitChunks(folder.target, draft);
      if (!files) return;
      writeFiles(folder.target, files);
      syncPath(folder.target);
      updateCopies(folder, after.format, files);
    });
  } finally {
    if (call.team.rank === 0) rmSync(draft, { recursive: true, force: true });
  }
  return true;
}
