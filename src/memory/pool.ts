// Keeps released memory for the next request of its size. Getting new pages from the system, or a new buffer from a
// driver, takes longer than a small transform of their contents.

const MAX_BLOCKS = 64;

export interface Block {
  readonly byteLength: number;
  /** Blocks of one kind and size can stand in for each other. */
  readonly kind: unknown;
  /** Whether another thread or rank may still reach it. */
  isBusy?: () => boolean;
  /** Gives it back to the system. */
  destroy: () => void;
}

const fits = (block: Block, kind: unknown, byteLength: number): boolean =>
  block.byteLength === byteLength && block.kind === kind && !block.isBusy?.();

export class Pool<T extends Block> {
  /** The oldest first. */
  private readonly blocks: T[] = [];
  private bytes = 0;

  constructor(private readonly maxBytes: () => number) {}

  /** Whether it would keep a block of this size. */
  admits(byteLength: number): boolean {
    return byteLength <= this.maxBytes() / 2;
  }

  give(block: T): void {
    if (!this.admits(block.byteLength)) return block.destroy();
    this.blocks.push(block);
    this.bytes += block.byteLength;
    while (this.bytes > this.maxBytes() || this.blocks.length > MAX_BLOCKS) this.remove(0).destroy();
  }

  /** The newest that will do, which is the likeliest to be in the cache. */
  take(kind: unknown, byteLength: number): T | undefined {
    const at = this.blocks.findLastIndex((block) => fits(block, kind, byteLength));
    return at < 0 ? undefined : this.remove(at);
  }

  has(kind: unknown, byteLength: number): boolean {
    return this.blocks.some((block) => fits(block, kind, byteLength));
  }

  clear(): void {
    while (this.blocks.length) this.remove(0).destroy();
  }

  private remove(at: number): T {
    const [block] = this.blocks.splice(at, 1);
    this.bytes -= block.byteLength;
    return block;
  }
}
