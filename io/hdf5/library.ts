// The HDF5 library, which is WebAssembly and is loaded when it is first needed, and its types as NumPy's.
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import type * as H5 from 'hdf5/node';
import { ArgumentError, messageOf, PanarrayError } from '../../src/support/errors.js';
import { show } from '../../src/support/format.js';
import { type Chunk, slabsOf } from '../chunks/store.js';

export type Library = typeof H5;
export const CLASSES = { integer: 0, float: 1, text: 3, compound: 6, enumeration: 8 };
const OTHER_CONTENTS: Record<number, string | undefined> = {
  2: 'times',
  3: 'text',
  4: 'bit fields',
  5: 'opaque bytes',
  6: 'records',
  7: 'references to other objects',
  9: 'lists of varying length',
  10: 'a small array in each element',
  11: "complex numbers of HDF5 2's own type",
};
const MAX_NAME_LENGTH = 4096;
/** What HDF5's readers cache by default. */
const STORED_CHUNK_BYTES = 2 ** 20;

let loading: Promise<Library> | undefined;

/** Its package has another name here, since that of its plugins asks for an older one. It loads a plugin once a dataset needs it. */
async function loadLibrary(): Promise<Library> {
  const h5 = await import('hdf5/node');
  const module = await h5.ready;
  module.activate_throwing_error_handler();
  while (module.get_plugin_search_paths().length) module.remove_plugin_search_path(0);
  module.insert_plugin_search_path(
    join(dirname(createRequire(import.meta.url).resolve('h5wasm-plugins')), 'plugins'),
    0,
  );
  return h5;
}

export const library = (): Promise<Library> => (loading ??= loadLibrary());

/** An error of the library is a whole stack of calls. The innermost cause is enough. */
export function plainly<T>(work: () => T): T {
  try {
    return work();
  } catch (error) {
    const causes = [...messageOf(error).matchAll(/#\d+: .* in \w+\(\): (.*)/g)].map(([, cause]) => cause);
    if (error instanceof PanarrayError || causes.length === 0) throw error;
    const system = /error message = '([^']*)'/.exec(messageOf(error))?.[1];
    throw new Error(system ?? `it is truncated or damaged (HDF5: ${causes.at(-1)})`);
  }
}

/** Without a leading slash. */
export function checkDatasetName(call: string, name: unknown): string {
  const parts = typeof name === 'string' && name.length <= MAX_NAME_LENGTH ? name.split('/').filter(Boolean) : [];
  if (parts.length && !parts.some((part) => part === '.' || part === '..' || part.includes('\0')))
    return parts.join('/');
  throw new ArgumentError(`${call}: the dataset must be a name such as 'u' or 'fields/u', not ${show(name)}.`);
}

/** h5py stores a complex number as a record of r and i, and a boolean as an enumeration. Other types get a description. */
export function descrOfType({ type, size, signed, littleEndian, compound_type, enum_type }: H5.Metadata): string {
  const order = size === 1 ? '|' : littleEndian ? '<' : '>';
  if (type === CLASSES.float) return `${order}f${size}`;
  if (
    Object.keys(enum_type?.members ?? {})
      .sort()
      .join() === 'FALSE,TRUE' &&
    size === 1
  )
    return '|b1';
  if (type === CLASSES.integer || type === CLASSES.enumeration) return `${order}${signed ? 'i' : 'u'}${size}`;
  const [re, im, ...more] = compound_type?.members ?? [];
  const isPair =
    im && more.length === 0 && ['r,i', 're,im', 'real,imag'].includes(`${re.name},${im.name}`.toLowerCase());
  if (
    isPair &&
    re.type === CLASSES.float &&
    descrOfType(re) === descrOfType(im) &&
    im.offset === re.size &&
    size === 2 * re.size
  )
    return `${descrOfType(re)[0]}c${size}`;
  return OTHER_CONTENTS[type] ?? 'values of an unknown kind';
}

/** The library cannot make h5py's booleans, so they start as bytes. */
export function typeOfDescr(descr: string): H5.Metadata {
  const kind = descr[1];
  const size = Number(descr.slice(2));
  const common = { size, littleEndian: true, vlen: false, shape: null, maxshape: null, chunks: null, total_size: 0 };
  if (kind !== 'c') return { ...common, type: kind === 'f' ? CLASSES.float : CLASSES.integer, signed: kind === 'i' };
  const members = ['r', 'i'].map((name, part) => ({
    ...typeOfDescr(`<f${size / 2}`),
    name,
    offset: (part * size) / 2,
  }));
  return { ...common, type: CLASSES.compound, signed: false, compound_type: { members, nmembers: 2 } };
}

/** The chunks of a new dataset. */
export const storedChunks = (shape: readonly number[], itemBytes: number): number[] =>
  slabsOf(shape, STORED_CHUNK_BYTES / itemBytes);

/** Runs `use` on so many bytes of the library's memory. It may grow meanwhile, so `bytes` gives them as they are now. */
export function withHeap(
  { Module }: Library,
  length: number,
  use: (pointer: bigint, bytes: () => Uint8Array) => void,
): void {
  const pointer = Module._malloc(length || 1) >>> 0;
  if (!pointer) throw new Error(`HDF5 has no room for ${length} bytes`);
  try {
    plainly(() => use(BigInt(pointer), () => Module.HEAPU8.subarray(pointer, pointer + length)));
  } finally {
    Module._free(pointer);
  }
}

type Numbers = bigint[] | null;

/** A chunk, as the library takes it. */
export function selectionOf({ start, shape }: Chunk): [count: Numbers, offset: Numbers, strides: Numbers] {
  return shape.length ? [shape.map(BigInt), start.map(BigInt), shape.map(() => 1n)] : [null, null, null];
}
