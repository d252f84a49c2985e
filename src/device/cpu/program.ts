// A program is a list of kernel calls that runs in one crossing from JavaScript.
import { readFileSync } from 'node:fs';
import { ELEMENT_BYTES, type Precision, REALS } from '../../memory/items.js';
import { addon, type Addon } from '../../support/addon.js';
import { packageFile } from '../../support/package.js';
import { NO_STEPS, type SweepSink } from '../fft/spec.js';
import { type Block, engine } from './engine.js';

let numbers: Map<string, number> | undefined;

function kernelNumber(label: string): number {
  numbers ??= new Map(
    (JSON.parse(readFileSync(packageFile('build/kernels.json'), 'utf8')) as string[]).map((name, i) => [name, i]),
  );
  const number = numbers.get(label);
  if (number === undefined) throw new Error(`No kernel is named ${label}`);
  return number;
}

/** A block that holds `values`. */
export function table(element: Precision | 'i32', values: ArrayLike<number>): Block {
  const block = engine().block(values.length * ELEMENT_BYTES[element]);
  new (element === 'i32' ? Int32Array : REALS[element])(
    block.buffer as ArrayBuffer,
    block.byteOffset,
    values.length,
  ).set(values);
  return block;
}

export class Program {
  private readonly words: number[] = [];
  private readonly kept = new Set<Block>();
  private code?: Block;
  private readonly execute = engine().run;

  constructor(readonly precision: Precision) {}

  /** The block's address. The block then lives as long as the program. */
  keep(block: Block): number {
    this.kept.add(block);
    return block.address;
  }

  call(kernel: string, ...args: (number | Block)[]): void {
    this.add(
      `${kernel}_${this.precision}`,
      args.map((arg) => (typeof arg === 'number' ? arg : this.keep(arg))),
    );
  }

  /** `call`, by the kernel's full name. */
  add(label: string, args: readonly number[]): void {
    this.words.push(kernelNumber(label), args.length + 2, ...args);
  }

  finished(): Block {
    return (this.code ??= table('f64', [...this.words, -1]));
  }

  run(src: number, dst: number, index: number): void {
    this.execute(this.finished().address, src, dst, index);
  }

  get address(): number {
    return this.finished().address;
  }

  /** `run` on fixed addresses. The function keeps the program alive. */
  bind(src: number, dst: number): () => void {
    const { address } = this.finished();
    return () => this.execute(address, src, dst, 0);
  }
}

/** Runs each sweep at once, on the native back end. */
export const AT_ONCE: SweepSink = {
  addSweep: ({ address }, src, dst, index, count = 1, steps = NO_STEPS) =>
    (addon() as Addon).repeat(address, src, dst, index, count, steps[0], steps[1], steps[2]),
  addCall: (call) => call(),
};

let single: Block | undefined;
let singleWords: Float64Array = new Float64Array(0);

/** Calls one kernel, by its full name. Its addresses are among its arguments. */
export function invoke(label: string, args: readonly number[]): void {
  single ??= engine().block(256);
  if (singleWords.length === 0) singleWords = new Float64Array(single.buffer, single.byteOffset, 32);
  singleWords[0] = kernelNumber(label);
  singleWords[1] = args.length + 2;
  for (let i = 0; i < args.length; i++) singleWords[i + 2] = args[i];
  singleWords[args.length + 2] = -1;
  engine().run(single.address, 0, 0, 0);
}
