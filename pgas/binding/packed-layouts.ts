// Layouts and teams as the executor reads them.
import { BINDING_LIMIT, LAYOUT, MEMBER, PIECE, TEAM } from '../../src/abi/plans.js';
import { firstPartnerOf } from '../../src/comm/call.js';
import type { Communicator } from '../../src/comm/communicator.js';
import { scheduleOf } from '../../src/comm/lists.js';
import { WORLD } from '../../src/comm/runtime.js';
import { HOST } from '../../src/device/devices.js';
import { addressOf } from '../../src/memory/memory.js';
import { memoize } from '../../src/support/cache.js';
import { hashText } from '../../src/support/hash.js';
import { product, sum, times } from '../../src/support/lists.js';
import type { SharedTransport } from '../../src/transport/index.js';
import { DTYPE_NUMBERS } from '../layout/dtypes.js';
import type { Layout } from '../layout/layout.js';
import type { Storage } from '../moves/storage.js';
import { readsInPlace } from './binder.js';

/** If the executor can bind arrays of it, it lies at `address`, for as long as `words` lives. */
export type PackedLayout = NonNullable<Storage['packedLayout']> & { words?: Float64Array };

const padded = (values: readonly number[]): number[] => times(BINDING_LIMIT.axes, (axis) => values[axis] ?? 0);

function packPiece(layout: Layout, rank: number, gridAxis: number | undefined): number[] {
  const { low, high, strides, offset, length } = layout.pieces.of(rank);
  const head = PIECE.pack({
    replicaShift: layout.replicaShift(rank),
    block: gridAxis === undefined ? 0 : layout.part(rank).coordinates[gridAxis],
    offset,
    length,
    isEmpty: Number(low.some((first, axis) => first >= high[axis])),
  });
  return head.concat(padded(low), padded(high), padded(strides));
}

const unbindable = (layout: Layout): PackedLayout => ({
  hash: layout.hash,
  elements: product(layout.shape),
  isBindable: false,
  words: undefined,
  address: 0,
});

const packLayout = memoize((layout: Layout): PackedLayout => {
  const { members, shape } = layout;
  if (members.length > BINDING_LIMIT.ranks || shape.length > BINDING_LIMIT.axes || !layout.pieces.areBoxes)
    return unbindable(layout);
  const { spreadAxes, blockWidth = 0 } = layout.pieces;
  const over = spreadAxes.length ? layout.axes[spreadAxes[0]].over : undefined;
  const elements = product(shape);
  const head = LAYOUT.pack({
    dtype: DTYPE_NUMBERS[layout.dtype],
    ownership: hashText(layout.ownership),
    elements,
    spreadAxes: sum(spreadAxes.map((axis) => 1 << axis)),
    blockWidth,
    blockOffset: over?.offset ?? 0,
    replicas: layout.replicaShifts.length,
  });
  const words = new Float64Array(head.concat(...members.map((_, rank) => packPiece(layout, rank, over?.gridAxis))));
  return { hash: layout.hash, elements, isBindable: true, words, address: addressOf(words) };
});

export const packedLayoutOf = ({ layout, device }: Storage): PackedLayout =>
  device === HOST ? packLayout(layout) : unbindable(layout);

/** `plans` is its table of plans. */
export function packTeam(team: Communicator, plans: Float64Array): Float64Array {
  const { rank, size, members, runtime } = team;
  const isInPlace = readsInPlace(team);
  const schedule = size > 1 ? scheduleOf(team) : { address: 0, steps: 0 };
  const head = TEAM.pack({
    rank,
    size,
    isInPlace: Number(isInPlace),
    schedule: schedule.address,
    steps: schedule.steps,
    code: team.code,
    isWorld: Number(team.id === WORLD),
    firstPartner: firstPartnerOf(team) ?? -1,
    plans: addressOf(plans),
    planSlots: plans.length / 2,
  });
  function packMember(peer: number): number[] {
    if (peer === runtime.rank) return MEMBER.pack({ peer, arena: 0, route: 0, eagerBytes: 0 });
    const arena = isInPlace ? (runtime.shared as SharedTransport).arenaOf(peer) : 0;
    return MEMBER.pack({
      peer,
      arena,
      route: runtime.messages.routeTo(peer).address,
      eagerBytes: runtime.eagerBytesWith(peer),
    });
  }
  return new Float64Array(head.concat(...members.map(packMember)));
}
