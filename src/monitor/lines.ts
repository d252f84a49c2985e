// A profile's totals for one line of the program, and their table.
import { formatBytes } from '../support/format.js';
import type { SourcePlace } from '../support/source-place.js';
import { formatTable, printable } from '../support/table.js';

export interface LineTotals extends SourcePlace {
  calls: number;
  /** In all, of which the waiting and the compiling are parts. */
  seconds: number;
  waitingSeconds: number;
  bytesSent: number;
  plansBuilt: number;
  compilingSeconds: number;
}

const MOST_ROWS = 30;
const TEXT_LENGTH = 60;
/** Any line plans its first calls. */
const FEW_CALLS = 10;

/** Times are the ranks' means, bytes are those of all, and counts are the greatest of any rank. */
export function mergeLines(byRank: LineTotals[][]): LineTotals[] {
  const merged = new Map<string, LineTotals>();
  for (const totals of byRank.flat()) {
    const all = merged.get(totals.line) ?? {
      ...totals,
      seconds: 0,
      waitingSeconds: 0,
      bytesSent: 0,
      compilingSeconds: 0,
    };
    for (const time of ['seconds', 'waitingSeconds', 'compilingSeconds'] as const)
      all[time] += totals[time] / byRank.length;
    for (const count of ['calls', 'plansBuilt'] as const) all[count] = Math.max(all[count], totals[count]);
    all.bytesSent += totals.bytesSent;
    merged.set(totals.line, all);
  }
  return [...merged.values()].sort((a, b) => b.seconds - a.seconds);
}

const formatSeconds = (seconds: number): string =>
  seconds >= 1 ? `${seconds.toFixed(2)} s` : `${(1000 * seconds).toFixed(1)} ms`;

export function tableOfLines(lines: LineTotals[], ranks: number): string {
  const rows = lines
    .slice(0, MOST_ROWS)
    .map((one) => [
      one.line,
      String(one.calls || ''),
      formatSeconds(Math.max(0, one.seconds - one.waitingSeconds - one.compilingSeconds)),
      formatSeconds(one.waitingSeconds),
      formatBytes(one.bytesSent),
      String(one.plansBuilt),
      formatSeconds(one.compilingSeconds),
      one.text.slice(0, TEXT_LENGTH),
    ]);
  const replanned = lines.filter(({ calls, plansBuilt }) => calls >= FEW_CALLS && 2 * plansBuilt >= calls);
  return [
    `panarray: profile of ${ranks} ${ranks > 1 ? 'ranks, with the mean of their times' : 'rank'}`,
    formatTable(['line', 'calls', 'computing', 'waiting', 'sent', 'plans', 'compiling', 'source'], rows),
    ...replanned.map(({ line }) =>
      printable(
        `${line} plans anew on most calls. Keep its shapes and a loop's text the same, and pass what changes as numbers.`,
      ),
    ),
  ].join('\n');
}
