// Reads Matrix Market files (Boisvert, Pozo and Remington). Each rank parses a stretch of the lines.
import { clamp } from '../../src/support/integers.js';
import { createReadStream } from 'node:fs';
import { pipeline } from 'node:stream';
import { createGunzip } from 'node:zlib';
import type { Call } from '../../src/comm/call.js';
import { FileError } from '../../src/support/errors.js';
import { formatShape, show } from '../../src/support/format.js';
import { sum } from '../../src/support/lists.js';
import { onDiskLater, onFirst, readAt, withOpenFile } from '../../io/disk.js';
import { type Entries, MAX_OWN_ENTRIES } from './entries.js';
import { checkSparseShape, type Shape } from './matrix.js';

const MAX_LINE_LENGTH = 2 ** 16;
const FIELDS: Record<string, number> = {
  pattern: 0,
  real: 1,
  double: 1,
  integer: 1,
  'unsigned-integer': 1,
  complex: 2,
};
/** What the two parts of a mirrored value are multiplied by. */
const MIRRORS: Record<string, number[] | undefined> = {
  general: undefined,
  symmetric: [1, 1],
  'skew-symmetric': [-1, -1],
  hermitian: [1, -1],
};
const DECIMAL = /^[+-]?(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?$/i;

interface Header {
  shape: Shape;
  count: number;
  /** The numbers of a value. */
  numbers: number;
  symmetry: string;
  /** Whether it lists all values, column by column, and no positions. */
  isDense: boolean;
  /** Up to and with that of the sizes, and at least as many bytes as those take. */
  lines: number;
  bytes: number;
}

interface Source {
  path: string;
  size: number;
  identity: string;
  isCompressed: boolean;
}

/** What is wrong with a line, whose number only its reader knows. */
class LineError extends Error {}

async function* linesOf({ path, isCompressed }: Source, start = 0, end = Infinity): AsyncGenerator<string[]> {
  if (start >= end) return;
  const file = createReadStream(path, { start, end: end - 1, highWaterMark: 2 ** 20 });
  let rest = '';
  for await (const text of (isCompressed ? pipeline(file, createGunzip(), () => {}) : file).setEncoding('utf8')) {
    // A return at the very end may be the first half of a line's ending.
    const lines = `${rest}${text as string}`.split(/\r*\n|\r(?!\r*$)/);
    rest = lines.pop() as string;
    if (rest.length > MAX_LINE_LENGTH) throw new Error(`it has a line of over ${MAX_LINE_LENGTH} characters`);
    yield lines;
  }
  if (rest) yield [rest];
}

function wordsOf(line: string): string[] {
  const comment = line.indexOf('%');
  const text = (comment < 0 ? line : line.slice(0, comment)).trim();
  return text && text !== '\x1a' ? text.split(/\s+/) : [];
}

function numberOf(word: string): number {
  if (DECIMAL.test(word)) return Number(word) || Number(word.replace(/d/i, 'e'));
  const [, sign, name] = /^([+-]?)(nan|inf|infinity)$/i.exec(word) ?? [];
  if (name) return name.toLowerCase() === 'nan' ? NaN : Number(`${sign}Infinity`);
  throw new LineError(`${show(word)} is not a number`);
}

function parseBanner(line: string): Pick<Header, 'numbers' | 'symmetry' | 'isDense'> {
  const [, kind, format, field, symmetry = 'general'] = line.trim().toLowerCase().split(/\s+/);
  if (line.includes('\0')) throw new LineError('it is UTF-16, or no text at all. Save it as UTF-8');
  if (!/^\s*%%?matrixmarket\s/i.test(line) || kind !== 'matrix')
    throw new LineError('it does not start with "%%MatrixMarket matrix", and is no .npz either');
  const isDense = format === 'array' && field !== 'pattern';
  if (format !== 'coordinate' && !isDense)
    throw new LineError(`its format is ${show(format)}, and not "coordinate", or "array" with values`);
  if (!Object.hasOwn(FIELDS, field))
    throw new LineError(`its field is ${show(field)}, and not real, integer, complex or pattern`);
  if (!Object.hasOwn(MIRRORS, symmetry))
    throw new LineError(`its symmetry is ${show(symmetry)}, and not ${Object.keys(MIRRORS).join(', ')}`);
  return { numbers: FIELDS[field], symmetry, isDense };
}

/** The first row that a dense file lists of a column. */
const firstRowOf = (symmetry: string, column: number): number =>
  symmetry === 'general' ? 1 : column + Number(symmetry === 'skew-symmetric');

const denseCount = (symmetry: string, rows: number, columns: number): number =>
  symmetry === 'general' ? rows * columns : (rows * (rows + (symmetry === 'skew-symmetric' ? -1 : 1))) / 2;

const atLine = (path: string, line: number, what: string): FileError =>
  new FileError(`${path}, line ${line}: ${what}.`);

async function readHeader(source: Source, ranks: number): Promise<Header> {
  let [banner, lines]: [ReturnType<typeof parseBanner> | undefined, number] = [undefined, 0];
  let bytes = 0;
  for await (const some of linesOf(source))
    for (const line of some) {
      const words = wordsOf(line);
      lines++;
      bytes += Buffer.byteLength(line) + 3;
      try {
        if (!banner && line.trim()) banner = parseBanner(line);
        if (!banner || words.length === 0) continue;
        if (words.length !== (banner.isDense ? 2 : 3) || !words.every((word) => /^\d+$/.test(word)))
          throw new LineError(
            `expected the counts of ${banner.isDense ? 'rows and columns' : 'rows, columns and entries'}, found ${show(line)}`,
          );
        const [rows, columns, count = denseCount(banner.symmetry, rows, columns)] = words.map(Number);
        if (MIRRORS[banner.symmetry] && rows !== columns)
          throw new LineError(`a ${banner.symmetry} matrix must be square`);
        if (count > MAX_OWN_ENTRIES * ranks) throw new LineError(`${count} entries are over the limit of 2^29 a rank`);
        return { ...banner, shape: checkSparseShape('its sizes', [rows, columns], ranks), count, lines, bytes };
      } catch (error) {
        throw atLine(source.path, lines, (error as Error).message.replace(/\.$/, ''));
      }
    }
  throw new FileError(`${source.path} ends before the line with its counts of rows, columns and entries.`);
}

class EntryList {
  /** The lines that held an entry. */
  count = 0;
  /** Whether an entry that stands for two has been listed below the diagonal, and above it. */
  readonly sides = { below: false, above: false };
  private numbers = new Float64Array(2 ** 12);
  private filled = 0;
  private readonly parts: number;
  /** Where the next value of a dense file goes. */
  private next: [row: number, column: number];

  constructor(private readonly header: Header) {
    this.parts = Math.max(1, header.numbers);
    this.next = [firstRowOf(header.symmetry, 1), 1];
  }

  private takePosition(): number[] {
    const { shape, symmetry } = this.header;
    const [row, column] = this.next;
    this.next = row < shape[0] ? [row + 1, column] : [firstRowOf(symmetry, column + 1), column + 1];
    return [row, column];
  }

  get entries(): Entries {
    return { numbers: this.numbers.subarray(0, this.filled), parts: this.parts };
  }

  private push(row: number, column: number, re: number, im: number): void {
    const { numbers } = this;
    if (this.filled + 4 > numbers.length) (this.numbers = new Float64Array(2 * numbers.length)).set(numbers);
    this.numbers[this.filled++] = row - 1;
    this.numbers[this.filled++] = column - 1;
    this.numbers[this.filled++] = re;
    if (this.parts === 2) this.numbers[this.filled++] = im;
  }

  add(line: string): void {
    const words = wordsOf(line);
    const { shape, numbers, symmetry, isDense } = this.header;
    if (words.length === 0) return;
    const expected = numbers + (isDense ? 0 : 2);
    // Some pattern files have a column of weights, which SciPy ignores too.
    if (words.length !== expected && !(numbers === 0 && words.length === 3))
      throw new LineError(`expected ${expected} ${expected > 1 ? 'numbers' : 'number'}, found ${show(line)}`);
    const given = words.map(numberOf).slice(0, expected);
    const [row, column, re = 1, im = 0] = isDense ? [...this.takePosition(), ...given] : given;
    if (!(
      Number.isInteger(row) &&
      Number.isInteger(column) &&
      row >= 1 &&
      row <= shape[0] &&
      column >= 1 &&
      column <= shape[1]
    ))
      throw new LineError(
        `the position (${row}, ${column}) is not in a matrix of ${formatShape(shape)}. Indices count from 1`,
      );
    const mirror = MIRRORS[symmetry];
    if (row === column && mirror?.[0] === -1 && (re !== 0 || im !== 0))
      throw new LineError('a skew-symmetric matrix has only zeros on its diagonal');
    this.count++;
    if (isDense && re === 0 && im === 0) return;
    this.push(row, column, re, im);
    if (!mirror || row === column) return;
    this.push(column, row, mirror[0] * re, mirror[1] * im);
    this.sides[row > column ? 'below' : 'above'] = true;
  }
}

async function sourceOf(path: string): Promise<Source> {
  return withOpenFile(path, async ({ handle, size, identity }) => {
    const start = Buffer.alloc(Math.min(2, size));
    await readAt(handle, start, 0);
    await handle.close();
    return { path, size, identity, isCompressed: start.toString('hex') === '1f8b' };
  });
}

/** Where the first line after this place starts, if that is near. */
async function lineAfter({ path, size }: Source, place: number): Promise<number> {
  return withOpenFile(path, async ({ handle }) => {
    const bytes = Buffer.alloc(Math.min(4 * MAX_LINE_LENGTH, size - place));
    await readAt(handle, bytes, place);
    await handle.close();
    return bytes.includes(10) ? place + bytes.indexOf(10) + 1 : size;
  });
}

/** The first rank's stretch holds the header. It holds everything, unless all ranks see the file and it is plain and lists positions. */
async function stretchesOf(call: Call, source: Source, header: Header): Promise<number[]> {
  const { size: ranks } = call.team;
  const seen = await call.everywhere(() =>
    sourceOf(source.path).then(
      ({ identity }) => identity,
      () => '',
    ),
  );
  const isSplit = !source.isCompressed && !header.isDense && seen.every((identity) => identity === source.identity);
  return onFirst(call, async () => {
    const starts = [0];
    for (let rank = 1; rank < ranks; rank++)
      starts.push(
        isSplit
          ? Math.max(
              starts[rank - 1],
              await lineAfter(
                source,
                clamp(Math.floor((source.size * rank) / ranks), Math.min(header.bytes, source.size), source.size),
              ),
            )
          : source.size,
      );
    return [...starts, source.size];
  });
}

export async function readMatrixMarket(call: Call, path: string): Promise<{ shape: Shape; entries: Entries }> {
  const { rank, size } = call.team;
  const source = await onFirst(call, () => onDiskLater('read', path, () => sourceOf(path)));
  const header = await onFirst(call, () => onDiskLater('read', path, () => readHeader(source, size)));
  const starts = await stretchesOf(call, source, header);
  const list = new EntryList(header);
  const skipped = rank === 0 ? header.lines : 0;
  const read = await call.everywhere(() =>
    onDiskLater('read', path, async () => {
      let lines = 0;
      for await (const some of linesOf(source, starts[rank], starts[rank + 1]))
        for (const line of some) {
          try {
            if (lines++ >= skipped) list.add(line);
          } catch (error) {
            if (!(error instanceof LineError)) throw error;
            return { lines, count: 0, trouble: error.message };
          }
        }
      return { lines, count: list.count, sides: list.sides };
    }),
  );
  const failed = read.findIndex(({ trouble }) => trouble);
  if (failed >= 0)
    throw atLine(path, sum(read.slice(0, failed + 1).map(({ lines }) => lines)), read[failed].trouble as string);
  const count = sum(read.map((one) => one.count));
  if (count !== header.count)
    throw atLine(
      path,
      header.lines,
      `it announces ${header.count} entries, but ${count} follow. ${count < header.count ? 'The file may be cut short' : 'Correct the count'}`,
    );
  if (read.some(({ sides }) => sides?.below) && read.some(({ sides }) => sides?.above))
    throw new FileError(
      `${path} is ${header.symmetry}, so each entry stands for its mirror image too, but it has entries on both sides of the diagonal. List one triangle, or call it "general".`,
    );
  return { shape: header.shape, entries: list.entries };
}
