// The arrays that a rank keeps for applications, and the data of their handles.
import type { Data } from '../pgas/layout/dtypes.js';
import { placeKey } from '../pgas/layout/place.js';
import { getBoxes, putBoxes } from '../pgas/moves/one-sided.js';
import type { Names } from '../pgas/names.js';
import { Section } from '../pgas/section.js';
import type { MonitorPort } from '../src/comm/monitor-port.js';
import { allocate, expectReuse } from '../src/memory/allocator.js';
import { stretchOf } from '../src/memory/memory.js';
import { collectGarbage } from '../src/memory/pressure.js';
import type { Segment } from '../src/memory/segment.js';
import { ArgumentError, FreedError, MemoryError } from '../src/support/errors.js';
import { formatBytes } from '../src/support/format.js';
import type { Part } from '../src/transport/envelopes.js';
import { type Payload, wrap } from './payload.js';
import { type ArrayReference, type Order, type RequestHead, slabOf } from './requests.js';
import { SharedBuffer, type SharedBufferOffer } from './shared-buffer.js';

const bytesOfSection = ({ size, storage }: Section): number => size * storage.layout.itemBytes;

export class KeptArrays {
  /** What each client has sent for its next put. */
  readonly uploads = new Map<string, Part>();
  private readonly byId = new Map<string, Section>();
  /** The client of each handle that has not been freed. A launched cluster has one, without a name. */
  private readonly holders = new Map<string, string>();
  /** The copies that clients are being sent. */
  private readonly downloads = new Map<number, Segment>();
  private lastDownload = 0;
  private results = 0;
  private sharedBuffer?: SharedBuffer;

  constructor(
    private readonly rank: number,
    private readonly monitor: MonitorPort,
    private readonly names: Names,
  ) {}

  /** Undefined on a rank outside the array's team. */
  readonly sectionOf = ({ id, slices }: ArrayReference): Section | undefined =>
    slices.reduce((section, entries) => section?.slice(...entries), this.byId.get(id));

  /** Only a collection shows whether the module still holds an array. */
  forget(ids: string[]): void {
    const mayFree = ids.some((id) => this.isOnlyHandled(id));
    for (const id of ids) {
      this.byId.delete(id);
      this.holders.delete(id);
    }
    if (mayFree) collectGarbage();
  }

  private isOnlyHandled(id: string): boolean {
    const storage = this.byId.get(id)?.storage;
    return !!storage && !storage.isFreed && !this.names.hasName(storage);
  }

  endDownload(id: number): void {
    this.downloads.get(id)?.release();
    this.downloads.delete(id);
  }

  /** Every rank notes the arrays in its result. Only rank 0's travels, so the others skip their typed arrays uncopied. */
  wrapResult(result: unknown, found: Map<string, Section>): Payload<ArrayReference> {
    return wrap(result, (object) => {
      if (!(object instanceof Section))
        return this.rank > 0 && ArrayBuffer.isView(object) ? ({} as ArrayReference) : undefined;
      const { storage, shape } = object;
      storage.check('The result');
      if (!storage.name)
        throw new FreedError('An array over given memory cannot be returned. Copy it into an array of its own.');
      const id = `${this.results} ${storage.name} ${placeKey(object.place)}`;
      const { dtype, members } = storage.layout;
      found.set(id, object);
      return { id, dtype, shape, members, slices: [], bytes: bytesOfSection(object.array) };
    });
  }

  /** Ends a request. These of the arrays that were found went to the application. */
  keep(found: Map<string, Section>, ids: string[], client = ''): void {
    for (const id of ids.filter((one) => found.has(one))) {
      this.byId.set(id, found.get(id) as Section);
      this.holders.set(id, client);
    }
    this.results++;
  }

  /** The array goes only if it has no name, and no other client has a handle to it. */
  private free({ storage, array }: Section, handle: string, client: string): void {
    this.holders.delete(handle);
    const isShared = [...this.holders].some(
      ([id, holder]) => holder !== client && this.byId.get(id)?.storage === storage,
    );
    if (!isShared && !this.names.hasName(storage)) array.free();
  }

  async obey({ order, label, client = '' }: RequestHead, [section, data]: [Section?, Data?]): Promise<unknown> {
    switch (order.type) {
      case 'keep':
        return this.names.keep(order.name, section);
      case 'drop':
        return this.names.keep(order.name);
      case 'find':
        return this.names.keptUnder(order.name);
      case 'free':
        return section && this.free(section, label.references[0].id, client);
      case 'get':
      case 'put':
        section?.storage.check(order.type);
        if (order.via) return this.moveSlab(order.type, section, order.via, client);
        if (this.rank > 0 || !section) return undefined;
        if (order.sharedBuffer) return this.throughSharedBuffer(order, section);
        return order.type === 'get' ? section.get() : section.put(data as Data);
    }
  }

  /** A download is a copy, so that the next call need not wait for a slow client. */
  private async moveSlab(
    way: 'get' | 'put',
    section: Section | undefined,
    via: number[],
    client: string,
  ): Promise<void> {
    if (!via.includes(this.rank) || !section) return;
    const slab = section.slice(slabOf(section.shape[0], via.indexOf(this.rank), via.length));
    this.monitor.drain();
    if (way === 'get') {
      expectReuse(bytesOfSection(slab));
      const copy = allocate(bytesOfSection(slab), { zeroed: false });
      const id = ++this.lastDownload;
      await getBoxes(slab, copy);
      this.downloads.set(id, copy);
      return this.monitor.post({ type: 'download', client, id, part: stretchOf(copy) });
    }
    const part = this.uploads.get(client);
    this.uploads.delete(client);
    if (part?.byteLength !== bytesOfSection(slab))
      throw new ArgumentError(`put: rank ${this.rank} did not get its share of the data.`);
    await putBoxes(slab, part, 'replace');
  }

  /** The last one stays mapped, since the application uses it again. */
  sharedBufferFor(offer: SharedBufferOffer): SharedBuffer | undefined {
    if (this.sharedBuffer?.offer.link === offer.link) return this.sharedBuffer;
    this.sharedBuffer?.close();
    return (this.sharedBuffer = SharedBuffer.open(offer));
  }

  private async throughSharedBuffer(order: Order & { type: 'get' | 'put' }, section: Section): Promise<void> {
    const offer = order.sharedBuffer as SharedBufferOffer;
    const opened = this.sharedBufferFor(offer);
    if (!opened)
      throw new MemoryError(
        `${order.type}: rank 0 cannot map ${formatBytes(offer.bytes)} of the application. Use slices.`,
      );
    const memory = opened.memory(bytesOfSection(section));
    await (order.type === 'get' ? getBoxes(section, memory) : putBoxes(section, memory, 'replace'));
    if (opened.isKept) return;
    opened.close();
    this.sharedBuffer = undefined;
  }
}
