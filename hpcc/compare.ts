// Two output files, ours or HPCC's, side by side.
import { ArgumentError } from '../index.js';
import { checkArguments } from '../src/support/arguments.js';
import { formatTable } from '../src/support/table.js';
import { readLines } from '../src/support/text-file.js';
import { formatValue, isFigure, type Summary } from './summary.js';

const MAX_FILE_BYTES = 2 ** 26;

/** The summary of the last run in the file that got as far as one. */
export function readHpccSummary(path: string): Summary {
  checkArguments('readHpccSummary', arguments, 1);
  const lines = readLines(path, 'output file', MAX_FILE_BYTES).map((line) => line.trim().replace(/\s+/g, ' '));
  const end = lines.lastIndexOf('End of Summary section.');
  const start = end < 0 ? -1 : lines.lastIndexOf('Begin of Summary section.', end);
  if (start < 0)
    throw new ArgumentError(`${path} has no whole Summary section. Give the hpccoutf.txt of a run that finished.`);
  const pairs = lines
    .slice(start + 1, end)
    .map((line) => /^(\w+) ?= ?(.*)$/.exec(line))
    .filter((match) => match !== null);
  return Object.fromEntries(
    pairs.map(([, key, text]) => [key, text && Number.isFinite(Number(text)) ? Number(text) : text]),
  );
}

export interface Comparison {
  key: string;
  /** Absent where the benchmark did not run. */
  a?: number | string;
  b?: number | string;
  /** a over b, for rates and latencies. */
  ratio?: number;
}

export function compareSummaries(first: Summary, second: Summary): Comparison[] {
  checkArguments('compareSummaries', arguments, 2);
  const keys = [...new Set([...Object.keys(first), ...Object.keys(second)])].filter(
    (key) => isFigure(key) || /^(Success|CommWorldProcs|\w+_(N|n|VectorSize))$/.test(key),
  );
  return keys.flatMap((key) => {
    const [a, b] = [first[key], second[key]].map((value) => (value === -1 ? undefined : value));
    const ratio = isFigure(key) && typeof a === 'number' && typeof b === 'number' && b > 0 ? a / b : undefined;
    return a === undefined && b === undefined ? [] : [{ key, a, b, ratio }];
  });
}

export function formatComparison(rows: Comparison[]): string {
  const cell = (value?: number | string): string => (value === undefined ? 'not run' : formatValue(value));
  const remark = ({ key, a, b }: Comparison): string =>
    key.endsWith('usec')
      ? 'lower is better'
      : !isFigure(key) && a !== b && a !== undefined && b !== undefined
        ? 'differs'
        : '';
  return formatTable(
    ['key', 'A', 'B', 'A / B', ''],
    rows.map((row) => [row.key, cell(row.a), cell(row.b), row.ratio?.toPrecision(3) ?? '', remark(row)]),
  );
}
