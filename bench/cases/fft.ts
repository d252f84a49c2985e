import { execFileSync } from 'node:child_process';
import { median } from '../../src/support/lists.js';
import { CLI, bestFft, fftw, job, overTcp, pythonScript, startRanks, TCP, WASM } from '../contenders.js';
import { FAST, GIGABIT, onLink, type Wire } from '../links.js';
import { type Cases, race, ROUNDS, type Row, type Work } from '../race.js';

const MiB = 2 ** 20;
const transforms = pythonScript('transforms');
const SHAPES: [title: string, kind: string, shape: number[]][] = [
  ['256³', 'c2c', [256, 256, 256]],
  ['256³ real', 'r2c', [256, 256, 256]],
  ['4096²', 'c2c', [4096, 4096]],
];

/** Data beyond the caches is read and written at least twice. */
const workOf = (n: number, cores = 1, exchanges = 0): Work => ({
  flops: (5 * n * Math.log2(n)) / cores,
  copiedBytes: n > 2 ** 20 ? (2 * 16 * n) / cores : 0,
  sentBytes: (exchanges * 16 * n) / 4,
});

async function gfft(bits: number): Promise<Row[]> {
  const [n, title] = [2 ** bits, `G-FFT 2^${bits}, 2 ranks`];
  const two = job(2);
  const t = await race({
    ranks: two('transform', [n]),
    threads: job(1, { threads: 2 })('transform', [n]),
    ...(bits > 20 && { mpi: bestFft('c2c', [n], { ranks: 2 }) }),
    ...(bits < 26 && { one: job(1)('transform', [n]) }),
    ...(bits === 24 && { user: two('userSixStep', 4096) }),
  });
  const row = (peer: string, theirs?: number, target?: number): Row[] =>
    theirs === undefined ? [] : [{ title, ours: t.ranks, peer, theirs, target, work: workOf(n, 2) }];
  return [
    ...row('FFTW-MPI or MKL, shared memory', t.mpi, bits === 24 ? 6 : 3),
    ...row('our 1 rank × 2 threads', t.threads, bits > 20 ? 0.85 : undefined),
    ...row('our 1 rank × 1 thread', t.one, bits === 20 ? 1.4 : 1.8),
    ...(t.user
      ? [{ title: `${title}, a user's own`, ours: t.user, peer: 'our G-FFT', theirs: t.ranks, target: 0.906 }]
      : []),
  ];
}

async function gfftOnTcp(): Promise<Row[]> {
  const n = 2 ** 24;
  const t = await race({
    ours: job(2, TCP)('transform', [n]),
    theirs: bestFft('c2c', [n], { ranks: 2, transport: overTcp() }),
  });
  return [
    { title: 'G-FFT 2^24, 2 ranks on TCP', ...t, peer: 'FFTW-MPI or MKL, TCP', target: 1.7, work: workOf(n, 2, 3) },
  ];
}

/** In each of its three exchanges, a rank sends a quarter of the vector. */
const gfftAcross = (wire: Wire): Promise<Row[]> =>
  onLink(wire, async (link) => {
    const n = 2 ** 24;
    const t = await race(
      {
        ours: job(2, { hostfile: link.hostfile(2) })('transform', [n]),
        theirs: bestFft('c2c', [n], { ranks: 2, transport: overTcp('eth0'), link }),
      },
      { rounds: 5 },
    );
    const row = { title: `G-FFT 2^24, 2 hosts at ${wire.bitsPerSecond / 1e9} Gbit/s`, ours: t.ours };
    return [
      { ...row, peer: 'FFTW-MPI or MKL', theirs: t.theirs, target: 1.5 },
      { ...row, peer: "the link's limit", theirs: (3 * 8 * 4 * n) / wire.bitsPerSecond, target: 0.9 },
    ];
  });

async function oneShot(ranks: number): Promise<Row[]> {
  const on = job(ranks);
  const t = await race({ ours: on('oneShot', [256, 256]), theirs: on('planned', [256, 256]) });
  return [
    { title: `fftn of 256², freed, ${ranks} ${ranks > 1 ? 'ranks' : 'rank'}`, ...t, peer: 'its plan', target: 0.9 },
  ];
}

/** The system places ranks unless a launcher binds them. This shows what binding each to a core would change. */
async function pinning(): Promise<Row[]> {
  const rows: Row[] = [];
  for (const [title, options, ...workload] of [
    ['allreduce', {}, 'allreduce'],
    ['G-FFT 2^20', {}, 'transform', [2 ** 20]],
    ['G-FFT 2^24', {}, 'transform', [2 ** 24]],
    ['256³ on TCP', TCP, 'transform', [256, 256, 256]],
  ] as const) {
    const [name, ...args] = workload;
    const pinned = job(2, options, async (given) => {
      const cluster = await startRanks(given);
      await cluster.call('pin');
      return cluster;
    });
    const t = await race({ ours: job(2, options)(name, ...args), theirs: pinned(name, ...args) }, { rounds: 15 });
    rows.push({ title: `${title}, 2 ranks`, ...t, peer: 'each pinned to a core' });
  }
  return rows;
}

/** One thread, beside each library. A `large` case also has its limit: the longer of its arithmetic and its passes alone. */
async function onOneThread(title: string, kind: string, shape: number[], target: number, large = true): Promise<Row[]> {
  const libraries = ['FFTW', 'MKL', 'ducc0'] as const;
  const t = await race({
    ours: job(1)('transform', shape, kind),
    FFTW: fftw(kind, shape),
    MKL: transforms('mkl', kind, ...shape),
    ducc0: transforms('ducc', kind, ...shape),
    ...(large && {
      passes: job(1)('partOfTransform', shape, kind, 'passes'),
      arithmetic: job(1)('partOfTransform', shape, kind, 'arithmetic'),
    }),
  });
  const row = { title, ours: t.ours };
  const parts = large ? (['passes', 'arithmetic'] as const) : [];
  const limit = Math.max(...parts.map((part) => t[part]));
  return [
    ...libraries.map((peer) => ({ ...row, peer, theirs: t[peer], target })),
    ...parts.map((part) => ({
      ...row,
      peer: `its ${part} alone`,
      theirs: t[part],
      target: t[part] === limit ? 0.7 : undefined,
    })),
  ];
}

async function short(bits: number): Promise<Row[]> {
  const [n, title, native, wasm] = [2 ** bits, `1-D 2^${bits}`, job(1), job(1, WASM)];
  const t = await race({
    wasm: wasm('local', n, false),
    wasmSingle: wasm('local', n, true),
    fftJs: native('fftJs', n),
    pffft: native('pffft', n),
    ...(bits <= 16 && {
      double: native('local', n, false),
      single: native('local', n, true),
      fftw: fftw('c2c', [n]),
      fftwf: fftw('single', [n]),
    }),
  });
  const beside = [
    { title: `${title}, WebAssembly`, ours: t.wasm, peer: 'fft.js', theirs: t.fftJs, target: 1 },
    { title: `${title} single, WebAssembly`, ours: t.wasmSingle, peer: 'PFFFT', theirs: t.pffft, target: 1 },
  ];
  if (bits > 16) return beside;
  return [
    { title, ours: t.double, peer: 'FFTW', theirs: t.fftw, target: 1, work: workOf(n) },
    { title: `${title} single`, ours: t.single, peer: 'FFTW', theirs: t.fftwf, target: 1, work: workOf(n, 2) },
    ...beside,
  ];
}

async function multidimensional(title: string, kind: string, shape: number[]): Promise<Row[]> {
  const n = kind === 'c2c' ? 2 ** 24 : 2 ** 23;
  const one = await onOneThread(title, kind, shape, 2, shape.length === 3);
  const two = await race({
    ours: job(2)('transform', shape, kind),
    oursTcp: job(2, TCP)('transform', shape, kind),
    tcp: bestFft(kind, shape, { ranks: 2, transport: overTcp() }),
    shared: bestFft(kind, shape, { ranks: 2 }),
  });
  const spread = `${title}, 2 ranks`;
  return [
    ...one,
    {
      title: spread,
      ours: two.ours,
      peer: 'FFTW-MPI or MKL, shared memory',
      theirs: two.shared,
      target: shape.length === 3 && kind === 'c2c' ? 3.5 : 1.5,
      work: workOf(n, 2),
    },
    {
      title: `${spread} on TCP`,
      ours: two.oursTcp,
      peer: 'FFTW-MPI or MKL, TCP',
      theirs: two.tcp,
      target: 1.7,
      work: workOf(n, 2, 1),
    },
  ];
}

async function growth(): Promise<Row[]> {
  const [one, bits] = [job(1), [22, 23, 24, 25, 26, 27]];
  const t = await race(Object.fromEntries(bits.map((b) => [b, one('transform', [2 ** b])])), { rounds: 5 });
  const unit = bits.map((b) => (1e12 * t[b]) / 2 ** b / b);
  return [
    {
      title: 'time over N·log2 N, the most from 2^22 to 2^27',
      ours: Math.max(...unit),
      peer: 'at 2^22',
      theirs: unit[0],
      unit: 'ps',
      target: 1 / 1.3,
    },
  ];
}

/** Each round is a new process, since a second plan finds the tables of the first. */
async function planning(title: string, shape: number[]): Promise<Row[]> {
  const [plans, runs, peaks] = [[], [], []] as number[][];
  for (let round = 0; round < ROUNDS; round++) {
    const cluster = await startRanks({ ranks: 2 });
    plans.push(await cluster.call('turn', 'planning', [shape], 1));
    await cluster.call('turn', 'transform', [shape], 1);
    runs.push(await cluster.call('turn', 'transform', [shape], 1));
    peaks.push((await cluster.call('ownBytes')) / MiB);
    await cluster.close();
  }
  return [
    {
      title: `planning ${title}, 2 ranks`,
      ours: median(plans),
      peer: 'one transform',
      theirs: median(runs),
      target: 1,
    },
    {
      title: `memory a rank, ${title}, 2 ranks`,
      ours: median(peaks),
      peer: 'input + output + 200 MiB',
      theirs: 456,
      unit: 'MiB',
      target: 1,
    },
  ];
}

async function memory(): Promise<Row[]> {
  const { peakRssBytes } = JSON.parse(
    String(execFileSync(process.execPath, [CLI, 'gfft', '-n', '2', '--size', '2^26', '--json'])),
  );
  return [
    {
      title: 'memory a rank, G-FFT 2^26, 2 ranks',
      ours: peakRssBytes / MiB,
      peer: 'two vectors + 200 MiB',
      theirs: 1224,
      unit: 'MiB',
      target: 1,
    },
  ];
}

export const FFT_CASES: Cases = {
  ...Object.fromEntries([
    ...[20, 24, 26].map((bits) => [`gfft-${bits}`, () => gfft(bits)]),
    ...[20, 24, 26].map((bits) => [`long-${bits}`, () => onOneThread(`1-D 2^${bits}`, 'c2c', [2 ** bits], 2.5)]),
    ...Object.entries({ '10^6': 1e6, '3^13': 3 ** 13, '1,000,003': 1_000_003 }).map(([title, n]) => [
      `odd-${n}`,
      () => onOneThread(`1-D ${title}`, 'c2c', [n], 1, false),
    ]),
    ...[6, 8, 10, 12, 16, 20].map((bits) => [`short-${bits}`, () => short(bits)]),
    ...SHAPES.map((entry) => [`shape-${entry[2].length}d-${entry[1]}`, () => multidimensional(...entry)]),
  ]),
  'gfft-tcp': gfftOnTcp,
  'hosts-10': () => gfftAcross(FAST),
  'hosts-1g': () => gfftAcross(GIGABIT),
  'one-shot': async () => [...(await oneShot(1)), ...(await oneShot(2))],
  pinning,
  growth,
  planning: async () => [...(await planning('2^24', [2 ** 24])), ...(await planning('256³', [256, 256, 256]))],
  memory,
};
