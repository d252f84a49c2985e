// Reading bare bytes.
import { checkChoice, checkInteger } from '../../src/support/checks.js';
import { DtypeError, FileError } from '../../src/support/errors.js';
import { formatShape, show } from '../../src/support/format.js';
import { checkShape, MAX_DIMENSIONS } from '../../pgas/layout/shape.js';
import type { Team } from '../../pgas/team.js';
import { descrOf } from '../chunks/casts.js';
import { load, type Loaded, type LoadOptions } from '../chunks/load.js';
import type { ChunkReader } from '../chunks/store.js';
import { withOpenFile } from '../disk.js';
import { contiguousReader, dataBytesOf, type Contents } from './contiguous.js';

export interface RawOptions extends LoadOptions {
  /** The type in the file, as NumPy writes it: `'<u2'`, `'>f4'`, or a name such as `'uint16'` for little-endian. */
  stored: string;
  shape: readonly number[];
  /** The bytes before the data. By default 0. */
  offset?: number;
  /** `'F'` if the first axis runs fastest. By default `'C'`. */
  order?: 'C' | 'F';
}

type Described = Contents & { offset: number };

function describeRawFile({ stored, shape, offset = 0, order = 'C' }: RawOptions): Described {
  const descr = descrOf(stored);
  if (!descr)
    throw new DtypeError(
      `loadRaw: ${show(stored)} is not a NumPy type of numbers. Give one such as '<u2' or 'float32'.`,
    );
  return {
    descr,
    shape: [...checkShape('loadRaw', shape, 0, MAX_DIMENSIONS)],
    fortranOrder: checkChoice('loadRaw: the order', order, ['C', 'F']) === 'F',
    offset: checkInteger('loadRaw: the offset', offset, 0),
  };
}

const open = (path: string, contents: Described): Promise<ChunkReader> =>
  withOpenFile(path, (file) => {
    const { shape, descr, offset } = contents;
    if (offset + dataBytesOf(contents) <= file.size) return contiguousReader(file, contents, offset);
    throw new FileError(
      `${path} holds ${file.size} bytes, but ${formatShape(shape)} of ${descr} from offset ${offset} needs ${offset + dataBytesOf(contents)}. Check the shape and the type.`,
    );
  });

/** A new array with elements that lie one after another in a file. Collective. */
export function loadRaw<const Options extends RawOptions>(
  team: Team,
  path: string | URL,
  options: Options,
): Promise<Loaded<Options>> {
  let contents: Described;
  return load(
    {
      name: 'loadRaw',
      positions: 2,
      keys: ['stored', 'shape', 'offset', 'order'],
      required: ['stored', 'shape'],
      details: () => (contents = describeRawFile(options)),
      load: (file, read) => read(() => open(file, contents)),
    },
    arguments,
  );
}
