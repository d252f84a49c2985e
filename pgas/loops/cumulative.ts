// Running sums and products. Each rank scans its own stretch of each line, after the totals of the stretches before it.
import type { Call } from '../../src/comm/call.js';
import { scanValues } from '../../src/comm/scan.js';
import { onHost, readable } from '../../src/device/access.js';
import type { Memory } from '../../src/memory/memory.js';
import { product } from '../../src/support/lists.js';
import { dataOf, ITEMS } from '../layout/dtypes.js';
import type { Layout } from '../layout/layout.js';
import { dataIn } from './elements.js';

export type Scan = 'sum' | 'product';

// The same operators serve bigints, so they pass under the type of numbers.
type Numbers = Float64Array;

/** Takes each of `count` numbers from `at` on into a total from `first` on, and leaves the totals in `to` if there is one. */
type Step = (totals: Numbers, first: number, from: Numbers, at: number, count: number, to?: Numbers) => void;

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

const multiplyComplex: Step = (totals, first, from, at, count, to) => {
  for (let i = first, j = at; j < at + count; i += 2, j += 2) {
    const [re, im] = [totals[i], totals[i + 1]];
    totals[i] = re * from[j] - im * from[j + 1];
    totals[i + 1] = re * from[j + 1] + im * from[j];
    if (to) [to[j], to[j + 1]] = [totals[i], totals[i + 1]];
  }
};

/** The axis is whole on each rank, or it alone is spread, in blocks. Integers are int64. */
export async function scanLines(
  call: Call,
  operation: Scan,
  layout: Layout,
  output: Memory,
  input: Memory,
  axis: number,
): Promise<void> {
  const {
    dtype,
    ownBytes,
    own: { shape },
  } = layout;
  const { parts } = ITEMS[dtype];
  const inner = product(shape.slice(axis + 1)) * parts;
  const step = operation === 'sum' ? add : parts === 2 ? multiplyComplex : multiply;
  const from = dataIn(layout, readable(input, 0, ownBytes)) as Numbers;

  function identities(): Numbers {
    const totals = dataOf(dtype === 'int64' ? dtype : 'float64', product(shape.slice(0, axis)) * inner);
    for (let i = 0; operation === 'product' && i < totals.length; i += parts) totals[i] = dtype === 'int64' ? 1n : 1;
    return totals as Numbers;
  }

  function scan(totals: Numbers, to?: Numbers): Numbers {
    for (let first = 0, at = 0; first < totals.length; first += inner)
      for (let k = 0; k < shape[axis]; k++, at += inner) step(totals, first, from, at, inner, to);
    return totals;
  }

  function joined(lower: Numbers, higher: Numbers): Numbers {
    const totals = lower.slice();
    step(totals, 0, higher, 0, totals.length);
    return totals;
  }

  const before =
    layout.ranksAlong(axis) > 1 ? (await scanValues(call, scan(identities()), joined)).below?.[0] : undefined;
  onHost(output, ownBytes, (host) => scan(before?.slice() ?? identities(), dataIn(layout, host) as Numbers));
}
