// The page's tables.
import type { LineTotals } from '../src/monitor/lines.js';
import type { JobStatus, RankStatus } from '../src/monitor/status.js';
import {
  byId,
  bytesText,
  colourOfRank,
  type Content,
  element,
  hint,
  percentText,
  secondsText,
  table,
} from './elements.js';

const MOST_JOBS = 12;

function progressOf({ progress }: Pick<RankStatus, 'progress'>): Content {
  if (!progress) return '';
  const { done, total } = progress;
  return element('span', {}, element('progress', { max: total, value: done }), ` ${percentText(done / total)}`);
}

function rowOfRank(one: RankStatus): Content[] {
  const swatch = element('span', { className: 'swatch' });
  swatch.style.background = colourOfRank(one.rank);
  return [
    element('span', {}, swatch, String(one.rank)),
    one.host,
    one.state === 'silent' ? 'no answer' : [one.task, one.line, one.call ?? one.state].filter(Boolean).join(': '),
    one.waitingFor === undefined ? '' : `rank ${one.waitingFor}`,
    percentText(one.computing),
    percentText(one.waiting),
    bytesText(one.memoryBytes),
    `${bytesText(one.bytesPerSecond)}/s`,
    progressOf(one),
  ];
}

export function showRanks({ ranks, straggler }: JobStatus): void {
  const header = ['rank', 'host', 'doing', 'waits for', 'computing', 'waiting', 'memory', 'sends', 'progress'];
  byId('ranks').replaceChildren(table(header, ranks.map(rowOfRank), straggler));
}

export function showLines(lines: LineTotals[]): void {
  const rows = lines.map((one) => [
    one.line,
    String(one.calls || ''),
    secondsText(Math.max(0, one.seconds - one.waitingSeconds)),
    secondsText(one.waitingSeconds),
    one.text,
  ]);
  byId('lines').replaceChildren(
    rows.length
      ? table(['line', 'calls', 'computing', 'waiting', 'source'], rows)
      : hint('Start the job with --profile to see them.'),
  );
}

export function showJobs({ jobs, calls }: JobStatus): void {
  const isOpen = ({ state }: JobStatus['jobs'][0]): number =>
    Number(state === 'running') * 2 + Number(state === 'queued');
  const shown = jobs
    .toReversed()
    .sort((a, b) => isOpen(b) - isOpen(a))
    .slice(0, MOST_JOBS);
  const jobRows = shown.map((job) => [job.id.slice(0, 8), job.name, job.state, job.error ?? progressOf(job)]);
  const callRows = calls.map((one) => [one.name, String(one.calls), String(one.errors), secondsText(one.seconds)]);
  byId('jobs').replaceChildren(
    jobs.length ? table(['job', 'function', 'state', 'progress'], jobRows) : hint('No job has been submitted.'),
  );
  byId('calls').replaceChildren(calls.length ? table(['function', 'calls', 'errors', 'time'], callRows) : '');
}
