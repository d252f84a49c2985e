// Finds the type of each `let`: one that holds all that it is ever assigned. That is known only once the whole body has
// been lowered, so the body is lowered again until no type changes.
import {
  exactnessOf,
  INT64,
  numberBetween,
  sameType,
  wholeType,
  wider,
  type Bounds,
  type QuantityType,
} from './quantities.js';
import type { Declared } from './syntax.js';

/** Bounds that have grown this often are given up. */
const MAX_GROWTHS = 8;

/** What one lowering saw of a variable. */
interface Seen {
  /** The types that it was declared with. There are several in an unrolled loop. */
  used: QuantityType[];
  assigned: QuantityType;
  /** All the steps that are added to it, together. */
  drift: Bounds;
}

export class VariableTypes {
  private readonly settled = new Map<Declared, { type: QuantityType; growths: number }>();
  private readonly seen = new Map<Declared, Seen>();

  /** The type to give a variable that starts with a value of type `first`. */
  declare(declared: Declared, first: QuantityType): QuantityType {
    const type = wider(first, this.settled.get(declared)?.type ?? first);
    const seen = this.seen.get(declared) ?? { used: [], assigned: first, drift: numberBetween(0, 0) };
    seen.used.push(type);
    seen.assigned = wider(seen.assigned, first);
    this.seen.set(declared, seen);
    return type;
  }

  /**
   * Notes an assignment, and returns whether a variable of type `present` can take it. `steps` are the bounds of all that
   * it adds to the variable, over all the times that it runs, if that is what it does.
   */
  assign(declared: Declared, present: QuantityType, value: QuantityType, steps?: Bounds): boolean {
    const seen = this.seen.get(declared) as Seen;
    const { bounds } = seen.assigned;
    let given = value;
    if (steps && bounds && value.bounds) {
      given = { ...value, bounds: { ...bounds, exact: value.bounds.exact } };
      seen.drift = numberBetween(seen.drift.low + Math.min(0, steps.low), seen.drift.high + Math.max(0, steps.high));
    }
    seen.assigned = wider(seen.assigned, given);
    return sameType(wider(present, given), present);
  }

  /** Ends a lowering. Returns whether its types were right. */
  settle(): boolean {
    let wereRight = true;
    for (const [declared, { used, assigned, drift }] of this.seen) {
      const { bounds, scalar, mayBeNan } = assigned;
      const within = (low: number, high: number): QuantityType =>
        wholeType({ low, high, exact: exactnessOf(bounds) }, [scalar], mayBeNan);
      const drifted = bounds && (drift.low || drift.high) && within(bounds.low + drift.low, bounds.high + drift.high);
      let type = wider(drifted || assigned, ...used);
      if (used.every((one) => sameType(one, type))) continue;
      wereRight = false;
      const growths = (this.settled.get(declared)?.growths ?? 0) + 1;
      if (growths > MAX_GROWTHS && bounds) type = wider(type, within(INT64.low, INT64.high));
      this.settled.set(declared, { type, growths });
    }
    this.seen.clear();
    return wereRight;
  }
}
