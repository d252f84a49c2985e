// One run of the HPC Challenge suite.
import { backend, type Team, type TransportName } from '../index.js';
import { checkArguments, checkOptions } from '../src/support/arguments.js';
import { checkChoice } from '../src/support/checks.js';
import { formatBytes, type Encryption } from '../src/support/format.js';
import { sum } from '../src/support/lists.js';
import { inputForMemory, type HpccInput } from './input.js';
import { checkRoom } from './measure.js';
import { BENCHMARKS, type Benchmark, type Outcome } from './section-kinds.js';
import { SECTIONS } from './sections.js';
import { sizesFor } from './sizes.js';
import { blankSummary, type Summary } from './summary.js';

export interface HpccOptions {
  input?: HpccInput;
  /** Without an input: what HPL's matrix would take over all ranks, as bytes or as a fraction of the hosts' memory. */
  memory?: { bytes: number } | { fraction: number };
  /** By default all. */
  only?: readonly Benchmark[];
  /** Runs on every rank before each section. */
  onSection?: (name: string, fraction: number) => void;
  onWarning?: (warning: string) => void;
}

export interface HpccSection extends Partial<Outcome> {
  name: string;
  /** Why it did not run. */
  skipped?: string;
  /** Milliseconds since 1970. */
  endedAt: number;
}

export interface HpccReport {
  ranks: number;
  threads: number;
  backend: 'native' | 'wasm';
  transport: TransportName;
  encryption: Encryption;
  mpiLibrary?: string;
  hosts: string[];
  startedAt: number;
  /** Whether every benchmark that ran verified. */
  success: boolean;
  /** Whether the global FFT's two vectors fill a quarter of the hosts' memory. */
  officialSize: boolean;
  notes: string[];
  sections: HpccSection[];
  summary: Summary;
}

/** A run that is given no size takes this much a rank and in all, and bounds RandomAccess sooner, to end within a minute. */
const QUICK = { rankBytes: 2 ** 26, totalBytes: 2 ** 28, boundSeconds: 3 };

export async function runHpcc(world: Team, options: HpccOptions = {}): Promise<HpccReport> {
  checkArguments('runHpcc', arguments, 1, { known: ['input', 'memory', 'only', 'onSection', 'onWarning'] });
  const { input: given, memory, only = BENCHMARKS, onSection, onWarning } = options;
  checkOptions('runHpcc: memory', memory, { known: ['bytes', 'fraction'] });
  for (const name of only) checkChoice('A benchmark', name, BENCHMARKS);
  const startedAt = Date.now();
  const hosts = await world.hostMemory();
  const totalBytes = sum(hosts.map((host) => host.totalBytes));
  const bytes = !memory
    ? Math.min(QUICK.rankBytes * world.size, QUICK.totalBytes, totalBytes / 4)
    : 'bytes' in memory
      ? memory.bytes
      : memory.fraction * totalBytes;
  const input = given ?? inputForMemory(bytes, world.size);
  const sizes = sizesFor(input, world.size);
  if (only.some((name) => name !== 'latency' && name !== 'ptrans'))
    await checkRoom(world, `HPCC with N = ${Math.max(...input.sizes)}`, sizes.rankBytes);
  for (const warning of sizes.warnings) onWarning?.(warning);

  const sections: HpccSection[] = [];
  for (const [i, { name, benchmark, run }] of SECTIONS.entries()) {
    const chosen = only.includes(benchmark);
    if (chosen) onSection?.(name, i / SECTIONS.length);
    const outcome = chosen
      ? await run({ world, input, sizes, boundSeconds: given || memory ? 60 : QUICK.boundSeconds })
      : undefined;
    const skipped = chosen ? 'it needs two ranks' : 'it was not selected';
    sections.push({ name, ...(outcome ?? { skipped }), endedAt: Date.now() });
  }

  const success = sections.every(({ passed }) => passed !== false);
  const officialSize = 32 * sizes.globalFft >= totalBytes / 4;
  const notes = [
    ...sizes.warnings,
    ...(input.threshold > 0 ? [] : ['The threshold is not positive, so residuals were not checked.']),
    `The run ${officialSize ? 'meets' : 'does not meet'} the official size rule: the global FFT's two vectors take ${formatBytes(32 * sizes.globalFft)}, and a quarter of memory is ${formatBytes(totalBytes / 4)}.`,
  ];
  const summary = Object.assign(
    blankSummary(world.size),
    ...sections.map(({ values, letters }) => ({ ...values, ...letters })),
    {
      Success: Number(success),
    },
  ) as Summary;
  return {
    ranks: world.size,
    threads: world.threads,
    backend: backend(),
    transport: world.transport,
    encryption: world.encryption,
    mpiLibrary: world.mpiLibrary,
    hosts: hosts.map(({ host }) => host),
    startedAt,
    success,
    officialSize,
    notes,
    sections,
    summary,
  };
}
