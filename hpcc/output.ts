// A report as hpccoutf.txt holds it, and as a terminal shows it.
import { checkArguments } from '../src/support/arguments.js';
import { formatTransport } from '../src/support/format.js';
import { formatTable, printable } from '../src/support/table.js';
import type { HpccReport, HpccSection } from './suite.js';
import { formatValue, isFigure } from './summary.js';

const RULE = '#'.repeat(72);

function timeLine(milliseconds: number): string {
  const [weekday, month, day, year, time] = new Date(milliseconds).toString().split(' ');
  return `Current time (${Math.floor(milliseconds / 1000)}) is ${weekday} ${month} ${day.replace(/^0/, ' ')} ${time} ${year}\n`;
}

const headline = ({ ranks, threads, backend, ...links }: HpccReport): string =>
  `panarray: ${ranks} ${ranks > 1 ? 'ranks' : 'rank'} of ${threads} ${threads > 1 ? 'threads' : 'thread'}, ${backend} kernels${formatTransport(links)}`;

function sectionLines({ name, skipped, passed, values = {}, notes = [], lines, endedAt }: HpccSection): string[] {
  // Only the summary has key=value lines, since scripts look for those in the whole file.
  const figures = Object.entries(values).map(([key, value]) => `${key}: ${formatValue(value)}`);
  const body = skipped
    ? [`Not run: ${skipped}.`]
    : (lines ?? [...notes, ...figures, `Verification: ${passed ? 'PASSED' : 'FAILED'}`]);
  return [`Begin of ${name} section.`, ...body, timeLine(endedAt), `End of ${name} section.`];
}

/** The text to append to hpccoutf.txt. */
export function formatHpccOutput(report: HpccReport): string {
  checkArguments('formatHpccOutput', arguments, 1);
  const { hosts, startedAt, notes, sections, summary } = report;
  return [
    RULE,
    `HPC Challenge benchmarks, in the format of version 1.5.0, by ${headline(report)}`,
    timeLine(startedAt),
    `Hostname: '${printable(hosts[0])}'`,
    ...notes,
    RULE,
    '',
    ...sections.flatMap(sectionLines),
    'Begin of Summary section.',
    ...Object.entries(summary).map(([key, value]) => `${key}=${formatValue(value)}`),
    'End of Summary section.',
    RULE,
    'End of HPC Challenge tests.',
    timeLine(sections[sections.length - 1].endedAt),
    RULE,
    '',
  ].join('\n');
}

export function formatHpccTable(report: HpccReport): string {
  const rows = report.sections.flatMap(({ values = {}, passed }) => {
    const size = Object.entries(values).find(([key]) => /_(N|n|VectorSize)$/.test(key))?.[1] ?? '';
    return Object.entries(values)
      .filter(([key]) => isFigure(key))
      .map(([key, value]) => [
        key.includes('STREAM') ? `${key} (GB/s)` : key,
        formatValue(value),
        String(size),
        passed ? 'passed' : 'FAILED',
      ]);
  });
  return [
    headline(report),
    '',
    formatTable(['benchmark', 'result', 'size', 'check'], rows),
    '',
    ...report.notes,
    `Success=${Number(report.success)}`,
  ].join('\n');
}
