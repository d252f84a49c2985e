// Memory that an application and a rank 0 on its host both map. A handle's data passes through it, with one copy on each side.
import { closeSync } from 'node:fs';
import { randomBytes } from 'node:crypto';
import { addressOf, type Memory, memoryAt } from '../src/memory/memory.js';
import { linkOf, type OfferedFile, openOffered } from '../src/memory/offers.js';
import { HUGE_PAGE_BYTES } from '../src/memory/segment.js';
import { type Addon, addon } from '../src/support/addon.js';
import { roundUp } from '../src/support/integers.js';

/** Less goes along the line as quickly. */
export const SHARED_BUFFER_FROM_BYTES = 2 ** 18;
/** A larger shared buffer gives its pages back after each use. */
const KEPT_BYTES = 2 ** 28;

/** How rank 0 finds a shared buffer. */
export interface SharedBufferOffer extends OfferedFile {
  pid: number;
  bytes: number;
}

export class SharedBuffer {
  private constructor(
    readonly offer: SharedBufferOffer,
    private readonly address: number,
    private readonly fd?: number,
  ) {}

  /** Nothing, where the system has no such memory. */
  static create(wanted: number): SharedBuffer | undefined {
    const mapping = addon()?.mapping;
    const bytes = roundUp(wanted, HUGE_PAGE_BYTES);
    const fd = mapping?.createFile(bytes, `panarray-${randomBytes(8).toString('hex')}`) ?? -1;
    if (!mapping || fd < 0) return undefined;
    const address = mapping.mapFile(fd, bytes);
    if (address < 0) return void mapping.closeFile(fd);
    mapping.collapse(address, bytes);
    return new SharedBuffer({ pid: process.pid, fd, link: linkOf(fd), bytes }, address, fd);
  }

  /** Nothing, if the application is on another host or in another container. */
  static open(offer: SharedBufferOffer): SharedBuffer | undefined {
    const fd = openOffered(offer.pid, offer);
    if (fd === undefined) return undefined;
    const address = addon()?.mapping?.mapFile(fd, offer.bytes) ?? -1;
    closeSync(fd);
    return address < 0 ? undefined : new SharedBuffer(offer, address);
  }

  get isKept(): boolean {
    return this.offer.bytes <= KEPT_BYTES;
  }

  /** Only native code can reach it. */
  memory(bytes: number): Memory {
    return memoryAt(this.address, bytes);
  }

  write(data: Memory): void {
    (addon() as Addon).copy(this.address, addressOf(data), data.byteLength);
  }

  read(data: Memory): void {
    (addon() as Addon).copy(addressOf(data), this.address, data.byteLength);
  }

  close(): void {
    addon()?.mapping?.unmap(this.address, this.offer.bytes);
    if (this.fd !== undefined) addon()?.mapping?.closeFile(this.fd);
  }
}

/** An application's shared buffers. Each call that is under way has its own, and one is kept between calls. */
export class SharedBuffers {
  /** Set once rank 0 has shown that it can open them. */
  usable = false;
  private idle?: SharedBuffer;

  take(bytes: number): SharedBuffer | undefined {
    const { idle } = this;
    if (!idle || idle.offer.bytes < bytes) return SharedBuffer.create(bytes);
    this.idle = undefined;
    return idle;
  }

  giveBack(sharedBuffer: SharedBuffer): void {
    if (!this.usable || !sharedBuffer.isKept || (this.idle && this.idle.offer.bytes >= sharedBuffer.offer.bytes))
      return sharedBuffer.close();
    this.idle?.close();
    this.idle = sharedBuffer;
  }

  close(): void {
    this.usable = false;
    this.idle?.close();
    this.idle = undefined;
  }
}
