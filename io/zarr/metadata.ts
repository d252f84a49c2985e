// What an array's metadata says, in one form for Zarr 2 and Zarr 3.

import { join } from 'node:path';
import { FileError } from '../../src/support/errors.js';
import { show } from '../../src/support/format.js';
import { descrOf } from '../chunks/casts.js';
import { type ChunkGrid, rowMajorOrder } from '../chunks/store.js';
import { CODECS, type CodecSpec } from './codecs.js';
import { FILTERS } from './filters.js';
import { type Json, literalOf, readJson } from './json.js';
import { FOLDERS, type Store } from './store.js';

export interface ZarrArray extends ChunkGrid {
  /** From bytes to bytes, in the order of encoding. */
  codecs: CodecSpec[];
  fill: unknown;
  /** Joins the numbers of a chunk, or of a shard, into the name of its file. */
  keyOf: (numbers: number[]) => string;
  shards?: { counts: number[]; indexAtStart: boolean; indexCodecs: CodecSpec[] };
}

export interface Node {
  format: 2 | 3;
  isArray: boolean;
  /** The metadata's file, and what it holds. */
  file: string;
  json: Json;
  store: Store;
}

export function nodeAt(folder: string, store: Store = FOLDERS): Node | undefined {
  for (const name of ['zarr.json', '.zarray', '.zgroup']) {
    const file = join(folder, name);
    const json = readJson(file, store);
    if (json)
      return {
        format: name === 'zarr.json' ? 3 : 2,
        isArray: name === '.zarray' || json.node_type === 'array',
        file,
        json,
        store,
      };
  }
  return undefined;
}

const MAX_DEPTH = 32;
const LAYOUT_CODECS = ['bytes', 'transpose', 'sharding_indexed'];

/** The arrays and the groups within a group, by their paths there. */
export function nodesIn(folder: string, store: Store, depth = 0): [name: string, node: Node][] {
  return (depth < MAX_DEPTH ? store.foldersIn(folder) : [])
    .filter((name) => !name.startsWith('.'))
    .sort((a, b) => a.localeCompare(b, 'en', { numeric: true }))
    .flatMap((name): [string, Node][] => {
      const node = nodeAt(join(folder, name), store);
      if (!node) return [];
      const within = node.isArray ? [] : nodesIn(join(folder, name), store, depth + 1);
      return [[name, node], ...within.map(([inner, one]): [string, Node] => [`${name}/${inner}`, one])];
    });
}

class Fields {
  constructor(private readonly file: string) {}

  refuse(what: string, value: unknown): never {
    throw new FileError(
      `${this.file} gives ${show(value)} as ${what}, which cannot be read. Write the array again without it.`,
    );
  }

  extents(what: string, given: unknown, least: number, length?: number): number[] {
    const list = Array.isArray(given) ? given.map((extent) => Number(literalOf(extent) ?? NaN)) : undefined;
    const isSound =
      list?.every((extent) => Number.isSafeInteger(extent) && extent >= least) &&
      list.length === (length ?? list.length);
    return list && isSound ? list : this.refuse(what, list ?? given);
  }

  /** Zarr 3 names a thing and its configuration, or only names it. Zarr 2 has both in one object. */
  named(what: string, given: unknown): CodecSpec {
    const {
      id,
      name = id,
      configuration = given,
    } = (typeof given === 'string' ? { name: given, configuration: {} } : (given ?? {})) as Json;
    if (typeof name !== 'string') this.refuse(what, given);
    return { name: name.replace(/^numcodecs\./, ''), configuration: (configuration ?? {}) as Json };
  }

  codecs(given: unknown): CodecSpec[] {
    if (!Array.isArray(given)) return this.refuse('its codecs', given);
    const isKnown = ({ name }: CodecSpec): boolean => CODECS.has(name) || LAYOUT_CODECS.includes(name);
    return given.map((one) => this.named('a codec', one)).filter((one, i) => isKnown(one) || !mayBeIgnored(given[i]));
  }

  separator(given: unknown): string {
    return given === '.' || given === '/' ? given : this.refuse('the separator of chunk names', given);
  }
}

const FIELDS = {
  array: [
    'shape',
    'data_type',
    'chunk_grid',
    'chunk_key_encoding',
    'fill_value',
    'codecs',
    'storage_transformers',
    'dimension_names',
  ],
  group: ['consolidated_metadata'],
  both: ['zarr_format', 'node_type', 'attributes'],
};

const mayBeIgnored = (extension: unknown): boolean => (extension as Json | null)?.must_understand === false;

/** An extension of Zarr 3 may change what the data means, unless it says that it does not. */
export function checkUnderstood({ format, isArray, file, json }: Node): void {
  const known = [...FIELDS.both, ...FIELDS[isArray ? 'array' : 'group']];
  const unknown = Object.keys(json).find((name) => !known.includes(name) && !mayBeIgnored(json[name]));
  if (format === 3 && unknown !== undefined)
    throw new FileError(
      `${file} has the extension ${show(unknown)}, which a reader must understand, and panarray does not. Write the array again without it.`,
    );
}

const plainKeys =
  (separator: string): ZarrArray['keyOf'] =>
  (numbers) =>
    numbers.join(separator) || '0';

function ofFormat2(json: Json, fields: Fields, shape: number[]): ZarrArray {
  return {
    shape,
    descr: typeof json.dtype === 'string' ? json.dtype : 'records',
    chunkShape: fields
      .extents('its chunks', json.chunks, shape.includes(0) ? 0 : 1, shape.length)
      .map((extent) => extent || 1),
    order: json.order === 'F' ? rowMajorOrder(shape).reverse() : rowMajorOrder(shape),
    padded: true,
    codecs: fields.codecs([json.filters ?? [], json.compressor ?? []].flat()),
    fill: json.fill_value,
    keyOf: plainKeys(fields.separator(json.dimension_separator ?? '.')),
  };
}

/** Takes the codecs that say how elements lie out of the list. */
function withLayout(array: ZarrArray, all: CodecSpec[], fields: Fields): ZarrArray {
  let { order, descr } = array;
  for (const { name, configuration } of all) {
    if (name === 'bytes' && configuration.endian === 'big') descr = descr.replace('<', '>');
    if (name !== 'transpose') continue;
    const axes = fields.extents('the order of its axes', configuration.order, 0, order.length);
    if (!order.every((axis) => axes.includes(axis))) fields.refuse('the order of its axes', axes);
    order = axes.map((axis) => order[axis]);
  }
  const filter = all.find(({ name }) => FILTERS.has(name));
  if (filter && (descr !== array.descr || order !== array.order))
    fields.refuse('a codec beside a transpose or big-endian bytes', filter.name);
  return { ...array, order, descr, codecs: all.filter(({ name }) => name !== 'bytes' && name !== 'transpose') };
}

function withShards(array: ZarrArray, configuration: Json, fields: Fields): ZarrArray {
  const chunkShape = fields.extents('the chunks of its shards', configuration.chunk_shape, 1, array.shape.length);
  const counts = fields.extents(
    'the chunks in a shard',
    array.chunkShape.map((extent, axis) => extent / chunkShape[axis]),
    1,
  );
  const [bytes, ...indexCodecs] = fields.codecs(configuration.index_codecs);
  if (
    bytes?.name !== 'bytes' ||
    bytes.configuration.endian === 'big' ||
    indexCodecs.some(({ name }) => name !== 'crc32c')
  )
    fields.refuse("the codecs of its shards' index", configuration.index_codecs);
  const shards = { counts, indexCodecs, indexAtStart: configuration.index_location === 'start' };
  return withLayout({ ...array, chunkShape, shards }, fields.codecs(configuration.codecs), fields);
}

function ofFormat3(json: Json, fields: Fields, shape: number[]): ZarrArray {
  const [grid, keys, type] = [json.chunk_grid, json.chunk_key_encoding, json.data_type].map((one) =>
    fields.named('a field', one),
  );
  if (grid.name !== 'regular') fields.refuse('its grid of chunks', grid.name);
  if (keys.name !== 'default' && keys.name !== 'v2') fields.refuse('the encoding of chunk names', keys.name);
  if (![json.storage_transformers ?? []].flat().every(mayBeIgnored))
    fields.refuse('its storage transformers', json.storage_transformers);
  const separator = fields.separator(keys.configuration.separator ?? (keys.name === 'v2' ? '.' : '/'));
  const array: ZarrArray = {
    shape,
    descr: descrOf(type.name) ?? type.name,
    chunkShape: fields
      .extents('its chunks', grid.configuration.chunk_shape, shape.includes(0) ? 0 : 1, shape.length)
      .map((extent) => extent || 1),
    order: rowMajorOrder(shape),
    padded: true,
    codecs: [],
    fill: json.fill_value,
    keyOf: keys.name === 'v2' ? plainKeys(separator) : (numbers) => ['c', ...numbers].join(separator),
  };
  const codecs = fields.codecs(json.codecs);
  const isSharded = codecs.length === 1 && codecs[0].name === 'sharding_indexed';
  return isSharded ? withShards(array, codecs[0].configuration, fields) : withLayout(array, codecs, fields);
}

/** Its type and its codecs may yet be unknown ones. */
export function arrayOf({ format, file, json }: Pick<Node, 'format' | 'file' | 'json'>): ZarrArray {
  const fields = new Fields(file);
  if (json.zarr_format !== format) fields.refuse('its Zarr format', json.zarr_format);
  return (format === 2 ? ofFormat2 : ofFormat3)(json, fields, fields.extents('its shape', json.shape, 0));
}
