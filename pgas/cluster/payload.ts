// Arguments and results between an application and its ranks. Long typed arrays travel beside the value, as bytes in
// pieces, and global arrays travel as references.
import { ArgumentError } from '../../src/support/errors.js';
import { decode, encode } from '../../src/support/values.js';

const [INLINE_BYTES, MAX_DEPTH] = [2 ** 16, 256];
export const PIECE_BYTES = 2 ** 22;

const VIEWS = {
  Float64Array,
  Float32Array,
  Int8Array,
  Int16Array,
  Int32Array,
  Uint8Array,
  Uint8ClampedArray,
  Uint16Array,
  Uint32Array,
  BigInt64Array,
  BigUint64Array,
};
type ViewName = keyof typeof VIEWS | 'Buffer' | 'ArrayBuffer';

/** What goes ahead of the pieces. */
export interface Label<Reference> {
  /** A structured clone. It is empty if the value is `simple`, which spares the cloning. */
  value: Uint8Array;
  simple?: unknown;
  buffers: { type: ViewName; bytes: number }[];
  references: Reference[];
}

export interface Payload<Reference> {
  label: Label<Reference>;
  buffers: ArrayBuffer[];
}

/** A copy of the containers in `value`, with what `replace` returns in place of each object that it knows. */
function replaced(
  value: unknown,
  replace: (object: object) => unknown,
  seen = new Map<object, unknown>(),
  depth = 0,
): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (seen.has(value)) return seen.get(value);
  if (depth > MAX_DEPTH) throw new ArgumentError(`A value is nested more than ${MAX_DEPTH} deep. Send flatter data.`);
  const keep = <T>(copy: T): T => (seen.set(value, copy), copy);
  const inner = (item: unknown): unknown => replaced(item, replace, seen, depth + 1);
  const known = replace(value);
  if (known !== value) return keep(known);
  if (value instanceof Map)
    return [...value].reduce(
      (map: Map<unknown, unknown>, [key, item]) => map.set(inner(key), inner(item)),
      keep(new Map()),
    );
  if (value instanceof Set)
    return [...value].reduce((set: Set<unknown>, item) => set.add(inner(item)), keep(new Set()));
  if (Array.isArray(value)) {
    const copy = keep(new Array<unknown>(value.length));
    value.forEach((item, i) => (copy[i] = inner(item)));
    return copy;
  }
  if (Object.prototype.toString.call(value) !== '[object Object]') return value;
  const copy = keep({});
  for (const [key, item] of Object.entries(value))
    Object.defineProperty(copy, key, { value: inner(item), enumerable: true, writable: true, configurable: true });
  return copy;
}

const NO_CLONE = new Uint8Array(0);

const keptByJson = (value: unknown): boolean =>
  typeof value === 'boolean' ||
  (typeof value === 'string' && value.length <= INLINE_BYTES) ||
  (Number.isFinite(value) && !Object.is(value, -0));

/** A number, a text or a boolean, or a short list of them with no holes and no other properties. */
const isSimple = (value: unknown): boolean =>
  Array.isArray(value)
    ? value.length <= 16 && Object.keys(value).length === value.length && [...(value as unknown[])].every(keptByJson)
    : keptByJson(value);

/** Copies the value, so the caller may change it at once. `referenceTo` knows the objects that stay where they are. */
export function wrap<Reference>(
  value: unknown,
  referenceTo: (object: object) => Reference | undefined,
): Payload<Reference> {
  if (value === undefined || isSimple(value))
    return {
      label: {
        value: NO_CLONE,
        simple: Array.isArray(value) ? [...(value as unknown[])] : value,
        buffers: [],
        references: [],
      },
      buffers: [],
    };
  const label = { buffers: [], references: [] } as Omit<Label<Reference>, 'value'>;
  // A stand-in is known by its identity, which cloning keeps, so no data of the user's can be taken for one.
  const [buffers, standIns]: [ArrayBuffer[], { references: object[]; buffers: object[] }] = [
    [],
    { references: [], buffers: [] },
  ];
  const standIn = (list: object[]): object => list[list.push({}) - 1];
  const plain = replaced(value, (object) => {
    const reference = referenceTo(object);
    if (reference) return (label.references.push(reference), standIn(standIns.references));
    const type = Buffer.isBuffer(object) ? 'Buffer' : (object as Uint8Array)[Symbol.toStringTag];
    const { byteLength: bytes, byteOffset = 0, buffer = object as ArrayBuffer } = object as Partial<Uint8Array>;
    if (!bytes || bytes <= INLINE_BYTES || !(type in VIEWS || ['Buffer', 'ArrayBuffer'].includes(type))) return object;
    const copy = new ArrayBuffer(bytes);
    let at = byteOffset;
    for (const piece of piecesOf([copy]))
      piece.set(new Uint8Array(buffer, (at += piece.length) - piece.length, piece.length));
    buffers.push(copy);
    label.buffers.push({ type: type as ViewName, bytes });
    return standIn(standIns.buffers);
  });
  return { label: { ...label, value: encode([standIns, plain]) }, buffers };
}

export const emptyPayload = <Reference>(label: Label<Reference>): Payload<Reference> => ({
  label,
  buffers: label.buffers.map(({ bytes }) => new ArrayBuffer(bytes)),
});

export function* piecesOf(buffers: ArrayBuffer[]): Generator<Uint8Array> {
  for (const buffer of buffers)
    for (let at = 0; at < buffer.byteLength; at += PIECE_BYTES)
      yield new Uint8Array(buffer, at, Math.min(PIECE_BYTES, buffer.byteLength - at));
}

export function unwrap<Reference>(
  { label, buffers }: Payload<Reference>,
  follow: (reference: Reference) => unknown,
): unknown {
  if (label.value.length === 0) return label.simple;
  const [standIns, plain] = decode<[{ references: object[]; buffers: object[] }, unknown]>(label.value);
  const viewOf = (type: ViewName, buffer: ArrayBuffer): unknown =>
    type === 'ArrayBuffer' ? buffer : type === 'Buffer' ? Buffer.from(buffer) : new VIEWS[type](buffer);
  const actual = new Map<object, unknown>([
    ...standIns.references.map((key, i) => [key, follow(label.references[i])] as const),
    ...standIns.buffers.map((key, i) => [key, viewOf(label.buffers[i].type, buffers[i])] as const),
  ]);
  return actual.size ? replaced(plain, (object) => object, actual) : plain;
}
