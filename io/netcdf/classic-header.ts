// The header of a NetCDF-3 file: classic, with 64-bit offsets, or with 64-bit data. All of it is big-endian.
import { product, sum, times } from '../../src/support/lists.js';
import { roundUp } from '../../src/support/integers.js';
import { VIEWS } from '../chunks/casts.js';
import { codeOf, encodingOf } from '../chunks/stored-types.js';
import { type OpenFile, readFully } from '../disk.js';

const MAX_HEADER_BYTES = 2 ** 26;
const MAX_LIST = 2 ** 20;
/** By their numbers. */
const TYPES = [undefined, '|i1', 'text', '>i2', '>i4', '>f4', '>f8', '|u1', '>u2', '>u4', '>i8', '>u8'];
const TAGS = { dimensions: 10, variables: 11, attributes: 12 };

export type ClassicAttributes = Record<string, string | ArrayLike<number | bigint>>;

export interface ClassicVariable {
  name: string;
  descr: string;
  shape: number[];
  dimensionNames: string[];
  attributes: ClassicAttributes;
  offset: number;
  /** Whether its first axis is the unlimited one, along which such variables take turns in the file. */
  hasRecords: boolean;
}

export interface ClassicHeader {
  attributes: ClassicAttributes;
  variables: ClassicVariable[];
  recordBytes: number;
}

const damageError = (why: string): Error => new Error(`it is truncated or damaged, since ${why}`);
const widthOf = (descr: string): number => encodingOf(descr)?.itemBytes ?? 1;

/** Of one record, or of all of a variable that has none. */
export const stretchBytesOf = ({ descr, shape, hasRecords }: ClassicVariable): number =>
  product(shape.slice(Number(hasRecords))) * widthOf(descr);

class Cursor {
  private held = Buffer.alloc(0);
  private at = 0;
  readonly version: number;

  constructor(private readonly file: OpenFile) {
    this.version = this.bytes(4)[3];
    if (![1, 2, 5].includes(this.version))
      throw new Error(`it is of version ${this.version} of NetCDF-3, which is unknown`);
  }

  /** Each field is padded to four bytes. */
  private bytes(length: number): Buffer {
    const start = this.at;
    const end = this.at + length;
    if (end > this.file.size) throw damageError('its header runs past its end');
    if (end > MAX_HEADER_BYTES) throw new Error('its header is over the limit of 64 MiB');
    if (end > this.held.length) {
      this.held = Buffer.alloc(Math.min(this.file.size, 2 * end + 2 ** 13));
      readFully(this.file.handle.fd, this.held, 0);
    }
    this.at = roundUp(end, 4);
    return this.held.subarray(start, end);
  }

  /** All ones give −1. */
  number(isLong = this.version === 5): number {
    if (isLong) return Number(this.bytes(8).readBigInt64BE());
    const value = this.bytes(4).readUInt32BE();
    return value === 2 ** 32 - 1 ? -1 : value;
  }

  count(isLong?: boolean): number {
    const value = this.number(isLong);
    if (value < 0 || !Number.isSafeInteger(value)) throw damageError(`its header gives a size of ${value}`);
    return value;
  }

  text(): string {
    return this.bytes(this.count()).toString();
  }

  type(): string {
    const descr = TYPES.at(this.count(false));
    if (!descr) throw damageError('its header names an unknown type');
    return descr;
  }

  list<T>(entry: () => T, tag?: keyof typeof TAGS): T[] {
    const found = tag && this.count(false);
    const length = this.count();
    if (tag && length && found !== TAGS[tag]) throw damageError(`its ${tag} are not where they belong`);
    if (length > MAX_LIST) throw damageError('a list in its header is over the limit of 2^20 entries');
    return times(length, entry);
  }

  attributes(): ClassicAttributes {
    return Object.fromEntries(this.list(() => [this.text(), this.values(this.type())], 'attributes'));
  }

  private values(descr: string): ClassicAttributes[string] {
    if (descr === 'text') return new TextDecoder().decode(this.bytes(this.count())).split('\0')[0];
    const { buffer } = new Uint8Array(this.bytes(this.count() * widthOf(descr)));
    encodingOf(descr)?.swap?.(Buffer.from(buffer));
    return new VIEWS[codeOf(descr) as 'f8'](buffer);
  }
}

export function classicHeaderOf(file: OpenFile): ClassicHeader {
  const cursor = new Cursor(file);
  const records = cursor.number();
  const dimensions = cursor.list(() => ({ name: cursor.text(), length: cursor.count() }), 'dimensions');
  const attributes = cursor.attributes();
  const variables = cursor.list((): ClassicVariable => {
    const name = cursor.text();
    const axes = cursor.list(() => dimensions.at(cursor.count()));
    const known = axes.filter((axis) => axis !== undefined);
    if (known.length < axes.length) throw damageError('a variable has an unknown dimension');
    // The size that follows the type overflows for large variables, so it is computed anew.
    const [own, descr, , offset] = [
      cursor.attributes(),
      cursor.type(),
      cursor.number(),
      cursor.count(cursor.version > 1),
    ];
    const shape = known.map(({ length }) => length);
    const dimensionNames = known.map((axis) => axis.name);
    return { name, descr, shape, dimensionNames, attributes: own, offset, hasRecords: shape[0] === 0 };
  }, 'variables');
  const growing = variables.filter(({ hasRecords }) => hasRecords);
  const recordBytes = sum(growing.map((one) => roundUp(stretchBytesOf(one), growing.length > 1 ? 4 : 1)));
  // A file that was written as a stream does not say how many records it has.
  for (const { shape } of growing)
    shape[0] =
      records < 0 ? Math.max(0, Math.floor((file.size - growing[0].offset) / (recordBytes || Infinity))) : records;
  return { attributes, variables, recordBytes };
}
