// The arrays of a .npz file, which is a zip archive of .npy files. A compressed one can only be read from its start.
import type { Readable } from 'node:stream';
import { crc32 } from 'node:zlib';
import type { Entry, ZipFile } from 'yauzl';
import { typeNameOf } from '../chunks/casts.js';
import type { ChunkReader, Listing } from '../chunks/store.js';
import { chooseAmong, type OpenFile } from '../disk.js';
import { checkReadable, entriesIn } from '../zip.js';
import { crcShare } from './checksum.js';
import { type Checksum, contiguousReader, dataBytesOf, positionOf } from './contiguous.js';
import { MAX_HEADER_BYTES, type NpyHeader, parseHeader } from './header.js';

/** Gives a stream's bytes in the lengths that are asked for. */
class ByteReader {
  private readonly pieces: AsyncIterator<Buffer>;
  private rest: Buffer = Buffer.alloc(0);
  private position = 0;

  constructor(readonly stream: Readable) {
    this.pieces = stream[Symbol.asyncIterator]() as AsyncIterator<Buffer>;
  }

  /** Skips forward to `position`. */
  async read(bytes: Uint8Array, position: number): Promise<void> {
    for (const end = position + bytes.length; this.position < end;) {
      if (this.rest.length === 0) {
        const next = await this.pieces.next();
        if (next.done) throw new Error('it is truncated');
        this.rest = next.value;
      }
      const isWanted = this.position >= position;
      const taken = this.rest.subarray(0, (isWanted ? end : position) - this.position);
      if (isWanted) bytes.set(taken, this.position - position);
      this.rest = this.rest.subarray(taken.length);
      this.position += taken.length;
    }
  }
}

async function entriesOf(file: OpenFile, path: string): Promise<{ zip: ZipFile; entries: Map<string, Entry> }> {
  const { zip, entries } = await entriesIn(file, path);
  const arrays = [...entries].filter(([name]) => name.endsWith('.npy'));
  return { zip, entries: new Map(arrays.map(([name, entry]) => [name.slice(0, -4), entry])) };
}

async function startOf(zip: ZipFile, entry: Entry, shown: string): Promise<Buffer> {
  checkReadable(entry, shown, 'Write it with numpy.savez');
  const start = Buffer.alloc(Math.min(entry.uncompressedSize, MAX_HEADER_BYTES + 12));
  const spool = new ByteReader(await zip.openReadStreamPromise(entry));
  await spool.read(start, 0).finally(() => spool.stream.destroy());
  return start;
}

export async function listNpz(file: OpenFile, path: string): Promise<Listing[]> {
  const { zip, entries } = await entriesOf(file, path);
  const listings: Listing[] = [];
  for (const [name, entry] of entries) {
    const start = await startOf(zip, entry, path);
    const codecs = entry.isCompressed() ? ['deflate'] : [];
    try {
      const { shape, descr } = parseHeader(start, entry.uncompressedSize, path);
      listings.push({ name, shape, type: typeNameOf(descr), codecs, attributes: {} });
    } catch {
      listings.push({ name, shape: [], type: 'not numbers', codecs, attributes: {} });
    }
  }
  return listings;
}

/** The text of a short entry that holds one string, if there is such an entry. */
export async function textInNpz(file: OpenFile, path: string, name: string): Promise<string | undefined> {
  const { zip, entries } = await entriesOf(file, path);
  const entry = entries.get(name);
  const start = entry && (await startOf(zip, entry, path));
  return start?.toString('latin1', start.indexOf(10, 10) + 1).replaceAll('\0', '');
}

function inTurn(plain: ChunkReader, spool: ByteReader, header: NpyHeader, checksum: Checksum): ChunkReader {
  let last: Promise<unknown> = Promise.resolve();
  return {
    ...plain,
    sequential: true,
    read(chunk, bytes) {
      const position = positionOf(plain, chunk);
      const reading = last
        .then(() => spool.read(bytes, header.dataOffset + position))
        .then(() => checksum.add(bytes, dataBytesOf(header) - position - bytes.length));
      return (last = reading);
    },
    close: () => (spool.stream.destroy(), plain.close()),
  };
}

/** `expected` is the checksum of the array's data, if the entry ends with it. */
export async function openNpz(
  file: OpenFile,
  path: string,
  name: string | undefined,
  checksum: Checksum,
): Promise<{ reader: ChunkReader; expected?: { crc: number; bytes: number } }> {
  const { zip, entries } = await entriesOf(file, path);
  const chosen = chooseAmong(path, [...entries.keys()], name?.replace(/\.npy$/, ''));
  const entry = entries.get(chosen) as Entry;
  const shown = `${path}, entry ${chosen},`;
  const start = await startOf(zip, entry, shown);
  const header = parseHeader(start, entry.uncompressedSize, shown);
  const bytes = dataBytesOf(header);
  const crc = (entry.crc32 ^ crcShare(crc32(start.subarray(0, header.dataOffset)), bytes)) >>> 0;
  const { fileDataStart } = await zip.readLocalFileHeaderPromise(entry, { minimal: true });
  const plain = contiguousReader(file, header, fileDataStart + header.dataOffset, checksum);
  return {
    reader: entry.isCompressed()
      ? inTurn(plain, new ByteReader(await zip.openReadStreamPromise(entry)), header, checksum)
      : plain,
    expected: header.dataOffset + bytes === entry.uncompressedSize ? { crc, bytes } : undefined,
  };
}
