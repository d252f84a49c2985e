// hpccinf.txt, read as HPCC reads it: by line position, values first and the rest of a line a comment.
import { ArgumentError } from '../index.js';
import { checkArguments } from '../src/support/arguments.js';
import { show } from '../src/support/format.js';
import { divisors } from '../src/support/integers.js';
import { readLines } from '../src/support/text-file.js';
import { DEFAULT_THRESHOLD } from './measure.js';

export interface HpccInput {
  /** HPL's orders N, from which every size follows. */
  sizes: number[];
  blockSizes: number[];
  /** Whether ranks fill a grid column by column. */
  byColumns: boolean;
  grids: [p: number, q: number][];
  threshold: number;
  extraPtransSizes: number[];
  extraPtransBlockSizes: number[];
}

const MAX_FILE_BYTES = 2 ** 20;
const MAX_LIST = 20;
const MAX_VALUE = 2 ** 31 - 1;
/** Lines 14 to 31 are HPL's: six lists, each after its count, among single values. */
const HPL_LISTS = [14, 16, 18, 20, 22, 24];
const HPL_VALUES = [26, 27, 28, 29, 30, 31];
const LAST_HPL_LINE = 31;

function parseHpccInput(lines: readonly string[], path: string): HpccInput {
  const wordsOn = (line: number): string[] =>
    (lines[line - 1] ?? '')
      .replace(/(?<=\d)(?=[#!])/, ' ')
      .trim()
      .split(/\s+/)
      .filter(Boolean);
  const fail = (line: number, expected: string, word?: string): never => {
    const nothing = lines.slice(line - 1).some((text) => text.trim()) ? 'the end of the line' : 'the end of the file';
    throw new ArgumentError(
      `${path}, line ${line}: expected ${expected}, found ${word === undefined ? nothing : show(word)}. Each setting has a fixed line; do not add or remove lines.`,
    );
  };
  const integers = (line: number, count: number, what: string, low: number, high = MAX_VALUE): number[] =>
    Array.from({ length: count }, (_, i) => {
      const word = wordsOn(line)[i];
      if (/^\+?\d+(\.0*)?$/.test(word) && Number(word) >= low && Number(word) <= high) return Number(word);
      return fail(
        line,
        `${count > 1 ? `value ${i + 1} of ${count} for ` : ''}${what}, a whole number from ${low} to ${high}`,
        word,
      );
    });
  const list = (line: number, what: string, fewest: number, low: number): number[] =>
    integers(line + 1, integers(line, 1, `the number of ${what}`, fewest, MAX_LIST)[0], `the ${what}`, low);

  const sizes = list(5, 'problem sizes N', 1, 1);
  const blockSizes = list(7, 'block sizes NB', 1, 1);
  const byColumns = integers(9, 1, 'the order of ranks', 0, 1)[0] === 1;
  const ps = list(10, 'grid heights P', 1, 1);
  const qs = integers(12, ps.length, 'the grid widths Q', 1);
  const [word] = wordsOn(13);
  const threshold =
    /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(word) && Number.isFinite(Number(word))
      ? Number(word)
      : fail(13, 'the threshold, a number such as 16.0', word);
  // These are not used, but a line too many or too few among them would shift the PTRANS lines.
  for (const line of HPL_LISTS) list(line, 'values of an HPL setting', 1, 0);
  for (const line of HPL_VALUES) integers(line, 1, 'an HPL setting', 0);
  const extended = lines.slice(LAST_HPL_LINE + 1).some((text) => text.trim());
  return {
    sizes,
    blockSizes,
    byColumns,
    grids: ps.map((p, i) => [p, qs[i]]),
    threshold,
    extraPtransSizes: extended ? list(33, 'extra PTRANS sizes', 0, 1) : [],
    extraPtransBlockSizes: extended ? list(35, 'extra PTRANS block sizes', 0, 1) : [],
  };
}

export function readHpccInput(path: string): HpccInput {
  checkArguments('readHpccInput', arguments, 1);
  return parseHpccInput(readLines(path, 'input file', MAX_FILE_BYTES), path);
}

/** The squarest grid of all the ranks. */
export function gridFor(ranks: number): [number, number] {
  const p = divisors(ranks).findLast((d) => d * d <= ranks) as number;
  return [p, ranks / p];
}

/** The input whose HPL matrix would fill `bytes` over all the ranks. */
export function inputForMemory(bytes: number, ranks: number): HpccInput {
  const sizes = [Math.floor(Math.sqrt(bytes / 8))];
  return {
    sizes,
    blockSizes: [80],
    byColumns: false,
    grids: [gridFor(ranks)],
    threshold: DEFAULT_THRESHOLD,
    extraPtransSizes: [],
    extraPtransBlockSizes: [],
  };
}
