// Values as text, for messages.
import { inspect } from 'node:util';
import { clamp } from './integers.js';

export const formatShape = (shape: readonly number[]): string => (shape.length ? shape.join('×') : 'a single element');

/** A user's value, short and on one line, for an error message. */
export const show = (value: unknown): string =>
  inspect(value, { depth: 2, breakLength: Infinity, compact: true, maxArrayLength: 16, maxStringLength: 80 });

export function formatBytes(bytes: number): string {
  const units = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB'];
  const power = clamp(Math.floor(Math.log2(bytes) / 10), 0, units.length - 1);
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${units[power]}`;
}

/** Ascending ranks as `rank 3` or `ranks 0-2, 5`. */
export function formatRanks(ranks: readonly number[]): string {
  const starts = ranks.filter((rank, i) => ranks[i - 1] !== rank - 1);
  const ends = ranks.filter((rank, i) => ranks[i + 1] !== rank + 1);
  const ranges = starts.map((start, i) => (start === ends[i] ? `${start}` : `${start}-${ends[i]}`));
  return `${ranks.length === 1 ? 'rank' : 'ranks'} ${ranges.join(', ')}`;
}

const ENCRYPTIONS = {
  none: '',
  off: ' without TLS',
  secret: ' with TLS from the secret',
  certificates: ' with TLS from certificates',
};
export type Encryption = keyof typeof ENCRYPTIONS;

/** The end of a report's headline. A single rank has no transport. */
export const formatTransport = ({
  transport = 'none',
  encryption = 'none',
  mpiLibrary,
}: { transport?: string; encryption?: Encryption; mpiLibrary?: string } = {}): string =>
  transport === 'none' ? '' : `, over ${transport}${mpiLibrary ? ` (${mpiLibrary})` : ''}${ENCRYPTIONS[encryption]}`;

const SHOWN_COLUMNS = 100;

/** The number of the line that holds a place in a text, and that line with a caret under the place. */
export function pointAt(text: string, at: number): { line: number; excerpt: string } {
  const before = text.slice(0, at).split('\n');
  const column = before[before.length - 1].length;
  const first = Math.max(0, column - SHOWN_COLUMNS / 2);
  const whole = text.split('\n')[before.length - 1];
  const shown = whole.slice(first, first + SHOWN_COLUMNS).replace(/\p{C}/gu, ' ');
  return { line: before.length, excerpt: `  ${shown.trimEnd()}\n  ${' '.repeat(column - first)}^` };
}
