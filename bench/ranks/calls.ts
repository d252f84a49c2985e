// The calls of calls.txt, as a program makes them that never frees a result. peers/calls.py has the same arrays.
import type { Team } from 'panarray';
import * as np from 'panarray/numpy';
import type { Workload } from './workload.js';

const { expr } = np;

type Values = Record<string, np.FormulaValue>;

async function valuesFor(rows: number, columns: number, side: number): Promise<Values> {
  const n = rows * columns;
  const shapes = [[rows, columns], [rows, columns], [n], n > side ** 2 ? [n / side ** 2, side, side] : [side, side]];
  const [x, y, v, q] = await np.evaluate(...shapes.map((shape, seed) => np.random.uniform(shape, { seed })));
  const derived = {
    g: x.plus(1),
    z: np.complex(x, y),
    m: x.lt(0.5),
    k: x.times(4).astype('int32'),
    s: np.sort(v),
    i: v.times(n).astype('int64'),
    j: expr`astype(${v}[:${rows}] * ${rows}, int64)`,
    row: expr`${v}[:${columns}]`,
    column: expr`${v}[:${rows}]`,
    p: expr`${q} @ ${q}.mT + ${side} * eye(${side})`,
    u: np.random.uniform([Math.floor(n / 3), 3], { seed: 4 }),
    t: np.zeros(n),
  };
  const values: Values = { x, y, v, q, n, side };
  for (const [name, value] of Object.entries(derived)) values[name] = await value;
  return values;
}

type Call = (values: Record<string, np.Tensor & number>) => unknown;

/** Those that a formula cannot make, since they give no single expression. */
const OTHER_CALLS: Record<string, Call> = {
  'meshgrid(column, row)': ({ column, row }) => np.evaluate(...np.meshgrid([column, row])),
  'broadcast_arrays(row, x)': ({ row, x }) => np.evaluate(...np.broadcastArrays(row, x)),
  'unstack(x[:, :4], axis=1)': ({ x }) => np.evaluate(...np.unstack(x.slice(null, [0, 4]), { axis: 1 })),
  'gradient(x)': ({ x }) => np.evaluate(...np.gradient(x)),
  'unravel_index(i, x.shape)': ({ i, x }) => np.evaluate(...np.unravelIndex(i, x.shape)),
  'nonzero(m)': ({ m }) => np.nonzero(m),
  'extract(m, x)': ({ m, x }) => np.extract(m, x),
  'repeat(v, ravel(k))': ({ v, k }) => np.repeat(v, k.reshape(-1)),
  'bincount(i)': ({ i }) => np.bincount(i),
  'histogram(x, 100)': ({ x }) => np.histogram(x, 100),
  'unique_values(k)': ({ k }) => np.uniqueValues(k),
  'unique_counts(k)': ({ k }) => np.uniqueCounts(k),
  'unique_inverse(k)': ({ k }) => np.uniqueInverse(k),
  'unique_all(k)': ({ k }) => np.uniqueAll(k),
  'add_at(t, i, v)': ({ t, i, v }) => np.addAt(t as never, i, v),
  'linalg.slogdet(q)': ({ q }) => np.linalg.slogdet(q),
  'linalg.qr(q)': ({ q }) => np.linalg.qr(q),
  'linalg.eigh(p)': ({ p }) => np.linalg.eigh(p),
  'linalg.svd(q)': ({ q }) => np.linalg.svd(q),
  'linalg.lstsq(x, column)': ({ x, column }) => np.linalg.lstsq(x, column),
};

let inputs: Promise<Values> | undefined;

/** A job has one set of sizes. */
export async function call(_: Team, text: string, ...sizes: [number, number, number]): Promise<Workload> {
  const values = await (inputs ??= valuesFor(...sizes));
  if (text in OTHER_CALLS) return { run: () => OTHER_CALLS[text](values as Parameters<Call>[0]) };
  const pieces = text.split(new RegExp(String.raw`(?<![\w'>,])(${Object.keys(values).join('|')})(?![\w'])`));
  const strings = Object.freeze(pieces.filter((_, i) => i % 2 === 0)) as TemplateStringsArray;
  const given = pieces.filter((_, i) => i % 2 === 1).map((name) => values[name]);
  return { run: () => expr(strings, ...given).then() };
}
