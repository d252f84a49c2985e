// The first meeting of a transform. Each rank says whether its exchanges are all small, and where the memory lies that the
// others will reach.
import type { Call, Membership } from '../../src/comm/call.js';
import { ReusableList } from '../../src/comm/reusable-list.js';
import { sharedSweeps } from '../../src/device/devices.js';
import { arenaOffsetOf } from '../../src/memory/arena.js';
import type { Memory } from '../../src/memory/memory.js';
import { times } from '../../src/support/lists.js';

/** The meeting adds up how many ranks have a large exchange. A row for each rank follows. */
const LARGE = 0;
const FIRST_ROW = 1;
/** A row has these, and then an offset in the rank's arena for each reached memory. */
const GATHER_BYTES = 0;
const UNIT_WIDTH = 1;
const FIRST_OFFSET = 2;

export class Announcement {
  private readonly meeting: ReusableList;
  private readonly width: number;
  /** What all ranks have said. */
  readonly told: Float64Array;

  /** `memories` is how many the ranks reach. */
  constructor(
    private readonly team: Membership,
    memories: number,
  ) {
    this.width = memories && FIRST_OFFSET + memories;
    const length = FIRST_ROW + team.size * this.width;
    this.meeting = new ReusableList(team, length);
    const { list } = this.meeting;
    this.told = list.doubles.subarray(0, length);
    this.meeting.addMeeting({ memory: list.memoryOfDoubles(0, length), length, merge: 'sum' });
    list.end();
  }

  make(call: Call, areSmall: boolean, gatherBytes: number, reached: Memory[]): Promise<unknown> {
    const { told, team, width } = this;
    const row = FIRST_ROW + team.rank * width;
    told.fill(0);
    told[LARGE] = Number(!areSmall);
    if (width) told.set([gatherBytes, sharedSweeps.unitWidth(), ...reached.map(arenaOffsetOf)], row);
    return team.size > 1 ? this.meeting.run(call) : call.combine();
  }

  get areAllSmall(): boolean {
    return this.told[LARGE] === 0;
  }

  private valueOf(rank: number, field: number): number {
    return this.told[FIRST_ROW + rank * this.width + field];
  }

  /** The first rank's. */
  get gatherBytes(): number {
    return this.valueOf(0, GATHER_BYTES);
  }

  /** Every rank's part of the reached memory of this number. Nothing, if one is private or the ranks' vectors differ. */
  partsOf(memory: number, own: Memory): Memory[] | undefined {
    const { runtime, members, rank, size } = this.team;
    const offsets = times(size, (r) => this.valueOf(r, FIRST_OFFSET + memory));
    if (offsets.some((offset, r) => offset < 0 || this.valueOf(r, UNIT_WIDTH) !== this.valueOf(0, UNIT_WIDTH)))
      return undefined;
    return offsets.map((offset, r) => (r === rank ? own : runtime.memoryOf(members[r], offset)));
  }
}
