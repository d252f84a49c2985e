// Decides which memory each operand of a loop is found in, and what must travel for that.
import type { LoopElement, Signature } from '../../../src/compiler/loops/element.js';
import type { Subscript } from '../../../src/compiler/loops/quantities.js';
import type { Placed, Stride } from '../../../src/device/tiles.js';
import { signedItem, type Item } from '../../../src/memory/items.js';
import { sameList } from '../../../src/support/lists.js';
import { ITEMS } from '../../layout/dtypes.js';
import { wholeOf, type Holding, type Place, type Source } from '../../layout/place.js';
import { planExchange } from '../../layout/planner.js';
import { geometryOf, isCyclic, isSpread } from '../../layout/sections.js';
import { blockLayout, replicatedLayout } from '../../layout/templates.js';
import { noteOnFixed } from './explain.js';
import type { Log, LoopPlan, MemorySpec, Settled, Transfer } from './plan-types.js';
import { assignedSlots, fixedUses, isOverwritten, subscriptsOf, type FixedUse, type Problem } from './program.js';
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
  readonly windows: Pick<Window, 'cutsAlong'>[] = [];
  readonly notes: LoopPlan['notes'] = [];

  readonly logs = new Map<number, Log>();
  readonly sources = new Map<number, Settled>();
  private readonly groups = new Map<string, (access: Subscript[]) => Placer>();
  readonly written: number[];
  readonly rank: number;

  constructor(
    readonly problem: Problem,
    readonly signature: Signature,
    readonly element: LoopElement,
    readonly space: Space,
  ) {
    this.rank = space.layout.ranks.rank;
    this.written = assignedSlots(element);
    this.homes = problem.operands.given.map((given, slot) => {
      const { element: type } = signedItem(ITEMS[given.dtype]);
      if (given.kind === 'number') return -1;
      return (
        this.memories.push(
          given.kind === 'array' ? { element: type, array: slot, length: 0 } : { element: type, length: given.length },
        ) - 1
      );
    });
  }

  buffer({ element, parts }: Item, count: number, more: Partial<MemorySpec> = {}): number {
    return this.memories.push({ element, length: count * parts, ...more }) - 1;
  }

  itemOf(slot: number): Item {
    return signedItem(ITEMS[this.problem.layouts[slot].layout.dtype]);
  }

  transfer(item: Item, dst: number, to: Place, src: number, from: Place): Transfer {
    return { dst, src, exchange: planExchange([{ dst: to, src: from }], this.space.layout.members[this.rank], item) };
  }

  isOverwritten(slot: number): boolean {
    return isOverwritten(slot, this.element, this.problem);
  }

  sourceOf(shape: readonly number[], holdings: (rank: number) => Holding[], serves: Source['serves']): Place {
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
  settle(slot: number, inPlace: boolean): Settled {
    const { layout, place, owners, shape } = this.problem.layouts[slot];
    if (owners && inPlace) return { layout: owners, memory: this.homes[slot], ...geometryOf(layout, place, this.rank) };
    const copy = owners ?? (isSpread(layout) ? blockLayout : replicatedLayout)(layout.ranks, layout.dtype, shape);
    const memory = this.buffer(this.itemOf(slot), copy.own.elements, { shared: true });
    this.transfers.before.push(this.transfer(this.itemOf(slot), memory, wholeOf(copy), this.homes[slot], place));
    return { layout: copy, memory, offset: 0, strides: copy.own.stride };
  }

  /** For reads in batches. Other ranks work out offsets from the layout, so that of a spread one must be its memory's. */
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
      outside: this.signature.operands[slot].outside,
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
    const outside = (axis: number): number => {
      const known = this.beyond.find((one) => one.slot === slot && one.axis === axis);
      if (known) return known.memory;
      const memory = this.buffer(item, 1);
      this.beyond.push({ slot, axis, memory });
      return memory;
    };
    for (const [i, { at }] of uses.entries())
      this.notes.push([at, () => noteOnFixed({ ...spec, accesses: [spec.accesses[i]] }, overwritten && !usable)]);
    return (access) => (tile) => {
      const { lies, beyond, offset, strides } = window.locate(access, tile);
      const memory = lies === 'outside' ? outside(beyond) : lies === 'here' ? homes[slot] : border;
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

  log(slot: number): Log {
    if (!this.logs.has(slot)) this.logs.set(slot, { slot, parts: {}, counts: PAIR * (this.logs.size + 1) });
    return this.logs.get(slot) as Log;
  }
}
