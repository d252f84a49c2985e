// The table and the chart.
import { COLOURS, label, svg } from '../hpcc/chart.js';
import type { Row, Work } from './race.js';

/** What one core can do in a second. */
export type Limits = Required<Work>;
export type Measured = Row & { limits: Limits };

const digits = (value: number): string => String(Number(value.toPrecision(3)));
const ratioOf = ({ ours, theirs, moreIsBetter }: Row): number => (moreIsBetter ? ours / theirs : theirs / ours);

function amount(value: number, unit?: string): string {
  if (Number.isNaN(value)) return 'skipped';
  if (unit) return `${digits(value)} ${unit}`;
  return value >= 1 ? `${digits(value)} s` : value >= 1e-3 ? `${digits(1e3 * value)} ms` : `${digits(1e6 * value)} µs`;
}

/** The time of the slowest of the case's arithmetic, copies and exchanges, each alone and at the machine's best rate. */
function limitOf({ work, limits }: Measured): string {
  const names = { flops: 'FMA', copiedBytes: 'copy', sentBytes: 'TCP' };
  const times = (Object.keys(names) as (keyof Work)[]).map(
    (key) => [names[key], (work?.[key] ?? 0) / limits[key]] as const,
  );
  const [[name, seconds]] = times.sort((a, b) => b[1] - a[1]);
  return seconds > 0 ? `${amount(seconds)} ${name}` : '';
}

export function markdownTable(rows: Measured[]): string {
  const body = rows.map((row) => {
    const { title, ours, peer, theirs, unit, target } = row;
    const ratio = ratioOf(row);
    const verdict = target ? `${digits(target)}${ratio < target ? ' **missed**' : ''}` : '';
    return [
      title,
      amount(ours, unit),
      peer,
      amount(theirs, unit),
      Number.isNaN(ratio) ? '' : ratio.toFixed(2),
      verdict,
      limitOf(row),
    ];
  });
  const header = ['case', 'panarray', 'beside', 'theirs', 'ratio', 'target', 'limit'];
  const widths = header.map((name, i) => Math.max(name.length, ...body.map((cells) => cells[i].length)));
  return [header, widths.map((width) => '-'.repeat(width)), ...body]
    .map((cells) => `| ${cells.map((cell, i) => cell.padEnd(widths[i])).join(' | ')} |`)
    .join('\n');
}

export function chart(all: Row[]): string {
  const rows = all.filter((row) => row.charted && ratioOf(row) > 0);
  const [left, top, height] = [440, 44, 24];
  const unit = 300 / Math.max(1, ...rows.map(ratioOf));
  return svg(800, top + height * rows.length + 30, [
    label(12, 24, "The peer's time over panarray's. Beyond the line, panarray is faster."),
    ...rows.flatMap((row, i) => [
      label(left - 8, top + height * i + 13, `${row.title} / ${row.peer}`, 'end'),
      `<rect x="${left}" y="${top + height * i}" width="${(unit * ratioOf(row)).toFixed(1)}" height="17" fill="${COLOURS[Number(ratioOf(row) < 1)]}"/>`,
      label(left + unit * Math.max(1, ratioOf(row)) + 6, top + height * i + 13, `${ratioOf(row).toFixed(2)}×`),
    ]),
    `<path d="M${(left + unit).toFixed(1)} ${top - 6}v${height * rows.length + 6}" stroke="#222"/>`,
    label(left + unit, top + height * rows.length + 16, '1×', 'middle'),
  ]);
}
