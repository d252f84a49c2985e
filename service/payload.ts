// Arguments and results between an application and its ranks. Long typed arrays travel beside the value, as bytes in
// pieces, and global arrays travel as references.
import { bytesOf } from '../src/memory/memory.js';
import { askForHugePages } from '../src/memory/segment.js';
import { type Part, partOf, piecesOf } from '../src/transport/envelopes.js';
import { ArgumentError } from '../src/support/errors.js';
import { checkTravels, decode, encode } from '../src/support/values.js';

const INLINE_BYTES = 2 ** 16;
const MAX_DEPTH = 256;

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

export const VIEW_NAMES = [...Object.keys(VIEWS), 'Buffer', 'ArrayBuffer'] as ViewName[];

/** What goes in an envelope's head. */
export interface Label<Reference> {
  /** The value, if JSON keeps it, which spares the cloning. */
  simple?: unknown;
  types: ViewName[];
  references: Reference[];
}

export interface Payload<Reference> {
  label: Label<Reference>;
  /** None for a simple value. Otherwise a structured clone, and then the long typed arrays. Each has its own buffer. */
  parts: Part[];
}

/** A copy of the containers in `value`, with what `replace` returns in place of each object that it knows. */
function replaceLeaves(
  value: unknown,
  replace: (object: object) => unknown,
  seen = new Map<object, unknown>(),
  depth = 0,
): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (seen.has(value)) return seen.get(value);
  if (depth > MAX_DEPTH) throw new ArgumentError(`A value is nested more than ${MAX_DEPTH} deep. Send flatter data.`);
  const keep = <T>(copy: T): T => (seen.set(value, copy), copy);
  const inner = (item: unknown): unknown => replaceLeaves(item, replace, seen, depth + 1);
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
  checkTravels(value);
  const copy = keep({});
  for (const [key, item] of Object.entries(value))
    Object.defineProperty(copy, key, { value: inner(item), enumerable: true, writable: true, configurable: true });
  return copy;
}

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
      label: { simple: Array.isArray(value) ? [...(value as unknown[])] : value, types: [], references: [] },
      parts: [],
    };
  const label: Label<Reference> = { types: [], references: [] };
  // A stand-in is known by its identity, which cloning keeps, so no data of the user's can be taken for one.
  const [buffers, standIns]: [Part[], { references: object[]; buffers: object[] }] = [
    [],
    { references: [], buffers: [] },
  ];
  const standIn = (list: object[]): object => {
    const object = {};
    list.push(object);
    return object;
  };
  const plain = replaceLeaves(value, (object) => {
    const reference = referenceTo(object);
    if (reference) return (label.references.push(reference), standIn(standIns.references));
    const type = Buffer.isBuffer(object) ? 'Buffer' : (object as Uint8Array)[Symbol.toStringTag];
    const { byteLength: bytes, byteOffset = 0, buffer = object as ArrayBuffer } = object as Partial<Uint8Array>;
    if (!bytes || bytes <= INLINE_BYTES || !VIEW_NAMES.includes(type as ViewName)) return object;
    const copy = partOf(new ArrayBuffer(bytes));
    askForHugePages(copy);
    let at = byteOffset;
    for (const piece of piecesOf([copy]))
      piece.set(new Uint8Array(buffer, (at += piece.length) - piece.length, piece.length));
    buffers.push(copy);
    label.types.push(type as ViewName);
    return standIn(standIns.buffers);
  });
  return { label, parts: [partOf(new Uint8Array(encode([standIns, plain])).buffer), ...buffers] };
}

export function unwrap<Reference>(
  { label, parts: [clone, ...buffers] }: Payload<Reference>,
  follow: (reference: Reference) => unknown,
): unknown {
  if (!clone) return label.simple;
  const [standIns, plain] = decode<[{ references: object[]; buffers: object[] }, unknown]>(bytesOf(clone));
  const viewOf = (type: ViewName, buffer: ArrayBuffer): unknown =>
    type === 'ArrayBuffer' ? buffer : type === 'Buffer' ? Buffer.from(buffer) : new VIEWS[type](buffer);
  const actual = new Map<object, unknown>([
    ...standIns.references.map((key, i) => [key, follow(label.references[i])] as const),
    ...standIns.buffers.map((key, i) => [key, viewOf(label.types[i], buffers[i].buffer as ArrayBuffer)] as const),
  ]);
  return actual.size ? replaceLeaves(plain, (object) => object, actual) : plain;
}
