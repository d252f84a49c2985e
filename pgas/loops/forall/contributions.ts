// Decides which memory a loop accumulates in, and how that reaches the owners of its target.
import type { Accumulated } from '../../../src/compiler/loops/element.js';
import { itemBytesOf } from '../../../src/memory/items.js';
import { product } from '../../../src/support/lists.js';
import { packedStrides } from '../../../src/memory/strides.js';
import { dtypeOf } from '../../layout/dtypes.js';
import { wholeOf, type Holding } from '../../layout/place.js';
import { isSpread } from '../../layout/sections.js';
import { noteOnSums } from './explain.js';
import type { Placements, Placer } from './placement.js';
import type { Collection, Connection, Transfer } from './plan-types.js';
import type { FixedUse } from './program.js';
import { Window, type WindowSpec } from './windows.js';

const addLayers = ({ offset, spans }: Holding, low: number, high: number, stride: number): Holding => ({
  offset,
  spans: [{ low, high, stride }, ...spans],
});

const meet = (a: Holding, b: Holding): boolean =>
  a.spans.every(({ low, high }, d) => low < b.spans[d].high && b.spans[d].low < high);

/** The least box around some holdings. */
const hullOfHoldings = ([first, ...others]: Holding[]): Holding => ({
  offset: 0,
  spans: first.spans.map((span, d) =>
    others.reduce(
      (all, { spans }) => ({ ...all, low: Math.min(all.low, spans[d].low), high: Math.max(all.high, spans[d].high) }),
      span,
    ),
  ),
});

export class Contributions {
  readonly all = new Map<number, Collection>();

  constructor(private readonly placements: Placements) {}

  /** `sources` is how many ranks contribute to one element of a spread target. */
  of(slot: number, sources = 1): Collection {
    if (this.all.has(slot)) return this.all.get(slot) as Collection;
    const how = this.placements.element.accumulated.get(slot) as Accumulated;
    const { layout: home, owners, place, shape } = this.placements.problem.layouts[slot];
    const target = this.placements.settle(slot, true);
    const collection: Collection = { ...how, slot, target };
    if (target.memory !== this.placements.homes[slot])
      collection.back = this.placements.transfer(
        this.placements.itemOf(slot),
        this.placements.homes[slot],
        place,
        target.memory,
        wholeOf(target.layout),
      );
    if (isSpread(owners ?? home)) {
      const layout = target.layout.with(dtypeOf(how.item));
      collection.layers = {
        layout,
        sources,
        memory: this.placements.buffer(how.item, sources * layout.own.elements, { shared: true }),
      };
    } else {
      const scattered = this.placements.element.groups.some(
        (group) => group.slot === slot && group.role === 'accumulated',
      );
      collection.partial = this.placements.buffer(how.item, product(shape), { inCopies: scattered });
    }
    this.all.set(slot, collection);
    return collection;
  }

  /** Ranks that differ only along the axes that the subscripts leave out each fill a layer of their own. */
  place({ slot, subscripts = [], at }: FixedUse): Placer {
    const { space, problem } = this.placements;
    const { shape } = problem.layouts[slot];
    const reduced = [...problem.shape.keys()].filter(
      (axis) => space.layout.ranksAlong(axis) > 1 && !subscripts.some((one) => one.axis === axis),
    );
    const collection = this.of(slot, product(reduced.map((axis) => space.layout.ranksAlong(axis))));
    const { item, layers } = collection;
    const whole = layers
      ? undefined
      : { owners: collection.target.layout, geometry: () => ({ offset: 0, strides: packedStrides(shape) }) };
    const spec: WindowSpec = {
      space,
      shape,
      accesses: [subscripts],
      outside: shape.map(() => 'error'),
      inPlace: whole,
    };
    const window = new Window(spec, this.placements.rank);
    const memory = (collection.partial ??= this.placements.buffer(item, window.borderLength));
    if (layers) {
      const layerOf = (rank: number): number => {
        const { coordinates } = space.layout.part(rank);
        return reduced.reduce(
          (outer, axis) =>
            outer * space.layout.ranksAlong(axis) + coordinates[space.layout.axes[axis].over?.gridAxis as number],
          0,
        );
      };
      layers.gathering = this.gathering(collection, layers.sources, (rank) =>
        new Window(spec, rank)
          .holdings(itemBytesOf(item))
          .map((holding) => addLayers(holding, layerOf(rank), layerOf(rank) + 1, 0)),
      );
    }
    this.placements.notes.push([at, () => noteOnSums(!!layers, space.layout.members.length)]);
    return (tile) => {
      const { offset, strides } = window.locate(subscripts, tile);
      return { memory, offset: offset * item.parts, strides: strides.map((stride) => stride * item.parts) };
    };
  }

  /** Each rank's holdings name their layer on a first axis. */
  private gathering(
    { item, layers, partial, slot }: Collection,
    sources: number,
    contributed: (rank: number) => Holding[],
  ): Transfer {
    const { placements } = this;
    const { layout, memory } = layers as NonNullable<Collection['layers']>;
    const collected = (rank: number): Holding[] =>
      layout
        .holdings(layout.members[rank])
        .map((holding) => addLayers(holding, 0, sources, layout.part(rank).elements * itemBytesOf(item)));
    const counted = (rank: number): Holding[] => (placements.space.layout.replicaShift(rank) ? [] : contributed(rank));
    const [to, from] = [collected, counted].map((holdings) =>
      placements.sourceOf([sources, ...placements.problem.layouts[slot].shape], holdings, () => true),
    );
    return placements.transfer(item, memory, to, partial as number, from);
  }

  /** Each set of holdings takes the first layer in which it meets no earlier one. Those of a set must not meet each other. */
  connect(collection: Collection, setsOf: (rank: number) => Holding[][]): Connection {
    const layers: Holding[][] = [[]];
    const contributed = this.placements.space.layout.members.map((_, rank) =>
      setsOf(rank)
        .filter((set) => set.length)
        .flatMap((set) => {
          const box = hullOfHoldings(set);
          const free = layers.findIndex((taken) => !taken.some((other) => meet(box, other)));
          const layer = free < 0 ? layers.push([]) - 1 : free;
          layers[layer].push(box);
          return set.map((holding) => addLayers(holding, layer, layer + 1, 0));
        }),
    );
    return { sources: layers.length, transfer: this.gathering(collection, layers.length, (rank) => contributed[rank]) };
  }
}
