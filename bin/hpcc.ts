import { appendFileSync, existsSync } from 'node:fs';
import { compareSummaries, formatComparison, readHpccSummary } from '../hpcc/compare.js';
import { type HpccInput, readHpccInput } from '../hpcc/input.js';
import { formatHpccOutput, formatHpccTable } from '../hpcc/output.js';
import { type Benchmark, BENCHMARKS } from '../hpcc/section-kinds.js';
import { type HpccOptions, runHpcc } from '../hpcc/suite.js';
import { collective } from '../index.js';
import { checkChoice } from '../src/support/checks.js';
import { ArgumentError, FileError, messageOf, PanarrayError } from '../src/support/errors.js';
import { progressBar } from '../src/support/progress.js';
import { printable } from '../src/support/table.js';
import { checkWritable, type JobOptions, onRanks } from './job.js';

interface Options extends JobOptions, Pick<HpccOptions, 'memory'> {
  only?: string;
  json?: boolean;
  output: string;
}

const DEFAULT_INPUT = 'hpccinf.txt';
const ALIASES = new Map([
  ['bandwidth', 'latency'],
  ['latencybandwidth', 'latency'],
  ['gups', 'randomaccess'],
]);

function benchmarksIn(list: string): Benchmark[] {
  const names = list
    .toLowerCase()
    .replace(/[-_\s]/g, '')
    .split(',');
  return names.map((name) => checkChoice('Each name after --only', ALIASES.get(name) ?? name, BENCHMARKS));
}

export async function hpccCommand(file: string | undefined, options: Options): Promise<void> {
  const { memory, json, output } = options;
  if (file && memory) throw new ArgumentError('Both an input file and --memory would size the run. Give one of them.');
  const only = options.only === undefined ? undefined : benchmarksIn(options.only);
  let success = true;
  await onRanks(options, async (world) => {
    const first = world.rank === 0;
    // As in HPCC, only rank 0 needs to see the files.
    const read = (): HpccInput | undefined => {
      checkWritable('output file', output);
      return file !== undefined || (!memory && existsSync(DEFAULT_INPUT))
        ? readHpccInput(file ?? DEFAULT_INPUT)
        : undefined;
    };
    const [input] = await collective(world, 'reading the input', [], (steps) =>
      steps.everywhere(() => (first ? read() : undefined)),
    );
    const bar = first ? progressBar('hpcc') : undefined;
    const report = await runHpcc(world, {
      input,
      memory,
      only,
      onSection: (name, fraction) => bar?.update(fraction, name),
      onWarning: (warning) => first && console.error(`panarray: warning: ${warning}`),
    });
    if (!first) return;
    bar?.finish();
    console.log(json ? JSON.stringify(report) : formatHpccTable(report));
    success = report.success;
    try {
      appendFileSync(output, formatHpccOutput(report));
    } catch (error) {
      throw new FileError(
        `The results were not added to ${output} (${messageOf(error)}). Choose another path with --output.`,
      );
    }
  });
  if (!success) throw new PanarrayError('A benchmark failed its verification.');
}

export function compareCommand(a: string, b: string, { json }: { json?: boolean }): void {
  const rows = compareSummaries(readHpccSummary(a), readHpccSummary(b));
  console.log(json ? JSON.stringify(rows) : `A: ${printable(a)}\nB: ${printable(b)}\n\n${formatComparison(rows)}`);
}
