// One version of a published array, as a Zarr 3 group that holds one array.
import { itemBytesOf } from '../../memory/items.js';
import { product } from '../../support/lists.js';
import { blockAt, blockShapeOf, rangesOver } from '../snapshots/blocks.js';
import { type Catalogue, goneError } from '../snapshots/catalogue.js';
import { extentsOf, type Snapshot } from '../snapshots/parts.js';
import { type HttpAnswer, jsonAnswer } from './listener.js';

const CHUNK_BYTES = 2 ** 22;

/** A node's name has no slash, is not only dots, and does not start with two underscores. */
const nodeNameOf = ({ name }: Snapshot): string =>
  name.replaceAll('/', '_').replace(/^(?=__|\.+$|zarr\.json$)/, 'array');

const chunkShapeOf = (snapshot: Snapshot): number[] =>
  blockShapeOf(extentsOf(snapshot), CHUNK_BYTES / itemBytesOf(snapshot.item));

const arrayMetadata = (snapshot: Snapshot): object => ({
  zarr_format: 3,
  node_type: 'array',
  shape: snapshot.shape,
  data_type: snapshot.dtype,
  chunk_grid: {
    name: 'regular',
    configuration: { chunk_shape: chunkShapeOf(snapshot).slice(0, snapshot.shape.length) },
  },
  chunk_key_encoding: { name: 'default', configuration: { separator: '/' } },
  fill_value: snapshot.dtype === 'bool' ? false : snapshot.item.parts === 2 ? [0, 0] : 0,
  codecs: [{ name: 'bytes', configuration: { endian: 'little' } }],
  dimension_names: snapshot.shape.map((_, axis) => `dim_${axis}`),
  attributes: { version: snapshot.version },
});

/** HTTP cannot list a group, so its metadata holds the array's too. */
const groupMetadata = (snapshot: Snapshot): object => ({
  zarr_format: 3,
  node_type: 'group',
  attributes: {},
  consolidated_metadata: {
    kind: 'inline',
    must_understand: false,
    metadata: { [nodeNameOf(snapshot)]: arrayMetadata(snapshot) },
  },
});

/** A chunk at the far end is filled up with zeros, which all come after its elements. */
async function chunkOf(catalogue: Catalogue, snapshot: Snapshot, key: string[]): Promise<HttpAnswer | undefined> {
  const shape = chunkShapeOf(snapshot);
  const positions = shape.map((extent, axis) => extent * Number(key[axis] ?? 0));
  const ranges = blockAt(rangesOver(snapshot), shape, positions);
  if (
    key.length !== snapshot.shape.length ||
    !key.every((one) => /^\d+$/.test(one)) ||
    ranges.some(({ count }) => count <= 0)
  )
    return undefined;
  const body = Buffer.concat(await catalogue.read(snapshot.id, ranges), product(shape) * itemBytesOf(snapshot.item));
  return { type: 'application/octet-stream', body };
}

/** Nothing, if the group has no such key. Readers take that for a chunk of zeros, so a version that has gone is an error. */
export async function zarrAnswer(
  catalogue: Catalogue,
  id: number,
  [node, leaf, ...key]: string[],
): Promise<HttpAnswer | undefined> {
  const snapshot = catalogue.snapshotOf(id);
  if (!snapshot) throw goneError();
  catalogue.lease(snapshot);
  if (node === 'zarr.json' && leaf === undefined) return jsonAnswer(groupMetadata(snapshot));
  if (node !== nodeNameOf(snapshot)) return undefined;
  if (leaf === 'zarr.json' && key.length === 0) return jsonAnswer(arrayMetadata(snapshot));
  return leaf === 'c' ? chunkOf(catalogue, snapshot, key) : undefined;
}
