// Histograms by NumPy's rules: each bin holds its lower edge, and the last one its upper edge too.
import type { Call } from '../../src/comm/call.js';
import { checkInteger } from '../../src/support/checks.js';
import { ArgumentError, DtypeError } from '../../src/support/errors.js';
import { show } from '../../src/support/format.js';
import { product } from '../../src/support/lists.js';
import { checkOrdered, isComplex } from '../layout/dtypes.js';
import { afterAgreeing, reading } from '../moves/queue.js';
import { checkAssignable, checkOneDevice, checkView, textOf, type View } from '../moves/view.js';
import { prepareLoop } from './forall/loop.js';

export interface Histogram {
  counts: Float64Array;
  /** One more than the counts. */
  edges: Float64Array;
}

const MAX_BINS = 2 ** 26;

/** As in NumPy, integers are compared as doubles. The quotient may be off by one at an edge, so the edges have the last word. */
const IN_EQUAL_BINS = `const x = a / 1;
if (x >= low && x <= high) {
  const near = min(floor((x - low) / (high - low) * (last + 1)), last);
  counts[x < edges[near] ? near - 1 : near < last && x >= edges[near + 1] ? near + 1 : near] += weight;
}`;
const BY_BISECTION = `const x = a / 1;
if (x >= low && x <= high) {
  let first = 0, end = last + 1;
  for (let step = 0; step < steps; step++) {
    const middle = floor((first + end) / 2);
    if (x >= edges[middle]) first = middle;
    else end = middle;
  }
  counts[first] += weight;
}`;

type Rounding = (value: number) => number;
const asDouble: Rounding = (value) => value;

function checkEdges(bins: ArrayLike<number>): Float64Array {
  const edges = bins?.length <= MAX_BINS + 1 ? Float64Array.from(bins) : [];
  if (edges.length > 1 && edges.every((edge, i) => edge >= (edges[i - 1] ?? -Infinity))) return edges as Float64Array;
  throw new ArgumentError(
    `histogram: bins must be a count, or a list of 2 to 2^26 ascending edges, not ${show(bins)}.`,
  );
}

/** NumPy keeps the edges in the data's precision, and also computes them in it if their range is the data's own. */
function equalEdges(bins: number, range: readonly number[], kept: Rounding, computed = asDouble): Float64Array {
  if (
    !Array.isArray(range) ||
    range.length !== 2 ||
    !range.every(Number.isFinite) ||
    range[0] > range[1] ||
    range[1] - range[0] === Infinity
  )
    throw new ArgumentError(
      `histogram: the range is ${show(range)}. Give range: [low, high], both finite and in that order.`,
    );
  const [first, last] = range as number[];
  const [low, high] = first === last ? [first - 0.5, last + 0.5].map(computed) : [first, last];
  const width = computed(computed(high - low) / bins);
  const edges = new Float64Array(bins + 1).map((_, i) => kept(i === bins ? high : low + computed(i * width)));
  if (edges.every((edge, i) => i === 0 || edge > edges[i - 1])) return edges;
  throw new ArgumentError(
    `histogram: ${bins} bins do not fit between ${low} and ${high}. Use fewer bins or a wider range.`,
  );
}

async function rangeOfData(call: Call, a: View): Promise<number[]> {
  if (product(a.shape) === 0) return [0, 1];
  const { low, high } = await prepareLoop(
    'low = min(low, a); high = max(high, a)',
    {
      a,
      low: Infinity,
      high: -Infinity,
    },
    { name: 'histogram' },
  ).run(call);
  return [low, high] as number[];
}

export function countInBins(
  a: View,
  bins: number | ArrayLike<number> = 10,
  range?: readonly number[],
  weights?: View,
): Promise<Histogram> {
  checkOrdered('histogram', a);
  if (weights !== undefined) {
    checkView('histogram', 'option weights', weights);
    checkAssignable('histogram: weights', a, { dtype: a.dtype, shape: weights.shape });
    checkOneDevice('histogram', [a, weights]);
    if (isComplex(weights.dtype)) throw new DtypeError(`histogram: the weights hold ${weights.dtype}. Give real ones.`);
  }
  const count = typeof bins === 'number' ? checkInteger('histogram: bins', bins, 1, MAX_BINS) : 0;
  const rounding = a.dtype === 'float32' ? Math.fround : asDouble;
  const given =
    typeof bins !== 'number' ? checkEdges(bins) : range === undefined ? undefined : equalEdges(bins, range, rounding);
  const text = `histogram(${textOf(a)}, ${given ? `${given.length - 1} bins from ${given[0]} to ${given.at(-1)}` : `${count} bins`})`;
  return afterAgreeing(a.storage.team, text, (weights ? [a, weights] : [a]).map(reading), async (call) => {
    const edges = given ?? equalEdges(count, await rangeOfData(call, a), rounding, rounding);
    const counts = new Float64Array(edges.length - 1);
    const bounds = {
      low: edges[0],
      high: edges[counts.length],
      last: counts.length - 1,
      steps: Math.ceil(Math.log2(counts.length)),
    };
    const operands = { a, edges, counts, weight: weights ?? 1, ...bounds };
    await prepareLoop(count ? IN_EQUAL_BINS : BY_BISECTION, operands, {
      on: a,
      double: true,
      name: 'histogram',
      mayCompile: true,
    }).run(call);
    return { counts, edges };
  });
}
