// Gives each unit of a loop a total of its own, and folds those in their order.
import { identityOf } from '../device/loop-results.js';
import { ELEMENT_BYTES, VIEWS } from '../memory/items.js';
import type { CommandList } from './list.js';
import type { Fragment, Total } from './loops.js';

/** The operators serve numbers and bigints alike, so both pass under the type of numbers. */
export function numbersIn(list: CommandList, memory: number): Float64Array {
  const { buffer, byteOffset, byteLength } = list.memoryOf(memory);
  return new VIEWS[list.elementOf(memory) as 'f64'](
    buffer as ArrayBuffer,
    byteOffset,
    byteLength / ELEMENT_BYTES[list.elementOf(memory)],
  );
}

/** Kahan and Neumaier's, so that its error does not grow with the number of units. */
function carefulSum(first: number, rows: Float64Array, part: number, width: number): number {
  let total = first;
  let lost = 0;
  for (let at = part; at < rows.length; at += width) {
    const next = rows[at];
    lost += Math.abs(total) >= Math.abs(next) ? total - (total + next) + next : next - (total + next) + total;
    total += next;
  }
  return Number.isFinite(total) ? total + lost : total;
}

const INTEGER_MERGES = {
  sum: (a: number, b: number): number => a + b,
  min: (a: number, b: number): number => (b < a ? b : a),
  max: (a: number, b: number): number => (b > a ? b : a),
};

export class UnitTotals {
  private readonly memory: number;

  /** `whole` is where the total of all belongs. */
  constructor(
    private readonly list: CommandList,
    private readonly total: Total,
    private readonly whole: Fragment,
    units: number,
  ) {
    const { merge, item } = total;
    this.memory = list.addBuffer(item.element, units * item.parts);
    numbersIn(list, this.memory).fill(merge === 'firstFault' ? 0 : identityOf({ operation: merge, item }));
  }

  placeOf(unit: number): [memory: number, offset: number] {
    return [this.memory, unit * this.total.item.parts];
  }

  fold(): void {
    const { merge, item } = this.total;
    const rows = numbersIn(this.list, this.memory);
    const into = numbersIn(this.list, this.whole.memory).subarray(this.whole.offset);
    if (merge === 'firstFault') {
      const first = rows.findIndex((check, at) => at % 2 === 0 && check !== 0);
      if (first >= 0 && into[0] === 0) into.set(rows.subarray(first, first + 2));
    } else if (item.element === 'i64') into[0] = rows.reduce(INTEGER_MERGES[merge], into[0]);
    else if (merge !== 'sum') into[0] = rows.reduce((a, b) => Math[merge](a, b), into[0]);
    else for (let part = 0; part < item.parts; part++) into[part] = carefulSum(into[part], rows, part, item.parts);
  }
}
