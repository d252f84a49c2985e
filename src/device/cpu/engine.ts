// Runs kernels on this thread, through the addon or through WebAssembly.
import { readFileSync } from 'node:fs';
import { whenCollected } from '../../memory/collected.js';
import { addressOf } from '../../memory/memory.js';
import { addon, type Addon } from '../../support/addon.js';
import { chargeBytes } from '../../support/cache.js';
import { MemoryError } from '../../support/errors.js';
import { packageFile } from '../../support/package.js';

/** Memory that kernels can address on either back end. It lives while this object does, and is not zeroed. */
export interface Block {
  readonly address: number;
  /** Read this anew after any allocation: WebAssembly replaces its buffer when it grows. */
  readonly buffer: ArrayBufferLike;
  readonly byteOffset: number;
  readonly byteLength: number;
}

type Run = (program: number, src: number, dst: number, index: number) => void;

export interface Engine {
  readonly vectorBytes: number;
  /** Whether a multiply-add is one instruction. */
  readonly hasFma: boolean;
  readonly run: Run;
  block: (bytes: number) => Block;
}

function nativeEngine({ runnerOf, vectorBytes, advise }: Addon): Engine {
  const block = (byteLength: number): Block => {
    chargeBytes(byteLength);
    const buffer = new ArrayBuffer(byteLength + 64);
    const start = addressOf({ buffer, byteOffset: 0, byteLength });
    const byteOffset = 64 - (start % 64);
    if (byteLength >= 2 ** 22) advise?.(start, byteLength, 0);
    return { address: start + byteOffset, buffer, byteOffset, byteLength };
  };
  const operands = new Float64Array(new ArrayBuffer(32));
  const runOperands = runnerOf(addressOf(operands));
  const run: Run = (program, src, dst, index) => {
    operands[0] = program;
    operands[1] = src;
    operands[2] = dst;
    operands[3] = index;
    runOperands();
  };
  return { run, vectorBytes, hasFma: vectorBytes > 16 || process.arch === 'arm64', block };
}

declare const WebAssembly: {
  Module: new (bytes: Uint8Array) => object;
  Instance: new (module: object) => {
    exports: { run: Run; memory: { buffer: ArrayBuffer; grow: (pages: number) => void } };
  };
};

function wasmEngine(): Engine {
  const { run, memory } = new WebAssembly.Instance(
    new WebAssembly.Module(readFileSync(packageFile('build/kernels.wasm'))),
  ).exports;
  const spare = new Map<number, number[]>();
  const keeper = (size: number, address: number) => (): void => void spare.get(size)?.push(address);
  let top = 64;
  let buffer = memory.buffer;
  const grow = (size: number): number => {
    if (top + size > 2 ** 31)
      throw new MemoryError(
        'The WebAssembly kernels ran out of memory for their tables. Keep fewer plans alive, or use the native back end.',
      );
    top += size;
    if (top > buffer.byteLength) {
      memory.grow(Math.ceil((top - buffer.byteLength) / 2 ** 16) + 64);
      buffer = memory.buffer;
    }
    return top - size;
  };
  class WasmBlock implements Block {
    readonly byteOffset: number;
    constructor(
      readonly address: number,
      readonly byteLength: number,
    ) {
      this.byteOffset = address;
    }
    get buffer(): ArrayBuffer {
      return buffer;
    }
  }
  const block = (bytes: number): Block => {
    const size = 2 ** Math.ceil(Math.log2(Math.max(64, bytes)));
    chargeBytes(size);
    if (!spare.has(size)) spare.set(size, []);
    const made = new WasmBlock(spare.get(size)?.pop() ?? grow(size), bytes);
    whenCollected(made, keeper(size, made.address));
    return made;
  };
  return { run, vectorBytes: 16, hasFma: false, block };
}

let current: Engine | undefined;

export function engine(): Engine {
  if (current) return current;
  const native = addon();
  return (current = native ? nativeEngine(native) : wasmEngine());
}

const scratches = new Map<string, Block>();

/** This thread's block for `purpose`, at least `bytes` long. Its contents last only until the next use. */
export function scratch(purpose: string, bytes: number): Block {
  let block = scratches.get(purpose);
  if (!block || block.byteLength < bytes)
    scratches.set(purpose, (block = engine().block(2 ** Math.ceil(Math.log2(bytes)))));
  return block;
}
