// What an application and a rank send each other: a head of JSON, and parts of bytes. An envelope travels as frames. The first
// has the head, the sizes of the parts, and the first part if that is short. The others are pieces of the parts.
import { ArgumentError } from '../support/errors.js';
import { formatBytes } from '../support/format.js';
import { sum } from '../support/lists.js';
import { freeBytes } from '../support/machine.js';

const PIECE_BYTES = 2 ** 22;
const MAX_HEAD_BYTES = 2 ** 22;
const MAX_PARTS = 2 ** 16;
const INLINE_BYTES = 2 ** 16;
/** Less than this is taken without asking the system what is free. */
const UNCHECKED_BYTES = 2 ** 26;

/** Unlike a typed array, it may have over 2^32 bytes. */
export interface Part {
  buffer: ArrayBufferLike;
  byteOffset: number;
  byteLength: number;
}

export interface Envelope<Head = unknown> {
  head: Head;
  parts: Part[];
}

export const partOf = (buffer: ArrayBufferLike): Part => ({ buffer, byteOffset: 0, byteLength: buffer.byteLength });

export function* piecesOf(parts: Part[]): Generator<Uint8Array> {
  for (const { buffer, byteOffset, byteLength } of parts)
    for (let at = 0; at < byteLength; at += PIECE_BYTES)
      yield new Uint8Array(buffer, byteOffset + at, Math.min(PIECE_BYTES, byteLength - at));
}

const inlineCount = ([first = Infinity]: number[]): number => Number(first <= INLINE_BYTES);

export function framesOf({ head, parts }: Envelope): Uint8Array[] {
  const sizes = parts.map(({ byteLength }) => byteLength);
  const line = Buffer.from(`${JSON.stringify([head, sizes])}\n`);
  if (line.length > MAX_HEAD_BYTES || parts.length > MAX_PARTS)
    throw new ArgumentError(
      `A call has too many handles or long typed arrays: at most about 10,000 and ${MAX_PARTS}. Make several calls.`,
    );
  const inline = inlineCount(sizes);
  const opening = inline && sizes[0] ? Buffer.concat([line, ...piecesOf(parts.slice(0, 1))]) : line;
  return [opening, ...piecesOf(parts.slice(inline))];
}

function partsFor(sizes: number[]): Part[] {
  const bytes = sum(sizes);
  if (bytes > UNCHECKED_BYTES && bytes > freeBytes())
    throw new ArgumentError(`A message of ${formatBytes(bytes)} does not fit in the free memory. Send it in slices.`);
  return sizes.map((size) => partOf(new ArrayBuffer(size)));
}

/** Its methods throw at anything that is not an envelope. */
export class EnvelopeReader<Head = unknown> {
  private open?: { envelope: Envelope<Head>; pieces: Uint8Array[] };

  /** `allocate` gives the memory for the parts. */
  constructor(
    private readonly deliver: (envelope: Envelope<Head>) => void,
    private readonly allocate: (sizes: number[], head: Head) => Part[] | undefined = () => undefined,
  ) {}

  /** Where the next frame belongs, if it is a piece. */
  get nextPiece(): Uint8Array | undefined {
    return this.open?.pieces.at(-1);
  }

  take(frame: Uint8Array): void {
    const piece = this.nextPiece;
    if (!piece) return this.begin(Buffer.from(frame.buffer, frame.byteOffset, frame.length));
    if (piece.length !== frame.length) throw new ArgumentError('a piece of the wrong length');
    piece.set(frame);
    this.pieceFilled();
  }

  private begin(opening: Buffer): void {
    const end = opening.indexOf(10);
    const [head, sizes] = JSON.parse(opening.toString('utf8', 0, end)) as [Head, number[]];
    if (
      !Array.isArray(sizes) ||
      sizes.length > MAX_PARTS ||
      !sizes.every((size) => Number.isSafeInteger(size) && size >= 0)
    )
      throw new ArgumentError('a malformed envelope');
    const inline = inlineCount(sizes);
    if (opening.length - end - 1 !== (inline && sizes[0])) throw new ArgumentError('an envelope of the wrong length');
    const parts = this.allocate(sizes, head) ?? partsFor(sizes);
    for (const piece of piecesOf(parts.slice(0, inline))) piece.set(opening.subarray(end + 1));
    this.open = { envelope: { head, parts }, pieces: [...piecesOf(parts.slice(inline))].reverse() };
    this.deliverIfWhole();
  }

  /** Says that `nextPiece` has been filled in place. */
  pieceFilled(): void {
    this.open?.pieces.pop();
    this.deliverIfWhole();
  }

  private deliverIfWhole(): void {
    const { open } = this;
    if (!open || open.pieces.length > 0) return;
    this.open = undefined;
    this.deliver(open.envelope);
  }
}
