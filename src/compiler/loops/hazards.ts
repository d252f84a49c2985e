// Finds reads that may follow an accumulation into the same element. Accumulations take effect when the loop ends, so
// such a read would not see what it does in JavaScript.
import type { Signature } from './element.js';
import type { Atom } from './loop-ir.js';
import { type Quantity, subscriptOf } from './quantities.js';

export interface Access {
  slot: number;
  /** Absent for a bare name. */
  subscripts?: Quantity[];
  at: number;
}

export class Hazards {
  private readonly reads: Access[] = [];
  /** Those that may have happened on the way to here. */
  private accumulations: Access[] = [];

  constructor(
    private readonly signature: Signature,
    private readonly refuse: (read: Access) => never,
  ) {}

  /** With `counter`, the two are from different turns of a `for` that has it. */
  private mayMeet(read: Access, write: Access, counter?: Atom): boolean {
    const { operands } = this.signature;
    if (read.slot !== write.slot) return !!operands[write.slot].overlaps?.includes(read.slot);
    const differ = (one: Quantity, other: Quantity): boolean => {
      if (counter && one.re === counter && other.re === counter) return true;
      const [a, b] = [one, other].map(subscriptOf);
      return !!a && !!b && a.axis === b.axis && a.offset !== b.offset;
    };
    const folds = operands[read.slot].outside.some((mode) => mode === 'periodic' || mode === 'nearest');
    return folds || !read.subscripts?.some((one, axis) => write.subscripts && differ(one, write.subscripts[axis]));
  }

  read(read: Access): void {
    if (this.accumulations.some((write) => this.mayMeet(read, write))) this.refuse(read);
    this.reads.push(read);
  }

  accumulate(write: Access): void {
    this.accumulations.push(write);
  }

  /** Lowers blocks of which only one runs. */
  alternatives<T>(...blocks: (() => T)[]): T[] {
    const before = this.accumulations;
    const added: Access[][] = [];
    const results = blocks.map((lower) => {
      this.accumulations = [...before];
      const result = lower();
      added.push(this.accumulations.slice(before.length));
      return result;
    });
    this.accumulations = before.concat(...added);
    return results;
  }

  /** Lowers the body of a `for` that is not unrolled. */
  repeated(counter: Atom | undefined, lower: () => void): void {
    const firstRead = this.reads.length;
    const firstWrite = this.accumulations.length;
    lower();
    const writes = this.accumulations.slice(firstWrite);
    for (const read of this.reads.slice(firstRead))
      if (writes.some((write) => this.mayMeet(read, write, counter))) this.refuse(read);
  }
}
