// Computed subscripts of a spread array. The kernel cannot wait for another rank, so a batch of elements runs several
// times. Each run lists what it reads, and is given the answers to the last run's list. Once a run finds all of its reads
// answered, the next one commits.
import type { Element, Item } from '../../memory/items.js';
import { times } from '../../support/lists.js';
import type { Builder } from './builder.js';
import type { LogPart } from './element.js';
import { type Atom, integer, type Pointer, truth, type Variable } from './loop-ir.js';
import type { KernelArguments } from './kernel-arguments.js';

export class Logs {
  used = false;
  /** Whether a read of this element was not known, so that what follows from it means nothing. */
  readonly missed: Variable;
  /** For each array that is read, the element's next known question and the end of its questions. */
  private readonly cursors = new Map<number, Variable[]>();

  constructor(
    private readonly code: Builder,
    private readonly args: KernelArguments,
  ) {
    this.missed = code.variable('bool');
  }

  get commits(): Atom {
    return this.args.setting({ kind: 'commits' }, 'bool');
  }

  private log(slot: number, part: LogPart, element: Element = 'f64'): Pointer {
    this.used = true;
    return this.args.pointer({ kind: 'log', slot, part }, element);
  }

  /** An entry that does not fit is only counted, and the batch then runs again with more room. */
  private append(slot: number, count: Variable, lists: [Pointer, Atom[]][]): void {
    const { code } = this;
    code.when(code.apply('<', count, this.args.setting({ kind: 'capacity', slot }, 'i53')), () => {
      for (const [pointer, values] of lists)
        values.forEach((value, i) => code.store(pointer, code.affine(integer(i), [count, values.length]), value));
    });
    code.increment(count);
  }

  /** The answer, or the zero that stands before all answers. */
  read(slot: number, { element, parts }: Item, coordinates: Atom[]): Atom[] {
    const { code, args } = this;
    if (!this.cursors.has(slot)) this.cursors.set(slot, [code.variable('i53'), code.variable('i53')]);
    const [next, end] = this.cursors.get(slot) as Variable[];
    const [asked] = args.counters({ kind: 'logged', slot });
    const [, misses] = args.counters({ kind: 'progress' });
    const answer = code.define(integer(0));
    code.when(code.apply('<', next, end), () => {
      const knownAt = (axis: number): Atom =>
        code.loadInteger(this.log(slot, 'known'), code.affine(integer(axis), [next, coordinates.length]));
      const same = coordinates.reduce(
        (all, one, axis) => code.apply('&&', all, code.apply('==', one, knownAt(axis))),
        truth(true),
      );
      code.increment(next);
      code.set(answer, code.select(same, next, answer));
    });
    code.when(code.apply('==', answer, 0), () => {
      code.increment(misses);
      code.set(this.missed, truth(true));
    });
    this.append(slot, asked, [[this.log(slot, 'asked'), coordinates]]);
    return times(parts, (part) =>
      code.load(this.log(slot, 'answers', element), code.affine(integer(part), [answer, parts])),
    );
  }

  accumulate(slot: number, { element }: Item, coordinates: Atom[], amount: Atom[]): void {
    const [, targets] = this.args.counters({ kind: 'logged', slot });
    this.append(slot, targets, [
      [this.log(slot, 'targets'), coordinates],
      [this.log(slot, 'amounts', element), amount],
    ]);
  }

  /** What each element does first. */
  open(): void {
    const { code, args } = this;
    const [element] = args.counters({ kind: 'progress' });
    code.define(truth(false), this.missed);
    for (const [slot, cursors] of this.cursors) {
      code.store(this.log(slot, 'starts'), element, args.counters({ kind: 'logged', slot })[0]);
      cursors.forEach((cursor, i) =>
        code.define(code.loadInteger(this.log(slot, 'knownStarts'), code.apply('+', element, i)), cursor),
      );
    }
    code.increment(element);
  }
}
