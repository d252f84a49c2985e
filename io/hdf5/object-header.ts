// Reads a dataset's object header from the file itself, for what the library does not tell: the bit layout of its type.
// The layout of the messages is that of "HDF5 File Format Specification", version 3.
import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import type { Dataset } from 'hdf5/node';

export const SIGNATURE = '\x89HDF\r\n\x1a\n';
export const FILL_DEFINED = 32;
export const MESSAGES = { none: 0, fill: 5, attribute: 12, externalFiles: 7, layout: 8, datatype: 3, continuation: 16 };
/** A class of layout, from version 4 of that message on. */
const VIRTUAL_LAYOUT = 3;
const SHARED = 2;
const MAX_BLOCKS = 2 ** 16;
const MAX_BLOCK_BYTES = 2 ** 26;

export interface ObjectHeader {
  /** The message that describes its type. */
  datatype: Buffer;
  /** Whether it says what an element holds that was never written. */
  hasFill: boolean;
  /** Whether its values are kept in other files, or other datasets. */
  liesElsewhere: boolean;
}

/** A stretch of a header as it lies in the file. In version 2 it ends with a checksum. */
export interface Block {
  position: number;
  bytes: Buffer;
  hasChecksum: boolean;
}

/** Its buffers are views of its block. */
export interface Message {
  type: number;
  flags: number;
  prefix: Buffer;
  data: Buffer;
  block: Block;
}

/** Whether a message about the fill value holds one. */
const definesFill = (data: Buffer): boolean =>
  data[0] >= 3 ? (data[1] & FILL_DEFINED) !== 0 : data[3] === 1 && data.length >= 8 && data.readInt32LE(4) > 0;

const numberAt = (bytes: Buffer, at: number, size: number): number => bytes.readUIntLE(at, Math.min(6, size));

export class HeaderReader {
  private base = 0;
  readonly offsetBytes: number;
  readonly lengthBytes: number;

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

  private blockAt(address: number, length: number, hasChecksum: boolean): Block {
    return { position: this.base + address, bytes: this.bytesAt(address, length), hasChecksum };
  }

  messagesAt(address: number): Message[] {
    const start = this.bytesAt(address, 40);
    const isVersion2 = start.toString('latin1', 0, 4) === 'OHDR';
    const flags = isVersion2 ? start[5] : 0;
    const sizeAt = isVersion2 ? 6 + (flags & 32 ? 16 : 0) + (flags & 16 ? 4 : 0) : 8;
    const sizeBytes = isVersion2 ? 2 ** (flags & 3) : 4;
    const firstAt = isVersion2 ? sizeAt + sizeBytes : 16;
    const [typeBytes, prefixBytes, checksumBytes] = isVersion2 ? [1, flags & 4 ? 6 : 4, 4] : [2, 8, 0];
    const first = this.blockAt(address, firstAt + numberAt(start, sizeAt, sizeBytes) + checksumBytes, isVersion2);
    const blocks = [first];
    const messages: Message[] = [];
    for (const block of blocks) {
      const { bytes } = block;
      // A later block of version 2 starts with a signature.
      let at = block === first ? firstAt : isVersion2 ? 4 : 0;
      while (at + prefixBytes <= bytes.length - checksumBytes && blocks.length < MAX_BLOCKS) {
        const prefix = bytes.subarray(at, at + prefixBytes);
        const data = bytes.subarray(at + prefixBytes, at + prefixBytes + prefix.readUInt16LE(typeBytes));
        const type = numberAt(prefix, 0, typeBytes);
        messages.push({ type, flags: prefix[typeBytes + 2], prefix, data, block });
        at += prefixBytes + data.length;
        if (type !== MESSAGES.continuation) continue;
        const length = numberAt(data, this.offsetBytes, this.lengthBytes);
        blocks.push(this.blockAt(numberAt(data, 0, this.offsetBytes), length, isVersion2));
      }
    }
    return messages;
  }

  header(address: number, mayBeShared = true): ObjectHeader {
    const messages = this.messagesAt(address);
    const type = messages.find((message) => message.type === MESSAGES.datatype);
    if (!type) throw new Error('it is damaged, since a dataset has no type');
    return {
      datatype: type.flags & SHARED && mayBeShared ? this.sharedType(type.data) : type.data,
      hasFill: messages.some(({ type, data }) => type === MESSAGES.fill && definesFill(data)),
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

/** A reference to an object is the address of its header. */
export const addressOf = (dataset: Dataset): number => numberAt(Buffer.from(dataset.create_reference().ref_data), 0, 8);

/** The file at `path` must be the dataset's, with nothing left to flush. */
export function objectHeaderOf(path: string, dataset: Dataset): ObjectHeader {
  const fd = openSync(path, 'r');
  try {
    return new HeaderReader(fd).header(addressOf(dataset));
  } finally {
    closeSync(fd);
  }
}
