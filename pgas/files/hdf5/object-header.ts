// Reads a dataset's object header from the file itself, for what the library does not tell: the bit layout of its type.
// The layout of the messages is that of "HDF5 File Format Specification", version 3.
import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import type { Dataset } from 'hdf5/node';

export const SIGNATURE = '\x89HDF\r\n\x1a\n';
const MESSAGES = { externalFiles: 7, layout: 8, datatype: 3, continuation: 16, modified: 18 };
/** A class of layout, from version 4 of that message on. */
const VIRTUAL_LAYOUT = 3;
const SHARED = 2;
const MAX_BLOCKS = 2 ** 16;
const MAX_BLOCK_BYTES = 2 ** 26;

export interface ObjectHeader {
  /** The message that describes its type. */
  datatype: Buffer;
  /** Whether it keeps the time of its last change, and the order in which its attributes were made. */
  hasTimes: boolean;
  tracksOrder: boolean;
  /** Whether its values are kept in other files, or other datasets. */
  liesElsewhere: boolean;
}

interface Message {
  type: number;
  flags: number;
  data: Buffer;
}

const numberAt = (bytes: Buffer, at: number, size: number): number => bytes.readUIntLE(at, Math.min(6, size));

class HeaderReader {
  private base = 0;
  private readonly offsetBytes: number;
  private readonly lengthBytes: number;

  constructor(private readonly fd: number) {
    const { size } = fstatSync(fd);
    while (this.base < size && this.bytesAt(0, 8).toString('latin1') !== SIGNATURE)
      this.base = Math.max(512, 2 * this.base);
    const superblock = this.bytesAt(0, 16);
    [this.offsetBytes, this.lengthBytes] = superblock.subarray(superblock[8] < 2 ? 13 : 9);
  }

  private bytesAt(address: number, length: number): Buffer {
    if (length > MAX_BLOCK_BYTES) throw new Error('it is damaged, since an object header is too long');
    const bytes = Buffer.alloc(length);
    readSync(this.fd, bytes, 0, length, this.base + address);
    return bytes;
  }

  /** `flags` are those of a header of version 2. */
  private messagesIn(first: Buffer, flags?: number): Message[] {
    const prefixBytes = flags === undefined ? 8 : flags & 4 ? 6 : 4;
    const typeBytes = flags === undefined ? 2 : 1;
    const [blocks, messages]: [Buffer[], Message[]] = [[first], []];
    for (const block of blocks) {
      for (let at = 0; at + prefixBytes <= block.length && blocks.length < MAX_BLOCKS;) {
        const [type, size] = [numberAt(block, at, typeBytes), block.readUInt16LE(at + typeBytes)];
        const message = {
          type,
          flags: block[at + typeBytes + 2],
          data: block.subarray((at += prefixBytes), (at += size)),
        };
        messages.push(message);
        if (type !== MESSAGES.continuation) continue;
        const { offsetBytes, lengthBytes } = this;
        const next = this.bytesAt(
          numberAt(message.data, 0, offsetBytes),
          numberAt(message.data, offsetBytes, lengthBytes),
        );
        // In version 2 a signature comes first, and a checksum last.
        blocks.push(flags === undefined ? next : next.subarray(4, -4));
      }
    }
    return messages;
  }

  header(address: number, mayBeShared = true): ObjectHeader {
    const start = this.bytesAt(address, 40);
    const flags = start.toString('latin1', 0, 4) === 'OHDR' ? start[5] : undefined;
    const sizeAt = flags === undefined ? 8 : 6 + (flags & 32 ? 16 : 0) + (flags & 16 ? 4 : 0);
    const sizeBytes = flags === undefined ? 4 : 2 ** (flags & 3);
    const first = this.bytesAt(
      address + (flags === undefined ? 16 : sizeAt + sizeBytes),
      numberAt(start, sizeAt, sizeBytes),
    );
    const messages = this.messagesIn(first, flags);
    const type = messages.find((message) => message.type === MESSAGES.datatype);
    if (!type) throw new Error('it is damaged, since a dataset has no type');
    return {
      datatype: type.flags & SHARED && mayBeShared ? this.sharedType(type.data) : type.data,
      hasTimes: !!((flags ?? 0) & 32) || messages.some((message) => message.type === MESSAGES.modified),
      tracksOrder: !!((flags ?? 0) & 4),
      liesElsewhere: messages.some(
        ({ type, data }) =>
          type === MESSAGES.externalFiles || (type === MESSAGES.layout && data[0] >= 4 && data[1] === VIRTUAL_LAYOUT),
      ),
    };
  }

  private sharedType(pointer: Buffer): Buffer {
    const [version, place] = pointer;
    if (version === 3 && place === 1)
      throw new Error(
        'it keeps its types in a table of shared messages, which cannot be checked. Copy it with h5repack',
      );
    return this.header(numberAt(pointer, version === 1 ? 8 : 2, this.offsetBytes), false).datatype;
  }
}

/** The file at `path` must be the dataset's, with nothing left to flush. */
export function objectHeaderOf(path: string, dataset: Dataset): ObjectHeader {
  const fd = openSync(path, 'r');
  try {
    // A reference to an object is the address of its header.
    return new HeaderReader(fd).header(numberAt(Buffer.from(dataset.create_reference().ref_data), 0, 8));
  } finally {
    closeSync(fd);
  }
}
