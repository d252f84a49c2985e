// HPL's lines in the output file, and its keys in the summary. Scripts read both, so they keep HPL's columns and words.
import type { HplOptions, HplResult } from './hpl.js';
import { EPSILON } from './measure.js';
import type { Summary } from './summary.js';

export type HplRun = HplOptions & HplResult;

/** Our one variant. HPL numbers its broadcasts 0 to 5, and ours is none of them. */
const VARIANT = { depth: 1, ctop: 6, crfact: 'R', nbdiv: 2, cpfact: 'C', nbmin: 6 };
const [THICK, THIN] = ['=', '-'].map((mark) => mark.repeat(80));

/** What LAPACK says of IEEE 754's two formats. */
function machineKeys(prefix: string, bits: number, maxExponent: number): Summary {
  const smallest = 2 ** (2 - maxExponent);
  const values = {
    EPS: 2 ** -bits,
    SFMIN: smallest,
    BASE: 2,
    PREC: 2 ** (1 - bits),
    MLEN: bits,
    RND: 1,
    EMIN: 3 - maxExponent,
    RMIN: smallest,
    EMAX: maxExponent,
    RMAX: (2 - 2 ** (1 - bits)) * 2 ** (maxExponent - 1),
  };
  return prefixKeys(prefix, values);
}

const prefixKeys = (prefix: string, values: Summary): Summary =>
  Object.fromEntries(Object.entries(values).map(([key, value]) => [prefix + key, value]));

export function hplKeys(runs: HplRun[], byColumns: boolean): Summary {
  const { gflops, seconds, norms, n, blockSize, grid } = runs.reduce((a, b) => (b.gflops > a.gflops ? b : a));
  const ranks = runs.map(({ grid: [p, q] }) => p * q);
  const best = {
    Tflops: gflops / 1000,
    time: seconds,
    eps: EPSILON,
    ...norms,
    N: n,
    NB: blockSize,
    nprow: grid[0],
    npcol: grid[1],
  };
  return {
    ...prefixKeys('HPL_', { ...best, ...VARIANT, order: byColumns ? 'C' : 'R' }),
    ...machineKeys('HPL_dMACH_', 53, 1024),
    ...machineKeys('HPL_sMACH_', 24, 128),
    HPLMaxProcs: Math.max(...ranks),
    HPLMinProcs: Math.min(...ranks),
  };
}

const columns = (...cells: [text: string | number, width: number][]): string =>
  cells.map(([text, width]) => String(text).padStart(width)).join('');

function runLines(
  { n, blockSize, grid, seconds, gflops, residual, passed }: HplRun,
  code: string,
  checked: boolean,
): string[] {
  const rate = gflops.toExponential(3).replace(/e([+-])(\d)$/, (_, sign: string, digit: string) => `e${sign}0${digit}`);
  const verdict = `||Ax-b||_oo/(eps*(||A||_oo*||x||_oo+||b||_oo)*N)=${residual.toFixed(7).padStart(17)} ...... ${passed ? 'PASSED' : 'FAILED'}`;
  return [
    THICK,
    `T/V${columns(['N', 17], ['NB', 6], ['P', 6], ['Q', 6], ['Time', 19], ['Gflops', 23])}`,
    THIN,
    code + columns([n, 12], [blockSize, 6], [grid[0], 6], [grid[1], 6], [seconds.toFixed(2), 19], [rate, 23]),
    ...(checked ? [THIN, verdict] : []),
  ];
}

export function hplLines(runs: HplRun[], byColumns: boolean, threshold: number): string[] {
  const code = `W${byColumns ? 'C' : 'R'}${Object.values(VARIANT).join('')}`;
  const tally = (count: number, what: string): string => `${String(count).padStart(15)} tests ${what}`;
  const failed = runs.filter(({ passed }) => !passed).length;
  const checks = [
    tally(runs.length - failed, 'completed and passed residual checks,'),
    tally(failed, 'completed and failed residual checks,'),
  ];
  return [
    `Whatever variants the input lists, each case ran once, with right-looking panels, halved down to 6 to 12 columns,`,
    'factored by the ranks of their column and sent straight to each rank (6), with a look-ahead of one panel.',
    '',
    ...runs.flatMap((run) => runLines(run, code, threshold > 0)),
    THICK,
    '',
    `Finished ${String(runs.length).padStart(6)} tests with the following results:`,
    ...(threshold > 0 ? checks : [tally(runs.length, 'completed without checking,')]),
    tally(0, 'skipped because of illegal input values.'),
    THIN,
    '',
    'End of Tests.',
    THICK,
  ];
}
