// Zarr's codecs from bytes to bytes.
import { writeFile } from 'node:fs/promises';
import { promisify } from 'node:util';
import { crc32, deflate, gunzip, gzip, inflate } from 'node:zlib';
import { clamp } from '../../src/support/integers.js';
import { adler32, crc32c, fletcher32, lookup3 } from '../checksums.js';
import { withSpareBytes } from '../chunks/spare.js';
import { fromBlosc, fromBzip2, fromLz4, fromZstd, toBlosc, toZstd, wordAt } from './compressors.js';
import { FILTERS } from './filters.js';
import type { Json } from './json.js';

export interface CodecSpec {
  name: string;
  configuration: Json;
}

interface Codec {
  /** The result is at most as long as `room`, and may lie there. */
  decode: (bytes: Uint8Array, room: Uint8Array, configuration: Json) => Promise<Uint8Array> | Uint8Array;
  encode?: (bytes: Uint8Array, room: Uint8Array, configuration: Json, itemBytes: number) => Promise<Uint8Array>;
}

function checksumCodec(
  checksumOf: (bytes: Uint8Array, configuration: Json) => number,
  usualPlace: 'start' | 'end',
): Codec {
  const isFirst = ({ location }: Json): boolean => (location ?? usualPlace) === 'start';
  return {
    decode(bytes, _, configuration) {
      const [data, at] = isFirst(configuration) ? [bytes.subarray(4), 0] : [bytes.subarray(0, -4), bytes.length - 4];
      if (checksumOf(data, configuration) !== wordAt(bytes, at)) throw new Error('its checksum does not match');
      return data;
    },
    async encode(bytes, _, configuration) {
      const word = new Uint8Array(Uint32Array.of(checksumOf(bytes, configuration)).buffer);
      return Buffer.concat(isFirst(configuration) ? [word, bytes] : [bytes, word]);
    },
  };
}

function unshuffle(bytes: Uint8Array, _: Uint8Array, { elementsize = 4 }: Json): Uint8Array {
  const width = Math.max(1, Number(elementsize));
  const count = Math.floor(bytes.length / width);
  const result = Uint8Array.from(bytes);
  for (let byte = 0; byte < width && count; byte++)
    for (let i = 0; i < count; i++) result[i * width + byte] = bytes[byte * count + i];
  return result;
}

const byZlib = (unpack: typeof gunzip, pack: typeof gzip): Codec => ({
  decode: (bytes, { length }) =>
    promisify(unpack)(bytes, { maxOutputLength: length, chunkSize: clamp(length + 1, 64, 2 ** 24) }),
  encode: (bytes, _, { level }) => promisify(pack)(bytes, { level: level as number, chunkSize: 2 ** 20 }),
});

export const CODECS = new Map<string, Codec>(
  Object.entries<Codec>({
    blosc: {
      decode: fromBlosc,
      encode: (bytes, room, { clevel }, itemBytes) => toBlosc(bytes, room, clevel as number, itemBytes),
    },
    zstd: { decode: fromZstd, encode: (bytes, room, { level }) => toZstd(bytes, room, level as number) },
    lz4: { decode: fromLz4 },
    gzip: byZlib(gunzip, gzip),
    zlib: byZlib(inflate, deflate),
    bz2: { decode: fromBzip2 },
    crc32c: checksumCodec(crc32c, 'end'),
    crc32: checksumCodec((bytes) => crc32(bytes), 'start'),
    adler32: checksumCodec(adler32, 'start'),
    fletcher32: checksumCodec(fletcher32, 'end'),
    jenkins_lookup3: checksumCodec((bytes, { initval }) => lookup3(bytes, Number(initval ?? 0)), 'end'),
    ...Object.fromEntries([...FILTERS].map(([name, decode]) => [name, { decode }])),
    shuffle: { decode: unshuffle },
    // Rounding happened when the data was written.
    bitround: { decode: (bytes) => bytes },
  }),
);

/** The most that codecs make of so many bytes. */
export const mostStoredBytes = (plainBytes: number): number => 2 * plainBytes + 2 ** 16;

/** Undoes the codecs, the last first. The result must fill `plain` exactly. */
export async function decode(plain: Uint8Array, stored: Uint8Array, codecs: CodecSpec[]): Promise<void> {
  let bytes = stored;
  for (const [i, { name, configuration }] of [...codecs.entries()].reverse()) {
    const room = i === 0 ? plain : Buffer.allocUnsafeSlow(mostStoredBytes(plain.length));
    bytes = await (CODECS.get(name) as Codec).decode(bytes, room, configuration);
  }
  if (bytes.length !== plain.length) throw new Error(`it holds ${bytes.length} bytes where ${plain.length} are due`);
  if (bytes.buffer !== plain.buffer) plain.set(bytes);
}

/** Writes a new file, which is on the disk when this resolves. */
export function writeEncoded(path: string, bytes: Uint8Array, itemBytes: number, codecs: CodecSpec[]): Promise<void> {
  if (codecs.length === 0) return writeFile(path, bytes, { flag: 'wx', flush: true });
  const [{ name, configuration }, ...later] = codecs;
  const { encode } = CODECS.get(name) as Required<Codec>;
  return withSpareBytes(mostStoredBytes(bytes.length), async (room) =>
    writeEncoded(path, await encode(bytes, room, configuration, itemBytes), itemBytes, later),
  );
}
