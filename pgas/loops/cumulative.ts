// Running sums and products. Each rank scans its own stretch of each line, after the totals of the stretches before it.
import { ELEMENT } from '../../src/abi/kernels.js';
import { SCAN, SEQUENCE } from '../../src/abi/sequences.js';
import type { Call } from '../../src/comm/call.js';
import { scanValues } from '../../src/comm/scan.js';
import { onHost, readable } from '../../src/device/access.js';
import { runSequence } from '../../src/device/sequences.js';
import { addressOf, type Memory } from '../../src/memory/memory.js';
import { product } from '../../src/support/lists.js';
import { dataOf, type Dtype, ITEMS } from '../layout/dtypes.js';
import type { Layout } from '../layout/layout.js';
import type { Operand } from '../moves/view.js';
import { dataIn, fillPart } from './elements.js';
import { scaledProducts } from './scaled-products.js';

export type Scan = 'sum' | 'product';

// The same operators serve bigints, so they pass under the type of numbers.
type Numbers = Float64Array;

/** Takes each of `count` numbers from `at` on into a total from `first` on, and leaves the totals in `to` if there is one. */
type Step = (totals: Numbers, first: number, from: Numbers, at: number, count: number, to?: Numbers) => void;

/** How totals are kept: so many numbers for each of the array's. */
export interface Accumulator {
  width: number;
  identities: (count: number) => Numbers;
  step: Step;
  /** Takes the totals of a later stretch into `totals`. */
  join: (totals: Numbers, later: Numbers) => void;
}

const add: Step = (totals, first, from, at, count, to) => {
  for (let i = 0; i < count; i++) {
    totals[first + i] += from[at + i];
    if (to) to[at + i] = totals[first + i];
  }
};

const multiply: Step = (totals, first, from, at, count, to) => {
  for (let i = 0; i < count; i++) {
    totals[first + i] *= from[at + i];
    if (to) to[at + i] = totals[first + i];
  }
};

const plainly = (step: Step, identities: Accumulator['identities']): Accumulator => ({
  width: 1,
  identities,
  step,
  join: (totals, later) => step(totals, 0, later, 0, totals.length),
});

function accumulatorFor(operation: Scan, dtype: Dtype): Accumulator {
  if (operation === 'sum')
    return plainly(add, (count) => dataOf(dtype === 'int64' ? dtype : 'float64', count) as Numbers);
  if (dtype === 'int64') return plainly(multiply, (count) => dataOf(dtype, count).fill(1n) as unknown as Numbers);
  return scaledProducts(ITEMS[dtype].parts);
}

/** Some lines of an array. The axis is whole on each rank, or it alone is spread, in blocks. Integers are int64. */
export interface Lines {
  layout: Layout;
  memory: Memory;
  axis: number;
}

interface Scanner {
  identities: () => Numbers;
  /** Takes this rank's stretches into the totals, and leaves each total on the way in `to`. */
  scan: (totals: Numbers, to?: Numbers) => Numbers;
  joined: (lower: Numbers, higher: Numbers) => Numbers;
}

function scannerOf(operation: Scan, { layout, memory, axis }: Lines): Scanner {
  const {
    dtype,
    ownBytes,
    own: { shape },
  } = layout;
  const { parts } = ITEMS[dtype];
  const inner = product(shape.slice(axis + 1)) * parts;
  const { width, step, join, identities: identitiesFor } = accumulatorFor(operation, dtype);
  const from = dataIn(layout, readable(memory, 0, ownBytes)) as Numbers;
  const identities = (): Numbers => identitiesFor(product(shape.slice(0, axis)) * inner);

  function scannedNatively(totals: Numbers, to?: Numbers): boolean {
    if (operation === 'product' && (parts === 2 || dtype === 'int64')) return false;
    const fields = SCAN.pack({
      type: ELEMENT[ITEMS[dtype].element],
      lines: product(shape.slice(0, axis)),
      length: shape[axis],
      inner,
      from: addressOf(from),
      to: to ? addressOf(to) : 0,
      totals: addressOf(totals),
    });
    return !!runSequence(operation === 'sum' ? SEQUENCE.sums : SEQUENCE.products, fields);
  }

  function scan(totals: Numbers, to?: Numbers): Numbers {
    if (scannedNatively(totals, to)) return totals;
    for (let first = 0, at = 0; first < totals.length; first += width * inner)
      for (let k = 0; k < shape[axis]; k++, at += inner) step(totals, first, from, at, inner, to);
    return totals;
  }

  function joined(lower: Numbers, higher: Numbers): Numbers {
    const totals = lower.slice();
    join(totals, higher);
    return totals;
  }

  return { identities, scan, joined };
}

/** The output has the layout of the lines. */
export async function scanLines(call: Call, operation: Scan, output: Memory, lines: Lines): Promise<void> {
  const { layout, axis } = lines;
  const { identities, scan, joined } = scannerOf(operation, lines);
  const before =
    layout.ranksAlong(axis) > 1 ? (await scanValues(call, scan(identities()), joined)).below?.[0] : undefined;
  onHost(output, layout.ownBytes, (host) => scan(before?.slice() ?? identities(), dataIn(layout, host) as Numbers));
}

/** The product of each line. Where their axis is spread, every rank gets all of them. */
export async function multiplyLines(call: Call, output: Operand, lines: Lines): Promise<void> {
  const { layout, axis } = lines;
  const { identities, scan, joined } = scannerOf('product', lines);
  const own = scan(identities());
  const totals = layout.ranksAlong(axis) > 1 ? await call.allreduce(own, joined) : own;
  // A scan turns totals into numbers, so they take one more factor of 1.
  onHost(output.memory, output.layout.ownBytes, (host) => {
    fillPart(output.layout, host, 1);
    const ones = scannerOf('product', { layout: output.layout, memory: host, axis });
    ones.scan(totals.slice(), dataIn(output.layout, host) as Numbers);
  });
}
