// Every function of np beside NumPy, on a small, a large and a thin shape. The table has the worst, and a file has all.
// BENCH_CALLS is a pattern that chooses some.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import * as np from 'panarray/numpy';
import { entryOn, FOLDER, fromRoot, pythonScript, startRanks } from '../contenders.js';
import { type Cases, race, type Row } from '../race.js';

/** Rows, columns, and the side of the square matrices that hold as many elements. */
const SHAPES = { small: [10, 10, 10], large: [1000, 1000, 1000], thin: [250_000, 4, 4] };
const WORST = 8;
const BRIEFLY = { rounds: 5, warmSeconds: 0.1, turnSeconds: 0.01 };

/** These compute no array of their own. */
const UNTIMED = 'assign canCast evaluate exec explain expr finfo iinfo isdtype resultType'.split(' ');

function callsOfAllFunctions(): string[] {
  const calls = readFileSync(fromRoot('bench/calls.txt'), 'utf8').match(/^\w.*/gm) as string[];
  const timed = calls.map((text) => /(\w+)\(/.exec(text)?.[1].replaceAll('_', '').toLowerCase());
  const missing = [np, np.fft, np.linalg, np.random]
    .flatMap((module) => Object.entries(module))
    .filter(
      ([name, value]) => typeof value === 'function' && !UNTIMED.includes(name) && !timed.includes(name.toLowerCase()),
    );
  if (missing.length > 0) throw new Error(`bench/calls.txt lacks ${missing.map(([name]) => name).join(', ')}.`);
  return calls.filter((text) => new RegExp(process.env.BENCH_CALLS ?? '').test(text));
}

async function timeCalls(sizes: number[]): Promise<{ text: string; one: number; two: number; numpy: number }[]> {
  const [one, two] = [await startRanks({ ranks: 1 }), await startRanks({ ranks: 2 })];
  const python = await pythonScript('calls')('calls', ...sizes)();
  const times = [];
  try {
    for (const text of callsOfAllFunctions()) {
      const entries = {
        one: entryOn(one, 'call', [text, ...sizes]),
        two: entryOn(two, 'call', [text, ...sizes]),
        numpy: async () => python && { turn: (repetitions: number) => python.turn(repetitions, text) },
      };
      times.push({ text, ...(await race(entries, BRIEFLY)) });
    }
  } finally {
    await Promise.all([one.close(), two.close(), python?.close?.()]);
  }
  return times;
}

function worstAndMean(title: string, rows: Row[]): Row[] {
  const meanOf = (side: 'ours' | 'theirs'): number =>
    rows.reduce((mean, row) => mean * row[side] ** (1 / rows.length), 1);
  const mean = {
    title: `${rows.length} calls, ${title}, geometric mean`,
    peer: rows[0].peer,
    ours: meanOf('ours'),
    theirs: meanOf('theirs'),
  };
  return [...rows.toSorted((a, b) => a.theirs / a.ours - b.theirs / b.ours).slice(0, WORST), mean];
}

async function onShape(shape: keyof typeof SHAPES): Promise<Row[]> {
  const times = await timeCalls(SHAPES[shape]);
  const lines = times.map(({ text, one, two, numpy }) => [text, one, two, numpy].join('\t'));
  writeFileSync(join(FOLDER, `calls-${shape}.tsv`), ['call\t1 rank\t2 ranks\tNumPy', ...lines, ''].join('\n'));
  const [beside, onTwo] = shape === 'small' ? [] : [0.5, 0.8];
  return [
    ...worstAndMean(
      shape,
      times.map(({ text, one, numpy }) => ({
        title: `${text}, ${shape}`,
        ours: one,
        peer: 'NumPy',
        theirs: numpy,
        target: beside,
      })),
    ),
    ...worstAndMean(
      `${shape}, 2 ranks`,
      times.map(({ text, one, two }) => ({
        title: `${text}, ${shape}, 2 ranks`,
        ours: two,
        peer: 'our 1 rank',
        theirs: one,
        target: onTwo,
      })),
    ),
  ];
}

export const CALL_CASES: Cases = {
  'calls-small': () => onShape('small'),
  'calls-large': () => onShape('large'),
  'calls-thin': () => onShape('thin'),
};
