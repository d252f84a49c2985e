// Bulk data on sockets, in the clear and encrypted, and jobs too short to warm up.

import type { LaunchOptions } from 'panarray';
import { median } from '../../src/support/lists.js';
import { bestFft, job, overTcp, peer, SHARED_MEMORY, TCP } from '../contenders.js';
import { FAST, onLink, onTwoHosts } from '../links.js';
import { type Cases, type Entry, race, ROUNDS, type Row } from '../race.js';

const SWAPPED_BYTES = 2 ** 26;
const SQUARE = [4096, 4096];
const SHORT_JOB_CALLS = 3000;
const encrypted = (setting: 'on' | 'off'): Partial<LaunchOptions> => ({ env: { PANARRAY_TLS: setting } });

/** Each round starts every contender anew, and times its first repetitions after `skipped` of them. */
async function raceCold<Name extends string>(
  entries: Record<Name, () => Entry>,
  repetitions: number,
  skipped = 0,
): Promise<Record<Name, number>> {
  const field = Object.entries<() => Entry>(entries).map(([name, entry]) => ({ name, entry, seconds: [] as number[] }));
  for (let round = 0; round < ROUNDS; round++)
    for (const { entry, seconds } of field) {
      const contender = await entry()();
      if (skipped) await contender?.turn(skipped);
      seconds.push((await contender?.turn(repetitions)) ?? NaN);
      await contender?.close?.();
    }
  return Object.fromEntries(field.map(({ name, seconds }) => [name, median(seconds)])) as Record<Name, number>;
}

async function swapping(): Promise<Row[]> {
  const entries = { ours: () => job(2, TCP)('swap', SWAPPED_BYTES), theirs: () => peer('limits', ['tcp'], 2) };
  const row = { peer: 'raw TCP', target: 0.8 };
  const warm = await race({ ours: entries.ours(), theirs: entries.theirs() }, { warmSeconds: 2 });
  return [
    { ...row, title: '64 MiB each way on TCP, runs 2 to 20', ...(await raceCold(entries, 19, 1)) },
    { ...row, title: '64 MiB each way on TCP, warm', ...warm },
  ];
}

const encryption = (): Promise<Row[]> =>
  onTwoHosts(async (hostfile) => {
    const on = (setting: 'on' | 'off'): ReturnType<typeof job> => job(2, { hostfile, ...encrypted(setting) });
    const small = await race({ ours: on('on')('allreduce'), theirs: on('off')('allreduce') }, { warmSeconds: 1.5 });
    const { ours, raw, cipher } = await race({
      ours: on('on')('swap', SWAPPED_BYTES),
      raw: peer('limits', ['tcp'], 2),
      cipher: peer('limits', ['cipher'], 2),
    });
    return [
      { title: 'allreduce of one number, 2 hosts, encrypted', ...small, peer: 'PANARRAY_TLS=off' },
      { title: '64 MiB each way, encrypted', ours, peer: 'raw TCP and the cipher', theirs: raw + cipher, target: 0.8 },
    ];
  });

async function transposes(): Promise<Row[]> {
  const rows: Row[] = [];
  for (const [title, ours, kind, target] of [
    ['transpose 4096²', job(2, TCP)('transposing', 4096), 'transpose', 1.2],
    ['4096²', job(2, TCP)('transform', SQUARE), 'c2c', 1.5],
  ] as const) {
    const t = await race({ ours, theirs: bestFft(kind, SQUARE, { ranks: 2, transport: overTcp() }) });
    rows.push({ title: `${title}, 2 ranks on TCP`, ...t, peer: 'FFTW-MPI or MKL', target });
  }
  return rows;
}

const acrossLink = (): Promise<Row[]> =>
  onLink(FAST, async (link) => {
    const rows: Row[] = [];
    for (const [name, shape] of Object.entries({ 'G-FFT 2^24': [2 ** 24], '256³': [256, 256, 256] })) {
      const ours = (setting: 'on' | 'off'): Entry =>
        job(2, { hostfile: link.hostfile(2), ...encrypted(setting) })('transform', shape);
      const t = await race({
        clear: ours('off'),
        hidden: ours('on'),
        theirs: bestFft('c2c', shape, { ranks: 2, transport: overTcp('eth0'), link }),
      });
      const [title, row] = [`${name}, 2 hosts at 10 Gbit/s`, { peer: 'FFTW-MPI or MKL', theirs: t.theirs }];
      rows.push({ ...row, title, ours: t.clear, target: 1.7 });
      rows.push({ ...row, title: `${title}, ours encrypted`, ours: t.hidden, target: 1.2 });
    }
    return rows;
  });

async function shortJobs(): Promise<Row[]> {
  const rows: Row[] = [];
  for (const [where, options, transport, most] of [
    ['2 ranks', {}, SHARED_MEMORY, 20],
    ['2 ranks on TCP', TCP, overTcp(), 2],
  ] as const) {
    const small = await raceCold(
      { ours: () => job(2, options)('allreduce'), theirs: () => peer('latency', ['allreduce'], 2, transport) },
      SHORT_JOB_CALLS,
    );
    rows.push({ title: `allreduce, the first 3,000, ${where}`, ...small, peer: 'Open MPI', target: 1 / most });
    const cube = await raceCold(
      {
        ours: () => job(2, options)('transform', [32, 32, 32]),
        theirs: () => bestFft('c2c', [32, 32, 32], { ranks: 2, transport }),
      },
      SHORT_JOB_CALLS,
    );
    rows.push({ title: `32³, the first 3,000, ${where}`, ...cube, peer: 'FFTW-MPI or MKL', target: 1 });
  }
  return rows;
}

export const WIRE_CASES: Cases = {
  'wire-swap': swapping,
  'wire-encryption': encryption,
  'wire-transpose': transposes,
  'wire-link': acrossLink,
  'wire-short': shortJobs,
};
