// Writes into a dataset's header what the library cannot: a fill value, h5py's booleans, and another type for a dataset
// that holds no values yet. Messages are rewritten where they lie, as the HDF5 file format specification lays them out.
import { closeSync, openSync, writeSync } from 'node:fs';
import type { Dataset } from 'hdf5/node';
import { lookup3 } from '../checksums.js';
import { addressOf, type Block, FILL_DEFINED, HeaderReader, type Message, MESSAGES } from './object-header.js';

export interface Amendments {
  /** The type that it is to have. */
  descr?: string;
  /** One element. */
  fill?: Buffer;
}

/** An attribute whose message is overwritten by one that has grown. */
const SPARE = 'room for a message of panarray';
const IS_CONSTANT = 1;
const LAYOUTS = { contiguous: 1, chunked: 2 };

/** Call it before the file is closed. It gives the header's address. */
export function reserveRoom(dataset: Dataset, { descr, fill }: Amendments): number {
  if (fill || descr === '|b1') dataset.create_attribute(SPARE, new Float64Array(4), [4]);
  return addressOf(dataset);
}

function datatypeOf(descr: string): Buffer {
  const size = Number(descr.slice(2));
  const bits = 8 * size;
  if (descr === '|b1') {
    const members = Buffer.from('FALSE\0\0\0TRUE\0\0\0\0\0\x01', 'latin1');
    return Buffer.concat([Buffer.of(0x18, 2, 0, 0, 1, 0, 0, 0), datatypeOf('|i1'), members]);
  }
  const sizes = [size, 0, 0, 0, 0, 0, bits, 0];
  if (descr[1] !== 'f') return Buffer.of(0x10, descr[1] === 'i' ? 8 : 0, 0, 0, ...sizes);
  const [exponent, mantissa, bias] = size === 8 ? [11, 52, 1023] : [8, 23, 127];
  return Buffer.of(0x11, 0x20, bits - 1, 0, ...sizes, mantissa, exponent, 0, mantissa, bias & 255, bias >> 8, 0, 0);
}

/** It keeps the old message's times of allocating and of filling. */
function fillMessageOf(old: Buffer, fill: Buffer): Buffer {
  const times = old[0] >= 3 ? old[1] & 15 : old[1] | (old[2] << 2);
  return Buffer.concat([Buffer.of(3, times | FILL_DEFINED, fill.length, 0, 0, 0), fill]);
}

const cannotAmend = (): Error =>
  new Error('its dimension is stored in a way that cannot take coordinates. Save them before its other variables');

function rewrite(message: Message, type: number, data: Buffer): void {
  message.type = message.prefix[0] = type;
  message.prefix[message.block.hasChecksum ? 3 : 4] = type === MESSAGES.none ? 0 : IS_CONSTANT;
  data.copy(message.data.fill(0));
}

function find(messages: Message[], type: number): Message {
  const found = messages.find((message) => message.type === type);
  if (!found) throw cannotAmend();
  return found;
}

function replace(messages: Message[], type: number, data: Buffer, needsSpare: boolean): void {
  const old = find(messages, type);
  const isSpare = (one: Message): boolean => one.type === MESSAGES.attribute && one.data.includes(SPARE);
  const holder = needsSpare ? messages.find(isSpare) : old;
  if (!holder || holder.data.length < data.length) throw cannotAmend();
  rewrite(old, MESSAGES.none, Buffer.alloc(0));
  rewrite(holder, type, data);
}

/** The layout holds the size of an element, or of all. */
function resizeElements({ offsetBytes, lengthBytes }: HeaderReader, layout: Buffer, from: number, to: number): void {
  const [version, kind] = layout;
  const addressAt = kind === LAYOUTS.chunked ? 3 : 2;
  const isAllocated = layout.subarray(addressAt, addressAt + offsetBytes).some((byte) => byte !== 255);
  const isKnown = kind === LAYOUTS.contiguous ? version >= 3 : kind === LAYOUTS.chunked && version === 3;
  if (!isKnown || isAllocated) throw cannotAmend();
  const at = addressAt + offsetBytes;
  if (kind === LAYOUTS.chunked) layout.writeUInt32LE(to, at + 4 * (layout[2] - 1));
  else {
    const width = Math.min(6, lengthBytes);
    layout.writeUIntLE((layout.readUIntLE(at, width) / from) * to, at, width);
  }
}

/** A block that has an empty message may not end in a gap, so that message takes the gap's bytes. */
function closeGap({ bytes }: Block, messages: Message[]): void {
  const endOf = ({ data }: Message): number => data.byteOffset - bytes.byteOffset + data.length;
  const empty = messages.find(({ type }) => type === MESSAGES.none);
  const end = endOf(messages[messages.length - 1]);
  const gap = bytes.length - 4 - end;
  if (!empty || gap === 0) return;
  bytes.copyWithin(endOf(empty) + gap, endOf(empty), end);
  empty.prefix.writeUInt16LE(empty.data.length + gap, 1);
}

/** The file must be closed. */
export function amendHeader(path: string, address: number, { descr, fill }: Amendments): void {
  const fd = openSync(path, 'r+');
  try {
    const reader = new HeaderReader(fd);
    const messages = reader.messagesAt(address);
    if (descr) {
      const from = find(messages, MESSAGES.datatype).data.readUInt32LE(4);
      const to = Number(descr.slice(2));
      if (from !== to) resizeElements(reader, find(messages, MESSAGES.layout).data, from, to);
      replace(messages, MESSAGES.datatype, datatypeOf(descr), descr === '|b1');
    }
    if (fill) replace(messages, MESSAGES.fill, fillMessageOf(find(messages, MESSAGES.fill).data, fill), true);
    for (const block of new Set(messages.map(({ block }) => block))) {
      const { position, bytes, hasChecksum } = block;
      if (hasChecksum) {
        closeGap(
          block,
          messages.filter((message) => message.block === block),
        );
        bytes.writeUInt32LE(lookup3(bytes.subarray(0, -4), 0), bytes.length - 4);
      }
      writeSync(fd, bytes, 0, bytes.length, position);
    }
  } finally {
    closeSync(fd);
  }
}
