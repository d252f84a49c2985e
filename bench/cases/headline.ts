// The rows that the README quotes and the chart shows. Each has one peer, with the same cores, pages and transport.
import type { LaunchOptions } from 'panarray';
import { bestFft, job, overTcp, peer, TCP } from '../contenders.js';
import { FAST, onLink } from '../links.js';
import { type Cases, type Entry, race, type Row } from '../race.js';
import type { Name } from '../ranks/index.js';
import type { Revision } from '../revision.js';

interface Match {
  title: string;
  /** How our ranks start, and what they run. */
  options: Partial<LaunchOptions>;
  workload: [Name, ...unknown[]];
  peer: [name: string, entry: Entry];
}

const LONG = [2 ** 24];
const CUBE = [256, 256, 256];
const SQUARE = [4096, 4096];

const onOneRank = (title: string, shape: number[], threads = 1): Match => ({
  title: `${title}, ${threads} ${threads > 1 ? 'threads' : 'thread'}`,
  options: { ranks: 1, threads },
  workload: ['transform', shape],
  peer: [threads > 1 ? 'threaded FFTW' : 'FFTW or MKL', bestFft('c2c', shape, { threads })],
});

const onOneHost = (title: string, shape: number[], kind = 'c2c'): Match => ({
  title: `${title}, 2 ranks`,
  options: { ranks: 2 },
  workload: ['transform', shape, kind],
  peer: ['FFTW-MPI or MKL, shared memory', bestFft(kind, shape, { ranks: 2 })],
});

const onTcp = (title: string, shape: number[]): Match => ({
  title: `${title}, 2 ranks on TCP`,
  options: { ranks: 2, ...TCP },
  workload: ['transform', shape],
  peer: ['FFTW-MPI or MKL, TCP', bestFft('c2c', shape, { ranks: 2, transport: overTcp() })],
});

const MATCHES: Record<string, Match> = {
  short: { ...onOneRank('1-D 2^12', [2 ** 12]), workload: ['local', 2 ** 12, false] },
  long: onOneRank('1-D 2^24', LONG),
  threads: onOneRank('1-D 2^24', LONG, 2),
  cube: onOneRank('256³', CUBE),
  gfft: onOneHost('G-FFT 2^24', LONG),
  'cube-ranks': onOneHost('256³', CUBE),
  'real-ranks': onOneHost('256³ real', CUBE, 'r2c'),
  'square-ranks': onOneHost('4096²', SQUARE),
  'gfft-tcp': onTcp('G-FFT 2^24', LONG),
  'cube-tcp': onTcp('256³', CUBE),
  allreduce: {
    title: 'allreduce of one number, 2 ranks',
    options: { ranks: 2 },
    workload: ['allreduce'],
    peer: ['Open MPI, shared memory', peer('latency', ['allreduce'], 2)],
  },
};

async function play({ title, options, workload, peer: [name, entry] }: Match, other?: Revision): Promise<Row[]> {
  const { ranks = 1 } = options;
  const t = await race(
    {
      ours: job(ranks, options)(...workload),
      theirs: entry,
      ...(other && { other: job(ranks, options, other.startRanks)(...workload) }),
    },
    { rounds: 15 },
  );
  const row = { title, ours: t.ours, peer: name, theirs: t.theirs, charted: true };
  return other ? [row, { title, ours: t.ours, peer: `panarray ${other.name}`, theirs: t.other }] : [row];
}

const acrossLink = (other?: Revision): Promise<Row[]> =>
  onLink(FAST, (link) =>
    play(
      {
        title: '256³, 2 hosts at 10 Gbit/s',
        options: { ranks: 2, hostfile: link.hostfile(2) },
        workload: ['transform', CUBE],
        peer: ['FFTW-MPI or MKL', bestFft('c2c', CUBE, { ranks: 2, transport: overTcp('eth0'), link })],
      },
      other,
    ),
  );

export const headlineCases = (other?: Revision): Cases => ({
  ...Object.fromEntries(Object.entries(MATCHES).map(([name, match]) => [`headline-${name}`, () => play(match, other)])),
  'headline-link': () => acrossLink(other),
});
