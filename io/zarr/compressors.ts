// Zstandard, Blosc, LZ4 and bzip2. The system's own libraries are several times as fast as those in WebAssembly, and leave this
// thread free, so they run where they are installed.
import { addressOf } from '../../src/memory/memory.js';
import { library } from '../../src/support/package.js';
import { type SystemFunction, systemFunction } from '../../src/support/system-library.js';

const ZSTD = ['libzstd.so.1', 'libzstd.1.dylib'];
const BLOSC = ['libblosc.so.1', 'libblosc.1.dylib'];
const BLOSC_HEADER_BYTES = 16;
const LZ4 = Buffer.from('lz4\0');

/** A codec of numcodecs, whose own types do not resolve under Node's rules for modules. */
interface PortableCodec {
  encode: (bytes: Uint8Array) => Promise<Uint8Array>;
  decode: (bytes: Uint8Array) => Promise<Uint8Array>;
}

async function portable(id: 'zstd' | 'blosc' | 'lz4', settings: object = {}): Promise<PortableCodec> {
  const loaded = (await import(`numcodecs/${id}`)) as { default: { fromConfig: (config: object) => PortableCodec } };
  return loaded.default.fromConfig({ id, ...settings });
}

const found = new Map<string, SystemFunction | undefined>();

function own(libraries: string[], name: string): SystemFunction | undefined {
  if (!found.has(name)) found.set(name, systemFunction(libraries, name));
  return found.get(name);
}

/** The part of `to` that the call says it has filled. Both memories are held until then. */
async function fillFrom(to: Uint8Array, from: Uint8Array, length: Promise<number>): Promise<Uint8Array> {
  const bytes = await length;
  if (bytes > 0 && bytes <= to.length && from.length > 0) return to.subarray(0, bytes);
  throw new Error('its compressor reports an error');
}

export const wordAt = ({ buffer, byteOffset, length }: Uint8Array, at: number): number =>
  at >= 0 && at + 4 <= length ? new DataView(buffer, byteOffset).getUint32(at, true) : NaN;

/** The libraries trust the sizes in a header. */
function checkClaim(isSound: boolean): void {
  if (!isSound) throw new Error('its header gives other sizes');
}

/** The result may be the start of `room`, which is long enough for it. */
export async function fromZstd(bytes: Uint8Array, room: Uint8Array): Promise<Uint8Array> {
  const run = own(ZSTD, 'ZSTD_decompress');
  if (run) return fillFrom(room, bytes, run(addressOf(room), room.length, addressOf(bytes), bytes.length));
  return (await portable('zstd')).decode(bytes);
}

export async function toZstd(bytes: Uint8Array, room: Uint8Array, level: number): Promise<Uint8Array> {
  const run = own(ZSTD, 'ZSTD_compress');
  if (!run) return (await portable('zstd', { level })).encode(bytes);

  return fillFrom(room, bytes, run(addressOf(room), room.length, addressOf(bytes), bytes.length, level));
}

export async function fromLz4(bytes: Uint8Array, room: Uint8Array): Promise<Uint8Array> {
  checkClaim(wordAt(bytes, 0) <= room.length);
  return (await portable('lz4')).decode(bytes);
}

export async function fromBlosc(bytes: Uint8Array, room: Uint8Array): Promise<Uint8Array> {
  checkClaim(wordAt(bytes, 4) <= room.length && wordAt(bytes, 12) === bytes.length);
  const run = own(BLOSC, 'blosc_decompress_ctx');
  if (run)
    return fillFrom(
      room,
      bytes,
      run(addressOf(bytes), addressOf(room), room.length, 1).then((length) => length | 0),
    );
  return (await portable('blosc')).decode(bytes);
}

/** LZ4 after a shuffle. A reader finds the width of the shuffle in the header, so the two libraries may differ in it. */
export async function toBlosc(
  bytes: Uint8Array,
  room: Uint8Array,
  clevel: number,
  itemBytes: number,
): Promise<Uint8Array> {
  const run = own(BLOSC, 'blosc_compress_ctx');
  if (!run) return (await portable('blosc', { cname: 'lz4', clevel, shuffle: 1 })).encode(bytes);

  const length = run(
    clevel,
    1,
    itemBytes,
    bytes.length,
    addressOf(bytes),
    addressOf(room),
    bytes.length + BLOSC_HEADER_BYTES,
    addressOf(LZ4),
    0,
    1,
  );
  return fillFrom(
    room,
    bytes,
    length.then((value) => value | 0),
  );
}

interface Bunzip {
  decode: (bytes: Uint8Array, to: { writeByte: (byte: number) => void }, severalStreams: boolean) => void;
}

export function fromBzip2(bytes: Uint8Array, room: Uint8Array): Uint8Array {
  let length = 0;
  const writeByte = (byte: number): void => {
    checkClaim(length < room.length);
    room[length++] = byte;
  };
  library<Bunzip>('seek-bzip').decode(bytes, { writeByte }, true);
  return room.subarray(0, length);
}
