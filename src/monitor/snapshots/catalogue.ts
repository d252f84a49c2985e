// Rank 0's list of the job's names and snapshots. It alone decides when a version goes. Begin here, then parts.ts.
import { EventEmitter } from 'node:events';
import { itemBytesOf } from '../../memory/items.js';
import { ArgumentError, FreedError, ShapeError } from '../../support/errors.js';
import { formatBytes, formatShape } from '../../support/format.js';
import { product, sum, times } from '../../support/lists.js';
import type { Question, Questions } from '../questions.js';
import type { NameInfo } from '../status.js';
import { cellsOf, emptyCells, mergeCells } from './cells.js';
import { bytesOfSnapshot, extentsOf, positionsOn, type Range, type Snapshot } from './parts.js';

/** The most of a snapshot that one request reads. */
export const MAX_READ_BYTES = 2 ** 24;
/** Versions that a newer one has replaced stay while they are held: so many, in so many bytes or twice those of the newest ones. */
const OLDER = { versions: 64, bytes: 2 ** 30 };
/** Readers over HTTP cannot say when they are done. So many of a name's versions stay for so long after their last request. */
const LEASE = { versions: 4, milliseconds: 60_000 };

interface Entry {
  snapshot: Snapshot;
  /** The handles of each client. */
  holders: Map<string, number>;
  reads: number;
  lease?: NodeJS.Timeout;
}

export const goneError = (): Error =>
  new FreedError(
    `This version has gone: at most ${OLDER.versions} older ones stay, in 1 GiB or twice the size of the newest. Find the name again.`,
  );

export class Catalogue {
  /** The oldest first. */
  private readonly entries = new Map<number, Entry>();
  private readonly newest = new Map<string, Snapshot>();
  private readonly older = new Set<Entry>();
  private readonly kept = new Map<string, NameInfo>();
  /** Each name's event is its next snapshot. */
  private readonly published = new EventEmitter().setMaxListeners(0);

  constructor(private readonly questions: Questions) {}

  get names(): NameInfo[] {
    const published = [...this.newest.values()].map(({ name, shape, dtype, version }) => ({
      name,
      shape,
      dtype,
      version,
    }));
    return [...published, ...this.kept.values()];
  }

  get snapshots(): Snapshot[] {
    return [...this.newest.values()];
  }

  newestOf(name: string): Snapshot | undefined {
    return this.newest.get(name);
  }

  isKept(name: string): boolean {
    return this.kept.has(name);
  }

  snapshotOf(id: number): Snapshot | undefined {
    return this.entries.get(id)?.snapshot;
  }

  /** Every rank's monitor has been sent its part. */
  add(snapshot: Snapshot): void {
    const replaced = this.newest.get(snapshot.name);
    this.entries.set(snapshot.id, { snapshot, holders: new Map(), reads: 0 });
    this.kept.delete(snapshot.name);
    this.newest.set(snapshot.name, snapshot);
    this.retire(replaced);
    this.published.emit(`name ${snapshot.name}`, snapshot);
  }

  /** The name now stands for an array that is only kept, or for nothing. */
  rename(name: string, info?: NameInfo): void {
    const replaced = this.newest.get(name);
    this.newest.delete(name);
    this.kept.delete(name);
    if (info) this.kept.set(name, info);
    this.retire(replaced);
  }

  private retire(snapshot?: Snapshot): void {
    const entry = snapshot && this.entries.get(snapshot.id);
    if (!entry) return;
    this.older.add(entry);
    this.review(entry);
    const room = this.older.size && Math.max(OLDER.bytes, 2 * sum(this.snapshots.map(bytesOfSnapshot)));
    const isFull = (): boolean =>
      this.older.size > OLDER.versions || sum([...this.older].map((one) => bytesOfSnapshot(one.snapshot))) > room;
    for (const one of [...this.older].sort((a, b) => Math.sign(a.holders.size) - Math.sign(b.holders.size)))
      if (one.reads === 0 && isFull()) this.discard(one);
  }

  private review(entry: Entry): void {
    if (this.older.has(entry) && entry.holders.size + entry.reads === 0 && !entry.lease) this.discard(entry);
  }

  private discard(entry: Entry): void {
    const { id } = entry.snapshot;
    clearTimeout(entry.lease);
    this.older.delete(entry);
    this.entries.delete(id);
    this.questions.tellAll({ type: 'discard', id });
  }

  /** Calls `take` with the name's newest version once that is later than the snapshot `after`. The result gives up. */
  whenNewer(name: string, after: number, take: (snapshot: Snapshot) => void): () => void {
    const newest = this.newest.get(name);
    if (newest && newest.id > after) take(newest);
    else this.published.once(`name ${name}`, take);
    return () => void this.published.off(`name ${name}`, take);
  }

  /** Adds to the count of a client's handles. */
  hold(client: string, id: number, change: number): void {
    const entry = this.entries.get(id);
    if (!entry) return;
    const count = (entry.holders.get(client) ?? 0) + change;
    if (count > 0) entry.holders.set(client, count);
    else entry.holders.delete(client);
    this.review(entry);
  }

  forgetClient(client: string): void {
    for (const id of this.entries.keys()) this.hold(client, id, -Infinity);
  }

  lease({ id, name }: Snapshot): void {
    const entry = this.entries.get(id) as Entry;
    if (entry.lease) return void entry.lease.refresh();
    const end = (one: Entry): void => {
      clearTimeout(one.lease);
      one.lease = undefined;
      this.review(one);
    };
    const leased = [...this.older].filter((one) => one.lease && one.snapshot.name === name);
    for (const one of leased.slice(0, 1 - LEASE.versions)) end(one);
    entry.lease = setTimeout(end, LEASE.milliseconds, entry);
  }

  /** Asks the ranks that hold some of the ranges, in the order of their positions. */
  private async gather(
    id: number,
    ranges: Range[],
    question: Question,
  ): Promise<{ positions: [number, number]; bytes: Uint8Array }[]> {
    const entry = this.entries.get(id);
    if (!entry) throw goneError();
    const shares = times(this.questions.size, (rank) => ({
      rank,
      positions: positionsOn(rank, entry.snapshot, ranges[0]),
    }))
      .filter(({ positions: [first, end] }) => first < end)
      .sort((a, b) => a.positions[0] - b.positions[0]);
    entry.reads++;
    try {
      const answers = await Promise.all(shares.map(({ rank }) => this.questions.ask(rank, question)));
      if (answers.some((bytes) => !bytes?.length)) throw goneError();
      return shares.map(({ positions }, i) => ({ positions, bytes: answers[i] as Uint8Array }));
    } finally {
      entry.reads--;
      this.review(entry);
    }
  }

  private checkRanges(id: number, ranges: Range[]): Snapshot {
    const snapshot = this.snapshotOf(id);
    if (!snapshot) throw goneError();
    const extents = extentsOf(snapshot);
    const isInside = ({ start, step, count }: Range, axis: number): boolean =>
      [start, step, count].every(Number.isSafeInteger) &&
      count > 0 &&
      step !== 0 &&
      [start, start + (count - 1) * step].every((index) => index >= 0 && index < extents[axis]);
    if (ranges.length === extents.length && ranges.every(isInside)) return snapshot;
    throw new ShapeError(`The slice does not lie within ${formatShape(snapshot.shape)}.`);
  }

  /** The elements within the ranges in row-major order, in pieces. */
  async read(id: number, ranges: Range[]): Promise<Uint8Array[]> {
    const { item } = this.checkRanges(id, ranges);
    if (product(ranges.map(({ count }) => count)) * itemBytesOf(item) > MAX_READ_BYTES)
      throw new ArgumentError(`One request reads at most ${formatBytes(MAX_READ_BYTES)} of a snapshot.`);
    return (await this.gather(id, ranges, { type: 'read', id, ranges })).map(({ bytes }) => bytes);
  }

  /** The ranges, reduced on the ranks to so many cells along each axis. */
  async reduce(id: number, ranges: Range[], cells: number[]): Promise<Float64Array> {
    this.checkRanges(id, ranges);
    const all = emptyCells(product(cells));
    for (const { positions, bytes } of await this.gather(id, ranges, { type: 'reduce', id, ranges, cells })) {
      const [first] = cellsOf(...positions, ranges[0].count, cells[0]);
      mergeCells(all.subarray((first * all.length) / cells[0]), new Float64Array(bytes.buffer));
    }
    return all;
  }
}
