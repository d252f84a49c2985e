// Writes the command list of one collective on arrays. It starts with a meeting, in which the ranks agree on the call.
// Ranks that share memory also say there where their parts lie, and then read each other's in place. Others send parcels.
import { COMMAND, KIND, LOCATE } from '../../src/abi/commands.js';
import type { Call } from '../../src/comm/call.js';
import type { Communicator } from '../../src/comm/communicator.js';
import { addMeeting, type Merging } from '../../src/comm/lists.js';
import { loopsTakeAddresses } from '../../src/device/devices.js';
import type { CommandList } from '../../src/executor/list.js';
import { type Fragment, ORIGIN, type Region } from '../../src/executor/loops.js';
import { numbersIn } from '../../src/executor/unit-totals.js';
import { arenaOffsetOf, expectUse } from '../../src/memory/arena.js';
import { asElement, type Element, ELEMENT_BYTES, type Item } from '../../src/memory/items.js';
import { addressOf } from '../../src/memory/memory.js';
import { memoize } from '../../src/support/cache.js';
import { product, times } from '../../src/support/lists.js';
import type { SharedTransport } from '../../src/transport/index.js';
import type { Piece } from '../layout/pieces.js';
import type { Storage } from '../moves/storage.js';
import type { View } from '../moves/view.js';
import { type Access, fragmentOf, regionIn, type Strided, stridedIn, turnsOf } from './access.js';
import { Parcels } from './parcels.js';

/** What the first meeting adds up: how many ranks decline, and how many read another's memory. Places in arenas follow. */
const DECLINING = 0;
const READING_OTHERS = 1;
const FIRST_PLACE = 2;

/** A part this large gets its pages all at once. */
const PREPARED_ELEMENTS = 2 ** 15;

/** An operand of one call. One that is spread has a view, and `here` is then this rank's piece. */
export interface Bound {
  item: Item;
  here: Strided;
  view: View | undefined;
  /** Where the ranks say in which place of their arenas they have it. */
  announced: number;
}

export const readsInPlace = memoize((team: Communicator) =>
  team.members.every((member) => member === team.runtime.rank || !!team.runtime.shared?.reaches(member)),
);

const takesAddresses = memoize<Communicator, boolean>(loopsTakeAddresses);

/** The doubles that the first meeting of a list needs. */
export const announcedDoubles = (team: Communicator, arrays: number, buffers: number): number =>
  FIRST_PLACE + arrays * team.size + buffers;

export class Binder {
  readonly isInPlace: boolean;
  /** The place of the first meeting, if there are other ranks. */
  entry: number | undefined;
  private readonly firstStep: number;
  private readonly announcement: number;
  private announcedCount = FIRST_PLACE;
  private readonly announcers: [Storage, number][] | undefined;
  private readonly locates: number[][] | undefined;
  private readonly parcels: Parcels | undefined;
  private mayRead = true;

  /** `call` is absent for a rank that is alone. */
  constructor(
    readonly list: CommandList,
    readonly team: Communicator,
    /** The call's, for errors. */
    readonly text: string,
    private readonly call: Call | undefined,
    doubles: number,
  ) {
    this.isInPlace = !call || readsInPlace(team);
    this.firstStep = call ? call.nextStep() : 0;
    this.announcement = call ? list.addDoubles(doubles) : 0;
    if (!call) return;
    for (let i = 0; i < doubles; i++) list.doubles[this.announcement + i] = 0;
    if (!this.isInPlace) this.parcels = new Parcels(list);
    else if (!takesAddresses(team)) this.decline();
    this.announcers = [];
    this.locates = [];
  }

  /** Makes every rank stop after the first meeting, with nothing written. With `mayRead` false, this rank's arrays may be gone. */
  decline(mayRead = true): void {
    this.list.doubles[this.announcement + DECLINING] = 1;
    this.mayRead &&= mayRead;
  }

  private addressOf(announced: number): number {
    return this.list.scratchAddress + 8 * (this.announcement + announced);
  }

  private announce(storage: Storage): number {
    const announcers = this.announcers as [Storage, number][];
    for (let i = 0; i < announcers.length; i++) if (announcers[i][0] === storage) return announcers[i][1];
    const first = this.announcedCount;
    this.announcedCount += this.team.size;
    announcers.push([storage, first]);
    if (storage.arenaOffset < 0) this.decline();
    this.list.doubles[this.announcement + first + this.team.rank] = storage.arenaOffset;
    return first;
  }

  bindView(view: View, item: Item, isRead: boolean): Bound {
    const { storage } = view;
    const { own, spreadAxes } = storage.layout.pieces;
    const held = this.mayRead ? storage.memory : undefined;
    if (held && own.length >= PREPARED_ELEMENTS && 2 * product(view.shape) >= product(storage.layout.shape))
      expectUse(held, storage.layout.ownBytes);
    const here = stridedIn(view.place, own, this.list.addMemory(held, storage.address, item.element, own.length));
    if (spreadAxes.length === 0) return { item, here, view: undefined, announced: -1 };
    return { item, here, view, announced: isRead && this.isInPlace ? this.announce(storage) : -1 };
  }

  /** Memory that all ranks reach, and the team's first rank owns. Gives what enters it in the table as so many numbers. */
  addSharedBuffer(bytes: number): (element: Element, length: number) => number {
    const { list, team } = this;
    const announced = this.announcedCount++;
    if (team.rank > 0) return (element, length) => this.locate(0, announced, element, length);
    const segment = list.addSegment(bytes, true);
    const offset = (list.doubles[this.announcement + announced] = arenaOffsetOf(segment));
    if (offset < 0) this.decline();
    expectUse(segment, bytes);
    return (element, length) => list.addMemory(segment, addressOf(segment), element, length);
  }

  private locate(rank: number, announced: number, element: Element, length: number, entry = 0): number {
    const memory = this.list.addMemory(undefined, 0, element, length);
    const arena = (this.team.runtime.shared as SharedTransport).arenaOf(this.team.members[rank]);
    this.locates?.push([memory, arena, this.addressOf(announced), entry, ELEMENT_BYTES[element]]);
    return memory;
  }

  /** Another rank's piece, in place. If `entry` is an address, the double there gains the piece's own. */
  private reach({ item, view, announced }: Bound, piece: Piece, entry = 0): Strided {
    this.list.doubles[this.announcement + READING_OTHERS] = 1;
    return stridedIn(
      (view as View).place,
      piece,
      this.locate(piece.rank, announced + piece.rank, item.element, piece.length, entry),
    );
  }

  /** For an access that reads. They cover the region. */
  fragmentsOf(bound: Bound, access: Access, slots: readonly number[], region: Region, wraps: boolean): Fragment[] {
    const rank = region.high.length;
    if (!wraps && !bound.view) return [fragmentOf(bound.here, access, slots, rank, ORIGIN)];
    const fragments: Fragment[] = [];
    if (!wraps) this.addFragments(fragments, bound, access, slots, region, ORIGIN);
    else
      for (const turn of turnsOf(access, slots, region))
        if (turn.beyond === undefined)
          this.addFragments(fragments, bound, turn.access, slots, turn.region, turn.shifts);
        else
          fragments.push({
            memory: this.addItem(bound.item, turn.beyond),
            offset: 0,
            strides: ORIGIN,
            region: turn.region,
          });
    return fragments;
  }

  /** One item that holds a number, converted as by a typed array. */
  private addItem({ element, parts }: Item, value: number): number {
    const { list } = this;
    const at = list.addDoubles(2);
    const memory = list.memoryOfDoubles(at, parts, element);
    list.doubles[at] = element === 'f64' ? value : 0;
    list.doubles[at + 1] = 0;
    if (element !== 'f64') numbersIn(list, memory)[0] = asElement(element, value);
    return memory;
  }

  private addFragments(
    fragments: Fragment[],
    bound: Bound,
    access: Access,
    slots: readonly number[],
    whole: Region,
    shifts: readonly number[],
  ): void {
    const { view, here, item } = bound;
    const rank = whole.high.length;
    if (!view) return void fragments.push(fragmentOf(here, access, slots, rank, shifts, whole));
    const { pieces } = view.storage.layout;
    const all = pieces.readBy(this.team.rank);
    for (let i = 0; i < all.length; i++) {
      const piece = all[i];
      const region = regionIn(piece, pieces.spreadAxes, view.place, access, slots, whole, shifts);
      if (!region) continue;
      if (piece === pieces.own) fragments.push(fragmentOf(here, access, slots, rank, shifts, region));
      else if (this.parcels) fragments.push(this.parcels.expect(piece.rank, item, region, followedAxes(access, rank)));
      else fragments.push(fragmentOf(this.reach(bound, piece), access, slots, rank, shifts, region));
      if (region === whole) return;
    }
  }

  get sendsParcels(): boolean {
    return this.parcels !== undefined;
  }

  /** The other side of a rank's `fragmentsOf`, where ranks share no memory. */
  serve(reader: number, { view, here, item }: Bound, given: Access, slots: readonly number[], whole: Region): void {
    const layout = view?.storage.layout;
    if (!view || !layout || layout.replicaShift(reader) !== layout.replicaShift(this.team.rank)) return;
    const { own, spreadAxes } = layout.pieces;
    const rank = whole.high.length;
    for (const turn of turnsOf(given, slots, whole)) {
      const { access } = turn;
      const region =
        turn.beyond === undefined && regionIn(own, spreadAxes, view.place, access, slots, turn.region, turn.shifts);
      if (region)
        this.parcels?.send(
          reader,
          item,
          region,
          followedAxes(access, rank),
          fragmentOf(here, access, slots, rank, turn.shifts),
        );
    }
  }

  /** An operand that a kernel reaches at computed subscripts, and that has one owner. */
  wholeOf(bound: Bound): Strided {
    const { view, here } = bound;
    if (!view) return here;
    const { pieces } = view.storage.layout;
    const holds = ({ low, high }: Piece): boolean =>
      view.place.fixed.every(({ axis, start }) => start >= low[axis] && start < high[axis]);
    const piece = pieces.readBy(this.team.rank).find(holds) ?? pieces.own;
    return piece === pieces.own ? here : this.reach(bound, piece);
  }

  /**
   * The same for an operand in blocks along one of its axes. Gives the place among the list's doubles of a table, with the
   * address, counted in numbers, at which each owner would have the element with subscripts of 0.
   */
  ownersOf(bound: Bound): { table: number; strides: readonly number[] } {
    const { list, team } = this;
    const { storage, place } = bound.view as View;
    const { layout } = storage;
    const { own, spreadAxes } = layout.pieces;
    const all = layout.pieces.readBy(team.rank);
    const table = list.addDoubles(team.size);
    for (const piece of all) {
      const at = table + layout.part(piece.rank).coordinates[layout.axes[spreadAxes[0]].over?.gridAxis as number];
      if (piece === own) list.doubles[at] = bound.here.offset + storage.address / ELEMENT_BYTES[bound.item.element];
      else list.doubles[at] = this.reach(bound, piece, list.scratchAddress + 8 * at).offset;
    }
    return { table, strides: stridedIn(place, all[0], 0).strides };
  }

  meet(merging?: Merging): void {
    if (this.call) addMeeting(this.list, this.call, merging);
  }

  /** After it, no rank still reads what it has been reading of another's arrays. */
  awaitReaders(): void {
    if (this.call && this.isInPlace) addMeeting(this.list, this.call, undefined, this.addressOf(READING_OTHERS));
  }

  /** Ends the list. The commands that it begins with come last, since only now is it known what they must say. */
  finish(): void {
    const { list, call, parcels } = this;
    list.end();
    if (!call) return;
    list.at = list.length;
    if (parcels && !parcels.post(call, this.mayRead)) this.decline();
    if (parcels?.hasAny ?? list.doubles[this.announcement + READING_OTHERS]) call.team.runtime.stats.exchanges++;
    const length = this.announcedCount;
    this.entry = addMeeting(
      list,
      call,
      { memory: list.memoryOfDoubles(this.announcement, length), length, merge: 'sum' },
      0,
      this.firstStep,
    );
    parcels?.collect();
    let last = list.addUnary(KIND.stopIf, this.addressOf(DECLINING));
    for (const fields of this.locates ?? []) {
      last = list.add(KIND.locate, LOCATE.length);
      for (let i = 0; i < fields.length; i++) list.words[last + LOCATE.at.memory + i] = fields[i];
    }
    list.words[last + COMMAND.at.next] = 0;
  }
}

/** 1 for each of the loop's axes that the access follows, and otherwise 0. */
export function followedAxes(access: Access, rank: number): number[] {
  const axes = times(rank, () => 0);
  for (const { terms } of access) for (const { axis } of terms) axes[axis] = 1;
  return axes;
}
