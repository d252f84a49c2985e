// Transposing a matrix within its own memory (Bowman and Roberts): a local transpose, an exchange of equal blocks in
// small rounds, and a local interleaving of the blocks.
import type { Call } from '../../src/comm/call.js';
import { interleave, respace, transposeLocally, transposeRoom } from '../../src/device/permute.js';
import { isOnHost, type Memory } from '../../src/memory/memory.js';
import { ShapeError } from '../../src/support/errors.js';
import { formatShape } from '../../src/support/format.js';
import type { Layout } from '../layout/layout.js';
import { wholeOf } from '../layout/place.js';
import { permutePlace, slicePlace } from '../layout/slicing.js';
import { blockLayout } from '../layout/templates.js';
import { move } from './move.js';
import { afterAgreeing } from './queue.js';
import { checkGiven, Storage } from './storage.js';
import { operand, viewOf, type Operand } from './view.js';

/** The most that one round of the exchange copies aside. A smaller part is simply copied whole. */
const WINDOW_BYTES = 2 ** 22;

/** The bytes of memory that every rank needs to transpose this matrix in place. */
function inPlaceBytes(ranks: number, [n, m]: readonly number[], itemBytes: number): number {
  const rows = Math.ceil(n / ranks);
  const columns = Math.ceil(m / ranks);
  const bytes = ranks * rows * columns * itemBytes;
  return bytes <= WINDOW_BYTES
    ? Math.max(rows * m, columns * n) * itemBytes
    : Math.max(bytes, transposeRoom(rows, m) * itemBytes);
}

function checkRows(layout: Layout): void {
  const { ranks, dtype, shape } = layout;
  if (shape.length === 2 && layout.key === blockLayout(ranks, dtype, shape).key) return;
  throw new ShapeError(
    `transposeInPlace needs a matrix with the distribution ['block', '*'] and no shadow, not ${layout.text}. Use transpose(dst, src).`,
  );
}

const turnedLayout = ({ ranks, dtype, shape }: Layout): Layout => blockLayout(ranks, dtype, shape.toReversed());
const turnedOperand = (layout: Layout, memory: Memory): Operand =>
  operand(layout, memory, permutePlace(wholeOf(layout)));

/** Each rank's memory is `size` slots of equal length. Slot j of rank i changes places with slot i of rank j. */
async function swapSlots(call: Call, { ranks, dtype, itemBytes }: Layout, memory: Memory, slot: number): Promise<void> {
  const { size } = call.team;
  const slots = blockLayout(ranks, dtype, [size, size, slot]);
  const round = Math.ceil(WINDOW_BYTES / itemBytes / size);
  for (let first = 0; first < slot && size > 1; first += round) {
    const part = slicePlace(wholeOf(slots), [null, null, [first, Math.min(slot, first + round)]]);
    await move(call, operand(slots, memory, part), operand(slots, memory, permutePlace(part, [1, 0, 2])));
  }
}

/** Turns the matrix's memory into its transpose. Without room to pad it on every rank, it goes through a copy. */
export async function transposeWithin(call: Call, layout: Layout, memory: Memory): Promise<void> {
  checkRows(layout);
  const { size } = call.team;
  const { itemBytes } = layout;
  const [n, m] = layout.shape;
  const turned = turnedLayout(layout);
  const rows = Math.ceil(n / size);
  const columns = Math.ceil(m / size);
  const cramped = await call.allgather(inPlaceBytes(size, layout.shape, itemBytes) > memory.byteLength);
  if (size * rows * columns * itemBytes <= WINDOW_BYTES || cramped.includes(true) || !isOnHost(memory)) {
    if (isOnHost(memory) || turned.ownBytes > memory.byteLength) checkGiven(turned, memory);
    return void (await move(call, operand(turned, memory), turnedOperand(layout, memory)));
  }
  const [ownRows] = layout.own.shape;
  const [ownColumns] = turned.own.shape;
  transposeLocally(memory, ownRows, m, itemBytes);
  // Padded to whole rows and columns, the block for each rank is one slot.
  respace(memory, m, ownRows * itemBytes, ownRows * itemBytes, rows * itemBytes);
  await swapSlots(call, layout, memory, rows * columns);
  interleave(memory, size, columns, rows * itemBytes);
  respace(memory, ownColumns, n * itemBytes, size * rows * itemBytes, n * itemBytes);
}

/** Resolves with the transpose, in the matrix's own memory where it fits. The matrix is then gone. */
export async function transposeInPlace(matrix: Storage): Promise<Storage> {
  const { team, layout, segment } = matrix;
  matrix.check('transposeInPlace');
  checkRows(layout);
  if (matrix.isBorrowed)
    throw new ShapeError('transposeInPlace: this array lies over memory that it was given. Use transpose(dst, src).');
  // All ranks have equal memory, so they agree. A transpose whose parts are much larger cannot stay.
  const fits =
    !!segment && isOnHost(segment) && inPlaceBytes(team.size, layout.shape, layout.itemBytes) <= segment.byteLength;
  const result = Storage.create(team, turnedLayout(layout), fits ? segment : matrix.device);
  result.halfAxis = matrix.halfAxis === undefined ? undefined : 1 - matrix.halfAxis;
  const text = `transposeInPlace(${layout.dtype} ${formatShape(layout.shape)})`;
  await afterAgreeing(team, text, [viewOf(matrix), viewOf(result)], async (call) => {
    // The two count their collectives in one place, the segment's header, so the count goes on.
    result.version = matrix.version;
    if (fits) await transposeWithin(call, layout, segment);
    else await move(call, operand(result.layout, result.memory), turnedOperand(layout, matrix.memory));
    matrix.free('transposeInPlace');
  });
  // A notice that was asked for through that header went to the matrix's window.
  if (result.exposed) team.runtime.endpoint?.windows.advance(result.name as string, result.version);
  return result;
}
