// Decides which memory each operand of a loop is found in, and what must travel for that.
import type { Accumulated, LoopElement } from '../../../src/compiler/loops/element.js';
import type { Subscript } from '../../../src/compiler/loops/quantities.js';
import type { Placed, Stride } from '../../../src/device/tiles.js';
import { remembered } from '../../../src/support/cache.js';
import { itemBytesOf, type Item } from '../../../src/support/items.js';
import { product, sameList } from '../../../src/support/lists.js';
import { packedStrides } from '../../../src/support/strides.js';
import { dtypeOf, ITEMS } from '../../layout/dtypes.js';
import { wholeOf, type Holding, type Place, type Source } from '../../layout/place.js';
import { planExchange } from '../../layout/planner.js';
import { geometryOf, isCyclic, isSpread } from '../../layout/sections.js';
import { blockLayout, replicatedLayout } from '../../layout/templates.js';
import type { Collection, Log, LoopPlan, MemorySpec, Settled, Transfer } from './plan-types.js';
import { fixedUses, subscriptsOf, type FixedUse, type Problem } from './program.js';
import type { Space } from './space.js';
import { Window, type WindowSpec } from './windows.js';

/** A batch's counters are pairs. Its progress comes first. */
export const PAIR = 2;

export type Placer = (tile: Stride[]) => Placed;

export class Placements {
  readonly memories: MemorySpec[] = [];
  readonly homes: number[];
  readonly transfers = { before: [] as Transfer[], meanwhile: [] as Transfer[], after: [] as Transfer[] };
  readonly beyond: LoopPlan['beyond'] = [];
  readonly windows: Window[] = [];
  readonly collections = new Map<number, Collection>();
  readonly logs = new Map<number, Log>();
  readonly sources = new Map<number, Settled>();
  private readonly groups = new Map<string, (access: Subscript[]) => Placer>();
  readonly written: number[];
  private readonly rank: number;

  constructor(
    private readonly problem: Problem,
    private readonly element: LoopElement,
    private readonly space: Space,
  ) {
    this.rank = space.layout.ranks.rank;
    this.written = fixedUses(element).flatMap((use) =>
      use.kind === 'element' && use.written !== undefined ? use.slot : [],
    );
    this.homes = problem.operands.given.map((given, slot) => {
      const { element: type } = ITEMS[given.dtype];
      if (given.kind === 'number') return -1;
      return (
        this.memories.push(
          given.kind === 'array'
            ? { element: type, array: slot, length: 0 }
            : { element: type, length: given.table.length },
        ) - 1
      );
    });
  }

  buffer({ element, parts }: Item, count: number, more: Partial<MemorySpec> = {}): number {
    return this.memories.push({ element, length: count * parts, ...more }) - 1;
  }

  private itemOf(slot: number): Item {
    return ITEMS[this.problem.layouts[slot].layout.dtype];
  }

  private transfer(item: Item, dst: number, to: Place, src: number, from: Place): Transfer {
    return { dst, src, exchange: planExchange([{ dst: to, src: from }], this.space.layout.members[this.rank], item) };
  }

  /** Whether the loop assigns any of the operand's memory. */
  private isOverwritten(slot: number): boolean {
    const { family } = this.problem.layouts[slot];
    return family !== undefined && this.written.some((other) => this.problem.layouts[other].family === family);
  }

  private sourceOf(shape: readonly number[], holdings: (rank: number) => Holding[], serves: Source['serves']): Place {
    const { layout } = this.space;
    return wholeOf({
      key: '',
      shape,
      members: layout.members,
      holdings: (member) => holdings(layout.rankOf(member) as number),
      serves,
    });
  }

  /** The operand where it lies if that will do, and otherwise a copy that is made before the loop. */
  private settle(slot: number, inPlace: boolean): Settled {
    const { layout, place, owners, shape } = this.problem.layouts[slot];
    if (owners && inPlace) return { layout: owners, memory: this.homes[slot], ...geometryOf(layout, place, this.rank) };
    const copy = owners ?? (isSpread(layout) ? blockLayout : replicatedLayout)(layout.ranks, layout.dtype, shape);
    const memory = this.buffer(this.itemOf(slot), copy.own.elements, { shared: true });
    this.transfers.before.push(this.transfer(this.itemOf(slot), memory, wholeOf(copy), this.homes[slot], place));
    return { layout: copy, memory, offset: 0, strides: copy.own.stride };
  }

  /** For computed reads. Other ranks work out offsets from the layout, so that of a spread one must be its memory's. */
  source(slot: number): Settled {
    if (this.sources.has(slot)) return this.sources.get(slot) as Settled;
    const { layout, place, owners } = this.problem.layouts[slot];
    const isWhole = place === wholeOf(layout);
    const settled = this.settle(slot, !this.isOverwritten(slot) && (isWhole || !isSpread(owners ?? layout)));
    this.sources.set(slot, isWhole && settled.memory === this.homes[slot] ? { ...settled, layout } : settled);
    return this.source(slot);
  }

  /** How the accesses of one operand along the same loop axes are placed. */
  private planWindow(uses: FixedUse[], isOwnElement: boolean): (access: Subscript[]) => Placer {
    const { problem, space, homes } = this;
    const [{ slot }] = uses;
    const { layout, place, owners, shape } = problem.layouts[slot];
    const item = this.itemOf(slot);
    const overwritten = this.isOverwritten(slot);
    // One round of a cyclic axis has the owners of blocks, but not their pieces.
    const aligned =
      owners?.ownership === space.layout.ownership &&
      shape.every((_, axis) => isCyclic(owners, axis) === isCyclic(space.layout, axis));
    const usable = owners && (!overwritten || (isOwnElement && aligned));
    const spec: WindowSpec = {
      space,
      shape,
      accesses: uses.map((use) => subscriptsOf(use, problem)),
      outside: problem.outside,
      inPlace: usable ? { owners, geometry: (rank) => geometryOf(layout, place, rank) } : undefined,
    };
    const window = new Window(spec, this.rank);
    const border = this.buffer(item, window.borderLength, { shared: true });
    const holdings = (rank: number): Holding[] => new Window(spec, rank).holdings(layout.itemBytes);
    const brought = this.sourceOf(shape, holdings, (member, reader) => space.layout.serves(member, reader));
    // Tables and aligned arrays need no planner, whose cost grows with the ranks.
    const staysHere =
      usable &&
      (!isSpread(owners) || (aligned && uses.every(({ subscripts }) => !subscripts) && sameList(shape, problem.shape)));
    if (!staysHere)
      this.transfers[overwritten ? 'before' : 'meanwhile'].push(
        this.transfer(item, border, brought, homes[slot], place),
      );
    if (!staysHere && isOwnElement) this.transfers.after.push(this.transfer(item, homes[slot], place, border, brought));
    this.windows.push(window);
    const outside = remembered(() => {
      const memory = this.buffer(item, 1);
      this.beyond.push({ slot, memory });
      return memory;
    });
    return (access) => (tile) => {
      const { lies, offset, strides } = window.locate(access, tile);
      const memory = lies === 'outside' ? outside(window) : lies === 'here' ? homes[slot] : border;
      return {
        memory,
        offset: offset * item.parts,
        strides: strides.map((stride) => stride * item.parts),
        late: !overwritten && lies === 'border',
      };
    };
  }

  placeElement(use: FixedUse): Placer {
    const { problem } = this;
    const isOwnElement = (one: FixedUse): boolean => !one.subscripts && this.written.includes(one.slot);
    const keyOf = (one: FixedUse): string =>
      JSON.stringify([one.kind, one.slot, isOwnElement(one), subscriptsOf(one, problem).map(({ axis }) => axis ?? -1)]);
    const key = keyOf(use);
    if (!this.groups.has(key))
      this.groups.set(
        key,
        this.planWindow(
          fixedUses(this.element).filter((one) => keyOf(one) === key),
          isOwnElement(use),
        ),
      );
    return (this.groups.get(key) as (access: Subscript[]) => Placer)(subscriptsOf(use, problem));
  }

  /** `sources` is how many ranks contribute to one element of a spread target. */
  collection(slot: number, sources = 1): Collection {
    if (this.collections.has(slot)) return this.collections.get(slot) as Collection;
    const how = this.element.accumulated.get(slot) as Accumulated;
    const { layout: home, owners, place, shape } = this.problem.layouts[slot];
    const target = this.settle(slot, true);
    const collection: Collection = { ...how, slot, target };
    if (target.memory !== this.homes[slot])
      collection.back = this.transfer(
        this.itemOf(slot),
        this.homes[slot],
        place,
        target.memory,
        wholeOf(target.layout),
      );
    if (isSpread(owners ?? home)) {
      const layout = target.layout.with(dtypeOf(how.item));
      collection.layers = {
        layout,
        sources,
        memory: this.buffer(how.item, sources * layout.own.elements, { shared: true }),
      };
    } else {
      const scattered = this.element.args.some(({ use }) => use.kind === 'partial' && use.slot === slot);
      collection.partial = this.buffer(how.item, product(shape), { inCopies: scattered });
    }
    this.collections.set(slot, collection);
    return collection;
  }

  /** Ranks that differ only along the axes that the subscripts leave out each fill a layer of their own. */
  placeContribution({ slot, subscripts = [] }: FixedUse): Placer {
    const { space, problem } = this;
    const { shape } = problem.layouts[slot];
    const reduced = [...problem.shape.keys()].filter(
      (axis) => space.layout.ranksAlong(axis) > 1 && !subscripts.some((one) => one.axis === axis),
    );
    const collection = this.collection(slot, product(reduced.map((axis) => space.layout.ranksAlong(axis))));
    const { item, layers } = collection;
    const whole = layers
      ? undefined
      : { owners: collection.target.layout, geometry: () => ({ offset: 0, strides: packedStrides(shape) }) };
    const spec: WindowSpec = { space, shape, accesses: [subscripts], outside: 'error', inPlace: whole };
    const window = new Window(spec, this.rank);
    const memory = (collection.partial ??= this.buffer(item, window.borderLength));
    if (layers) {
      const itemBytes = itemBytesOf(item);
      const layered = (holdings: Holding[], low: number, high: number, stride: number): Holding[] =>
        holdings.map(({ offset, spans }) => ({ offset, spans: [{ low, high, stride }, ...spans] }));
      const contributed = (rank: number): Holding[] => {
        const { coordinates } = space.layout.part(rank);
        const layer = reduced.reduce(
          (outer, axis) =>
            outer * space.layout.ranksAlong(axis) + coordinates[space.layout.axes[axis].over?.gridAxis as number],
          0,
        );
        return space.layout.replicaShift(rank)
          ? []
          : layered(new Window(spec, rank).holdings(itemBytes), layer, layer + 1, 0);
      };
      const collected = (rank: number): Holding[] =>
        layered(
          layers.layout.holdings(space.layout.members[rank]),
          0,
          layers.sources,
          layers.layout.part(rank).elements * itemBytes,
        );
      const [to, from] = [collected, contributed].map((holdings) =>
        this.sourceOf([layers.sources, ...shape], holdings, () => true),
      );
      layers.gathering = this.transfer(item, layers.memory, to, memory, from);
    }
    return (tile) => {
      const { offset, strides } = window.locate(subscripts, tile);
      return { memory, offset: offset * item.parts, strides: strides.map((stride) => stride * item.parts) };
    };
  }

  log(slot: number): Log {
    if (!this.logs.has(slot)) this.logs.set(slot, { slot, parts: {}, counts: PAIR * (this.logs.size + 1) });
    return this.logs.get(slot) as Log;
  }
}
