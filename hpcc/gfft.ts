// G-FFT: one complex transform across all ranks, in natural order in and out, under HPCC's rules.
import { nextFastLength, planFft, type Timings } from '../fft/index.js';
import { ArgumentError, backend, gmove, type DeviceName, type Team, type TransportName } from '../index.js';
import { checkArguments } from '../src/support/arguments.js';
import { checkInteger } from '../src/support/checks.js';
import { show, type Encryption } from '../src/support/format.js';
import { median } from '../src/support/lists.js';
import { peakResidentBytes, proportionalBytes } from '../src/support/machine.js';
import { binError, fillInput, roundTripError, sampleBins } from './gfft-check.js';
import {
  benchmarkKeys,
  checkRoom,
  DEFAULT_THRESHOLD,
  EPSILON,
  isWithin,
  ON_PROCESSOR,
  secondsFor,
  warmUp,
  type Checked,
} from './measure.js';

export interface GfftOptions extends Checked {
  /** 2^a·3^b·5^c points. */
  size: number;
  /** How many transforms are timed. By default 1. */
  repeat?: number;
  threshold?: number;
  /** For how long untimed runs go first. By default there are none. */
  warmUpSeconds?: number;
  /** Where the vectors are while they are timed. By default on the processor. */
  device?: DeviceName;
}

export interface GfftResult {
  n: number;
  ranks: number;
  threads: number;
  backend: 'native' | 'wasm';
  /** The first rank's GPU, if the transform ran on GPUs. */
  gpu?: string;
  transport: TransportName;
  encryption: Encryption;
  mpiLibrary?: string;
  /** The median time of a forward transform, with all of its exchanges. */
  seconds: number;
  gflops: number;
  /** The largest modulus of inverse − input. */
  maxError: number;
  /** The largest difference of a few bins from their direct sums, over the norm of the input. */
  binError: number;
  passed: boolean;
  /** The largest rank's. */
  peakRssBytes: number;
  /** The seconds of the median run by phase, averaged over the ranks. */
  phases: Omit<Timings, 'total'>;
}

export async function gfft(team: Team, options: GfftOptions): Promise<GfftResult> {
  checkArguments('gfft', arguments, 1, benchmarkKeys(['size'], ['repeat', 'threshold', 'warmUpSeconds', 'device']));
  const {
    size: n,
    repeat = 1,
    threshold = DEFAULT_THRESHOLD,
    warmUpSeconds = 0,
    device = 'cpu',
    beforeCheck,
  } = options;
  checkGfftSize(n);
  checkInteger('The number of repeats', repeat, 1, 100_000);
  await checkRoom(team, `G-FFT of ${n} points`, 32 * Math.ceil(n / team.size));
  const x = team.array('complex128', [n], { device });
  // The input is made and checked on the host.
  const onHost = device === 'cpu' ? x : team.array('complex128', [n], ON_PROCESSOR);
  const plan = await planFft(x, { destroyInput: true });
  // As in HPCC, the pages of both vectors exist before the clock starts.
  const y = plan.allocateOutput().fill(0);

  // A GPU's driver compiles the kernels on their first run.
  if (onHost !== x) await plan.forward(y, x);
  await warmUp(team, warmUpSeconds, () => plan.forward(y, x.fill(0)));
  const runs = [];
  for (let run = 0; run < repeat; run++) {
    fillInput(onHost);
    if (onHost !== x) await gmove(x, onHost);
    runs.push({ seconds: await secondsFor(team, () => plan.forward(y, x)), ...plan.timings() });
  }
  const seconds = median(runs.map((run) => run.seconds));
  const middle = runs.filter((run) => run.seconds === seconds)[0];
  const [fft, pack, wait] = await team.allreduce(
    [middle.fft, middle.pack, middle.wait].map((time) => time / team.size),
    'sum',
  );

  beforeCheck?.(y);
  const bins = await sampleBins(y);
  await plan.inverse(x, y);
  if (onHost !== x) await gmove(onHost, x);
  const errors = { maxError: await roundTripError(onHost), binError: await binError(onHost, bins) };
  const passed = isWithin(Math.max(errors.maxError, errors.binError / 8) / (EPSILON * Math.log(n)), threshold);
  // A resident size would count the pages of other ranks that this one has touched.
  const ownBytes = team.transport.startsWith('shared') ? proportionalBytes() : peakResidentBytes();
  const peakRssBytes = await team.allreduce(ownBytes, 'max');
  for (const used of [x, onHost, y, plan]) used.free();
  const gflops = (5 * n * Math.log2(n)) / seconds / 1e9;
  return {
    n,
    ranks: team.size,
    threads: team.threads,
    backend: backend(),
    ...(onHost !== x && { gpu: await team.broadcast(team.gpu) }),
    transport: team.transport,
    encryption: team.encryption,
    mpiLibrary: team.mpiLibrary,
    seconds,
    gflops,
    ...errors,
    passed,
    peakRssBytes,
    phases: { fft, pack, wait },
  };
}

/** @internal */
export function checkGfftSize(n: number): number {
  if (!Number.isInteger(n) || n < 2 || n > 2 ** 44)
    throw new ArgumentError(`The size must be a whole number from 2 to 2^44, not ${show(n)}.`);
  let rest = n;
  for (const prime of [2, 3, 5]) while (rest % prime === 0) rest /= prime;
  if (rest === 1) return n;
  throw new ArgumentError(
    `G-FFT needs a size of the form 2^a·3^b·5^c, and ${n} is not one. The next is ${nextFastLength(n)}.`,
  );
}
