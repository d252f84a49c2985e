// Broadcasts and reductions of large typed arrays. Each rank takes charge of one slice and then sends it to all, so a
// rank sends about two arrays' worth of bytes however many ranks there are. The slices travel as exchanges.
import { HOST } from '../device/devices.js';
import { applyToRun } from '../device/elementwise.js';
import { allocate } from '../memory/allocator.js';
import { expectUse } from '../memory/arena.js';
import type { Box } from '../memory/box.js';
import { type Element, ELEMENT_BYTES, isUnsignedInteger, VIEWS } from '../memory/items.js';
import { bytesOf, type Memory } from '../memory/memory.js';
import type { Segment } from '../memory/segment.js';
import { roundUp } from '../support/integers.js';
import { times } from '../support/lists.js';
import { TYPED_ARRAYS, typedArrayKind } from '../support/values.js';
import type { PeerBoxes } from '../transport/transport.js';
import type { Call } from './call.js';
import { runExchange } from './exchange/run.js';
import { DIRECT } from './exchange/settings.js';
import { seatCount, seatOf } from './meetings.js';
import { OPERATORS, type ReduceName } from './reductions.js';

const LARGE_BYTES = 2 ** 17;
const SHORTEST_SLICE_BYTES = 2 ** 14;

export const isLarge = (value: unknown, ranks: number): boolean =>
  ranks > 1 &&
  typedArrayKind(value) >= 0 &&
  (value as Memory).byteLength >= Math.max(LARGE_BYTES, ranks * SHORTEST_SLICE_BYTES);

function workspace(bytes: number): Segment {
  const segment = allocate(bytes, { shared: true });
  expectUse(segment, bytes);
  return segment;
}

/** Where a slice lies on its sender and on its receiver, or nothing if that rank sends the other none. */
type Route = (from: number, to: number) => [srcSlice: number, dstSlice: number] | undefined;

async function moveSlices(call: Call, dst: Memory, src: Memory, sliceBytes: number, route: Route): Promise<void> {
  const { team } = call;
  const { rank, size, members } = team;
  const boxesOf = (from: number, to: number): Box[] => {
    const slices = route(from, to);
    const dims = [{ count: sliceBytes / 4, src: 4, dst: 4 }];
    return slices ? [{ src: slices[0] * sliceBytes, dst: slices[1] * sliceBytes, dims }] : [];
  };
  const withOthers = (boxes: (other: number) => Box[]): PeerBoxes[] =>
    times(size - 1, (i) => (rank + i + 1) % size)
      .map((other) => ({ peer: members[other], boxes: boxes(other) }))
      .filter((part) => part.boxes.length);
  const exchange = {
    item: { element: 'i32', parts: 1 } as const,
    local: boxesOf(rank, rank),
    sends: withOthers((other) => boxesOf(rank, other)),
    receives: withOthers((other) => boxesOf(other, rank)),
  };
  await runExchange(team, exchange, { tag: call.nextTag(), dst, src, update: 'replace', settings: DIRECT });
}

const sliceBytesOf = (bytes: number, ranks: number): number => roundUp(Math.ceil(bytes / ranks), 64);

/** `own` is the root's value. */
export async function broadcastValue<T>(call: Call, own: [T] | undefined, root: number): Promise<T | undefined> {
  const { size } = call.team;
  const small = await call.combine({ value: own, flag: own && isLarge(own[0], size) });
  if (!call.flagged) return small;
  const given = own?.[0] as Memory | undefined;
  const [kind, bytes] = (await call.combine({
    value: given && [[typedArrayKind(given), given.byteLength]],
  })) as number[];
  const sliceBytes = sliceBytesOf(bytes, size);
  const all = workspace(size * sliceBytes);
  if (given) bytesOf(all).set(bytesOf(given));
  await moveSlices(call, all, all, sliceBytes, (from, to) => (from === root && to !== root ? [to, to] : undefined));
  await moveSlices(call, all, all, sliceBytes, (from, to) => (to !== root && to !== from ? [from, from] : undefined));
  const result = given ?? new TYPED_ARRAYS[kind](new Uint8Array(bytesOf(all, 0, bytes)).buffer);
  all.release();
  return result as T;
}

/** Folds the slice at `higherAt` into that at `lowerAt`. */
function folder(
  value: Float64Array,
  name: ReduceName,
  slices: Memory,
  bytes: number,
): (lowerAt: number, higherAt: number) => void {
  const element = (Object.keys(VIEWS) as Element[]).find((key) => value instanceof VIEWS[key]);
  if (element && ELEMENT_BYTES[element] >= 4 && !isUnsignedInteger(element) && (name === 'sum' || name === 'product')) {
    const kernel = name === 'sum' ? 'add' : 'multiply';
    // A product of 32-bit integers would wrap here, and round first in JavaScript.
    if (kernel === 'add' || element !== 'i32')
      return (lowerAt, higherAt) =>
        applyToRun(
          HOST,
          kernel,
          { element, parts: 1 },
          bytes / ELEMENT_BYTES[element],
          [lowerAt, lowerAt, higherAt].map((at) => [slices, at]),
        );
  }
  const operator = OPERATORS[name];
  const View = TYPED_ARRAYS[typedArrayKind(value)];
  return (...places) => {
    const [lower, higher] = places.map(
      (at) => new View(slices.buffer, slices.byteOffset + at, bytes / value.BYTES_PER_ELEMENT),
    );
    for (let i = 0; i < lower.length; i++) lower[i] = operator(lower[i], higher[i]);
  };
}

/** Leaves the result in `own`. It merges in the order of `combine`, so it gives the same bits. */
export async function allreduceLarge<T>(call: Call, own: T, name: ReduceName): Promise<T> {
  const { size } = call.team;
  const value = own as Float64Array;
  await call.combine();
  const sliceBytes = sliceBytesOf(value.byteLength, size);
  const all = workspace(size * sliceBytes);
  const shares = workspace(size * sliceBytes);
  bytesOf(all).set(bytesOf(value));
  await moveSlices(call, shares, all, sliceBytes, (from, to) => [to, from]);

  const fold = folder(value, name, shares, sliceBytes);
  const seatedAt: number[] = [];
  for (let rank = 0; rank < size; rank++) {
    const seat = seatOf(rank, size);
    if (seat in seatedAt) fold(seatedAt[seat], rank * sliceBytes);
    else seatedAt[seat] = rank * sliceBytes;
  }
  for (let bit = 1; bit < seatCount(size); bit *= 2)
    for (let seat = 0; seat < seatCount(size); seat += 2 * bit) fold(seatedAt[seat], seatedAt[seat + bit]);

  await moveSlices(call, all, shares, sliceBytes, (from) => [0, from]);
  bytesOf(value).set(bytesOf(all, 0, value.byteLength));
  all.release();
  shares.release();
  return own;
}
