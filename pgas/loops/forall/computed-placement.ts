// Decides which memory each group of computed subscripts reaches, for each tile.
import type { Use } from '../../../src/compiler/loops/element.js';
import type { Stride } from '../../../src/device/tiles.js';
import { HUGE_PAGE_BYTES } from '../../../src/memory/segment.js';
import { DOUBLE, itemBytesOf } from '../../../src/memory/items.js';
import { sum } from '../../../src/support/lists.js';
import { packedStrides } from '../../../src/memory/strides.js';
import type { Holding, Place } from '../../layout/place.js';
import type { Geometry } from '../../layout/sections.js';
import type { Contributions } from './contributions.js';
import { noteOnComputed } from './explain.js';
import type { Extent, Hull } from './hulls.js';
import type { Placements, Placer } from './placement.js';
import type { Connection, Marking } from './plan-types.js';
import type { Routed } from './routes.js';

const MAX_GRANULES = 2 ** 12;

/** In numbers. */
interface Origin extends Geometry {
  memory: number;
  late?: boolean;
}

export class ComputedPlacements {
  /** By group. */
  readonly markings = new Map<number, Marking>();
  private readonly origins: ((tile: Stride[]) => Origin)[];
  /** The pitches that tiles have, each once. */
  private readonly pitches: number[] = [];
  private readonly table: number;

  constructor(
    private readonly placements: Placements,
    private readonly contributions: Contributions,
    routed: Routed[],
  ) {
    this.table = placements.buffer(DOUBLE, 0, { content: this.pitches });
    this.origins = routed.map((one, number) => {
      for (const at of one.group.mentions) placements.notes.push([at, () => noteOnComputed(one, placements.problem)]);
      const locate = one.route.batched
        ? undefined
        : one.group.role === 'accumulated'
          ? this.placeSums(one, number)
          : this.placeReads(one, number);
      const { parts } = placements.itemOf(one.group.slot);
      return (tile) => {
        const origin = locate?.(tile) as Origin;
        return { ...origin, offset: origin.offset * parts, strides: origin.strides.map((stride) => stride * parts) };
      };
    });
  }

  private mark(
    { group, route, hullOf, budgetBytes }: Routed,
    number: number,
    itemBytes: number,
    connect: Marking['connect'],
  ): void {
    const extent = this.placements.problem.layouts[group.slot].shape[route.marked as number];
    const granule = 2 ** Math.ceil(Math.log2(Math.max(1, extent / MAX_GRANULES)));
    const marks = this.placements.buffer(DOUBLE, Math.max(1, Math.ceil(extent / granule)));
    // Each range may take a huge page of the copy.
    const fits = (rank: number, ranges: Extent[]): boolean => {
      const bytes = (hullOf?.(rank).length ?? 0) * itemBytes;
      return (
        Math.min(bytes, sum(ranges.map(([low, high]) => HUGE_PAGE_BYTES + (bytes * (high - low)) / extent))) <=
        budgetBytes
      );
    };
    this.markings.set(number, { group, marks, granule, extent, fits, connect });
  }

  private placeReads(routed: Routed, number: number): (tile: Stride[]) => Origin {
    const { placements } = this;
    const { group, route, isLocal } = routed;
    const { slot, role } = group;
    const hullOf = routed.hullOf as (rank: number) => Hull;
    const { layout, place, shape } = placements.problem.layouts[slot];
    const item = placements.itemOf(slot);
    const home = placements.homes[slot];
    const hull = hullOf(placements.rank);
    const copy = placements.buffer(item, hull.length, { shared: true });
    const copied = (rangesOf?: (rank: number) => Extent[]): Place =>
      placements.sourceOf(
        shape,
        (rank) => hullOf(rank).holdings(layout.itemBytes, rangesOf?.(rank)),
        (member, reader) => placements.space.layout.serves(member, reader),
      );
    const connect = (rangesOf?: (rank: number) => Extent[]): Connection => ({
      transfer: placements.transfer(item, copy, copied(rangesOf), home, place),
      sources: 1,
    });
    const isLate = !placements.isOverwritten(slot) && route.marked === undefined;
    if (route.marked !== undefined) this.mark(routed, number, layout.itemBytes, connect);
    else if (!isLocal) placements.transfers[isLate ? 'meanwhile' : 'before'].push(connect().transfer);
    if (role === 'lines' && !isLocal)
      placements.transfers.after.push(placements.transfer(item, home, place, copy, copied()));
    placements.windows.push(hull);
    return (tile) => {
      const { isCopy, ...geometry } = hull.locate(tile);
      return { ...geometry, memory: isCopy ? copy : home, late: isCopy && isLate };
    };
  }

  private placeSums(routed: Routed, number: number): (tile: Stride[]) => Origin {
    const { placements, contributions } = this;
    const { group, route, hullOf, isLocal } = routed;
    const collection = contributions.of(group.slot);
    const { item, layers } = collection;
    if (!layers || !hullOf)
      return () => ({
        memory: collection.partial as number,
        offset: 0,
        strides: packedStrides(placements.problem.layouts[group.slot].shape),
      });
    const hull = hullOf(placements.rank);
    const itemBytes = itemBytesOf(item);
    const memory = (collection.partial = isLocal ? layers.memory : placements.buffer(item, hull.length));
    placements.memories[memory].inCopies = true;
    // Pieces that have gone round a periodic axis may meet those that have not.
    const setsOf = (rank: number, ranges?: Extent[]): Holding[][] => {
      const holdings = hullOf(rank).holdings(itemBytes, ranges);
      const wraps = ranges && hullOf(rank).holdings(itemBytes).length > 1;
      return ranges && !wraps ? [holdings] : holdings.map((one) => [one]);
    };
    if (route.marked !== undefined)
      this.mark(routed, number, itemBytes, (rangesOf) =>
        contributions.connect(collection, (rank) => setsOf(rank, rangesOf(rank))),
      );
    else if (!isLocal) {
      const { transfer, sources } = contributions.connect(collection, setsOf);
      Object.assign(layers, { gathering: transfer, sources });
      placements.memories[layers.memory].length *= sources;
    }
    return (tile) => ({ ...hull.locate(tile), memory });
  }

  place(use: Extract<Use, { group: number }>): Placer {
    const { pitches } = this;
    return (tile) => {
      const strides = tile.map(() => 0);
      if (use.kind === 'marks') return { memory: this.markings.get(use.group)?.marks as number, offset: 0, strides };
      const origin = this.origins[use.group](tile);
      if (use.kind !== 'pitch') return { ...origin, strides };
      const pitch = origin.strides[use.axis];
      if (!pitches.includes(pitch)) this.placements.memories[this.table].length = pitches.push(pitch);
      return { memory: this.table, offset: pitches.indexOf(pitch), strides };
    };
  }
}
