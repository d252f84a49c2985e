import { gfft } from '../hpcc/gfft.js';
import { latencyBandwidth } from '../hpcc/latency-bandwidth.js';
import { backend, type Team } from '../index.js';
import { chooseDevice, gpuTitle, loopRenderer } from '../src/device/devices.js';
import { findPlacement } from '../src/launch/placement.js';
import { transportSetting } from '../src/launch/settings.js';
import { DeviceError, PanarrayError } from '../src/support/errors.js';
import { formatRanks, formatTransport } from '../src/support/format.js';
import { times } from '../src/support/lists.js';
import { version } from '../src/support/package.js';
import { formatTable } from '../src/support/table.js';
import { formatAddress, isLoopback } from '../src/transport/addresses.js';
import { loadMpiLibrary } from '../src/transport/index.js';
import { type JobOptions, onRanks } from './job.js';

interface RankReport {
  rank: number;
  host: string;
  address: string;
  node: string;
  panarray: string;
  backend: string;
  /** What forall is compiled to. */
  loops: string;
  threads: number;
  sharesMemory: boolean;
  /** The GPU that device 'gpu' would use. */
  gpu: string;
}

/** Every pair is tried up to this many ranks. Beyond it, each rank tries the next ones up to this many. */
const MAX_PEERS = 64;

const NO_GPU = 'none';

function gpuOf(world: Team): string {
  if (chooseDevice('doctor').name === 'gpu') return world.gpu;
  try {
    return gpuTitle();
  } catch (error) {
    if (error instanceof DeviceError) return NO_GPU;
    throw error;
  }
}

function ownReport(world: Team): RankReport {
  const { rank, hosts, threads } = world;
  const {
    topology: { directory },
    shared,
  } = world.runtime;
  const listing = directory.at(rank);
  const address = listing
    ? formatAddress(listing.addresses.find((one) => !isLoopback(one)) ?? listing.addresses[0], listing.port)
    : 'none needed';
  return {
    rank,
    host: hosts[rank],
    address,
    node: process.version,
    panarray: version(),
    backend: backend(),
    loops: loopRenderer(),
    threads,
    sharesMemory: !!shared,
    gpu: gpuOf(world),
  };
}

function warningsAbout(ranks: RankReport[]): string[] {
  const where = (test: (one: RankReport) => boolean): number[] => ranks.filter(test).map(({ rank }) => rank);
  const slow = where((one) => one.backend === 'wasm');
  const scripted = where((one) => one.loops === 'js' && one.backend !== 'wasm');
  return [
    ...(slow.length
      ? [
          `WebAssembly kernels, which are slower, run on ${formatRanks(slow)}. Unset PANARRAY_BACKEND, or install there with a C compiler.`,
        ]
      : []),
    ...(scripted.length
      ? [`Loops run as JavaScript, which is slower, on ${formatRanks(scripted)}. Unset PANARRAY_LOOPS there.`]
      : []),
    ...(['node', 'panarray'] as const).flatMap((key) => {
      const others = where((one) => one[key] !== ranks[0][key]);
      return others.length
        ? [`The version of ${key} on ${formatRanks(others)} differs from rank 0's. Install one version everywhere.`]
        : [];
    }),
  ];
}

async function examine(world: Team, json: boolean): Promise<void> {
  const { rank, size } = world;
  const say = (text: string): unknown => rank === 0 && !json && console.log(text);
  // Only the links to rank 0 are known to work, so the table goes over those and is out before any other is tried.
  await world.send(ownReport(world), 0);
  const ranks = await Promise.all(times(rank ? 0 : size, (from) => world.recv<RankReport>(from)));
  say(
    formatTable(
      ['rank', 'host', 'address', 'node', 'panarray', 'back end', 'loops', 'threads', 'shares memory', 'GPU'],
      ranks.map((one) => Object.values({ ...one, sharesMemory: one.sharesMemory ? 'yes' : 'no' }).map(String)),
    ),
  );
  await Promise.all(
    times(Math.min(size - 1, MAX_PEERS), (i) => [
      world.send(0, (rank + i + 1) % size, 'hello'),
      world.recv((rank + size - i - 1) % size, 'hello'),
    ]).flat(),
  );

  const speeds = await latencyBandwidth(world);
  const links = speeds?.pingPongs ?? [];
  if (speeds)
    say(
      `\n${formatTable(
        ['between ranks', 'latency (µs)', 'bandwidth (MB/s)'],
        links.map((link) => [
          link.ranks.join(' and '),
          (1e6 * link.latencySeconds).toFixed(1),
          (link.bytesPerSecond / 1e6).toFixed(0),
        ]),
      )}`,
    );
  const { passed } = await gfft(world, { size: 2 ** 16, device: chooseDevice('doctor').name });
  if (!passed || speeds?.passed === false)
    throw new PanarrayError(passed ? 'Messages arrived damaged.' : 'A test transform gave a wrong result.');
  const warnings = warningsAbout(ranks);
  say(
    [
      '',
      ...warnings.map((warning) => `Warning: ${warning}`),
      `${size > 1 ? `The ranks reach each other${formatTransport(world).slice(1)}, and a` : 'A'} test transform is correct.`,
    ].join('\n'),
  );
  const { transport, encryption, mpiLibrary } = world;
  if (rank === 0 && json) console.log(JSON.stringify({ ranks, transport, encryption, mpiLibrary, links, warnings }));
}

/** Outside a launcher, all that can be done for MPI is to compile what its ranks will load. */
function prepareMpi(json?: boolean): void {
  const { title } = loadMpiLibrary();
  const text = `The transport mpi is built for ${title}, which does not encrypt. To test it, run this command under mpirun or srun.`;
  console.log(json ? JSON.stringify({ mpiLibrary: title }) : text);
}

export async function doctorCommand(options: JobOptions & { json?: boolean }): Promise<void> {
  const isAlone = findPlacement(process.env).launcher === 'none' && !options.ranks && !options.hostfile;
  if (isAlone && (options.transport ?? transportSetting(process.env)) === 'mpi') return prepareMpi(options.json);
  // Someone is waiting for a diagnosis, so it comes sooner than a job's.
  process.env.PANARRAY_HEARTBEAT_TIMEOUT ??= '10';
  process.env.PANARRAY_STARTUP_TIMEOUT ??= '30';
  return onRanks(options, (world) => examine(world, !!options.json));
}
