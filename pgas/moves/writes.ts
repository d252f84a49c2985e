// The writes that this rank has begun on some memory. An expression asks whether any since it was built may have changed
// what it reads.
import { mayOverlap, type Place } from '../layout/place.js';

/** Of earlier writes it knows only that they happened. */
const REMEMBERED = 256;

export interface Write {
  call: string;
  /** Absent if it is not known which elements it wrote. */
  place?: Place;
}

export class WriteLog {
  count = 0;
  /** The count when an expression was last built on the memory. */
  private lastRead = -Infinity;
  private calls?: string[];
  private places?: (Place | undefined)[];

  /** The count, for an expression that may later ask what has been written since. */
  noteRead(): number {
    return (this.lastRead = this.count);
  }

  /** Whether an expression could still ask where the next write went. */
  get wantsPlace(): boolean {
    return this.count - this.lastRead < REMEMBERED;
  }

  note(call: string, place?: Place): void {
    const at = this.count++ % REMEMBERED;
    (this.calls ??= [])[at] = call;
    (this.places ??= [])[at] = place;
  }

  /** The first since there were so many that may overlap the place. */
  firstSince(count: number, place: Place): Write | undefined {
    if (this.count - count > REMEMBERED) return { call: `one of ${this.count - count} calls` };
    for (let number = count; number < this.count; number++) {
      const written = this.places?.[number % REMEMBERED];
      if (!written || mayOverlap(written, place))
        return { call: this.calls?.[number % REMEMBERED] as string, place: written };
    }
    return undefined;
  }
}
