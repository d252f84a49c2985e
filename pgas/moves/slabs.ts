// Small results lie side by side in a slab, which is one array of bytes on each rank. Memory of their own, with a window
// for other ranks and a watch for their collection, would cost many times the statement that computes them.
import type { Communicator } from '../../src/comm/communicator.js';
import type { Device } from '../../src/device/device.js';
import { HOST } from '../../src/device/devices.js';
import { HEADER_BYTES } from '../../src/memory/segment.js';
import { memoize } from '../../src/support/cache.js';
import type { Layout } from '../layout/layout.js';
import { blockLayout } from '../layout/templates.js';
import { allocateInStatement, Storage } from './storage.js';

const SLAB_BYTES = 2 ** 17;
const LARGEST_BYTES = 2 ** 14;

interface OpenSlab {
  slab: Storage;
  usedBytes: number;
  /** The team's count when it was opened. */
  failures: number;
}

const stateOf = memoize((team: Communicator): { layout: Layout; open?: OpenSlab } => ({
  layout: blockLayout(team, 'uint8', [team.size * SLAB_BYTES]),
}));

/** A new array that a collective is about to write whole. All ranks fill their slabs alike, and start anew after a mismatch. */
export function newResult(team: Communicator, layout: Layout, device: Device): Storage {
  const bytes = layout.largestPart * layout.itemBytes;
  if (bytes > LARGEST_BYTES || device !== HOST)
    return Storage.create(team, layout, allocateInStatement(team, layout, device, false));
  const needed = HEADER_BYTES + ((bytes + HEADER_BYTES - 1) & -HEADER_BYTES);
  const state = stateOf(team);
  let { open } = state;
  if (!open || open.usedBytes + needed > SLAB_BYTES || open.failures !== team.failures) {
    open?.slab.closeSlab();
    open = state.open = { slab: Storage.createSlab(team, state.layout), usedBytes: 0, failures: team.failures };
  }
  open.usedBytes += needed;
  return open.slab.carve(layout, open.usedBytes - needed + HEADER_BYTES, bytes);
}
