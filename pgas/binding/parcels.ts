// Ranks that share no memory send each other what their loops read, in one message a pair, along with their agreement.
// Both ends work out the same fragments in the same order, so a message holds only data.
import { KIND } from '../../src/abi/commands.js';
import type { Call } from '../../src/comm/call.js';
import type { CommandList } from '../../src/executor/list.js';
import { addCopy, type Fragment, packedLike, type Region } from '../../src/executor/loops.js';
import { addMessage, type Message } from '../../src/executor/messages.js';
import { ELEMENT_BYTES, type Item } from '../../src/memory/items.js';
import { roundUp } from '../../src/support/integers.js';

interface Content {
  item: Item;
  region: Region;
  packed: Fragment;
  offsetBytes: number;
  /** Where the sender has it. */
  source?: Fragment;
}

interface Parcel {
  contents: Content[];
  bytes: number;
}

export class Parcels {
  private readonly outgoing = new Map<number, Parcel>();
  private readonly incoming = new Map<number, Parcel>();
  private readonly receives: number[] = [];

  constructor(private readonly list: CommandList) {}

  get hasAny(): boolean {
    return this.outgoing.size + this.incoming.size > 0;
  }

  /** `like` has a stride of 0 along the loop's axes that the operand does not follow. */
  private add(
    parcels: Map<number, Parcel>,
    rank: number,
    item: Item,
    region: Region,
    like: readonly number[],
    source?: Fragment,
  ): Fragment {
    if (!parcels.has(rank)) parcels.set(rank, { contents: [], bytes: 0 });
    const parcel = parcels.get(rank) as Parcel;
    const { offset, strides, length } = packedLike(region, like, item.parts);
    const packed = { memory: this.list.addMemory(undefined, 0, item.element, length), offset, strides, region };
    parcel.contents.push({ item, region, packed, offsetBytes: parcel.bytes, source });
    parcel.bytes += roundUp(length * ELEMENT_BYTES[item.element], 8);
    return packed;
  }

  send(rank: number, item: Item, region: Region, like: readonly number[], source: Fragment): void {
    this.add(this.outgoing, rank, item, region, like, source);
  }

  /** Gives where the region's elements will be. */
  expect(rank: number, item: Item, region: Region, like: readonly number[]): Fragment {
    return this.add(this.incoming, rank, item, region, like);
  }

  private message(call: Call, rank: number, { contents, bytes }: Parcel): Message | undefined {
    const { runtime, members } = call.team;
    if (bytes > runtime.eagerBytesWith(members[rank])) return undefined;
    const memory = this.list.addBuffer('u8', bytes);
    for (const { packed, offsetBytes } of contents) this.list.placeWithin(packed.memory, memory, offsetBytes);
    return { peer: members[rank], tag: call.earlyTag, memory, bytes, moreFollows: members[rank] === call.firstPartner };
  }

  /** Adds the commands that go before the ranks' first meeting. Gives false if a parcel is too large to be sent unasked. */
  post(call: Call, mayRead: boolean): boolean {
    const { list } = this;
    const { messages } = call.team.runtime;
    let allFit = true;
    for (const [rank, parcel] of this.outgoing) {
      const message = this.message(call, rank, parcel);
      allFit &&= !!message;
      if (!message) continue;
      if (mayRead)
        for (const { item, region, packed, source } of parcel.contents)
          addCopy(list, item, region, packed, source as Fragment);
      addMessage(list, KIND.send, messages, message);
    }
    for (const [rank, parcel] of this.incoming) {
      const message = this.message(call, rank, parcel);
      if (message) this.receives.push(addMessage(list, KIND.receive, messages, message));
    }
    return allFit;
  }

  /** Adds the commands that follow the meeting. */
  collect(): void {
    for (const receive of this.receives) this.list.addUnary(KIND.wait, receive);
  }
}
