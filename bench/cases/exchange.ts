import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { predictExchange } from 'panarray';
import { entryOn, fftw, FOLDER, job, overTcp, startRanks, TCP } from '../contenders.js';
import { type Link, onLink } from '../links.js';
import { type Cases, type Entry, race, type Row } from '../race.js';

const CUBE = [256, 256, 256];
const skipped = (title: string): Row[] => [{ title, ours: NaN, peer: 'needs root, iproute2 and vde2', theirs: NaN }];

/** The link is limited so that the 64 MiB that each rank sends take as long as the transform does on TCP's loopback. */
async function overlap(): Promise<Row[]> {
  const { seconds } = await race({ seconds: job(2, TCP)('transform', CUBE) });
  const rate = (8 * 2 ** 26) / seconds;
  const title = `256³, 2 ranks, ${(rate / 1e9).toFixed(1)} Gbit/s`;
  const t = await onLink(0, (link) => {
    link.limit(rate);
    const two = job(2, { hostfile: link.hostfile(2) });
    return race({
      ours: two('transform', CUBE),
      serial: two('transform', CUBE, 'c2c', { tileBytes: Infinity }),
      fftw: fftw('c2c', CUBE, 2, overTcp('eth0'), link),
    });
  });
  if (!t) return skipped(title);
  return [
    { title, ours: t.ours, peer: 'ours without overlap', theirs: t.serial, target: 1.4 },
    { title, ours: t.ours, peer: 'FFTW-MPI', theirs: t.fftw, target: 1.4 },
  ];
}

const sizeText = (bytes: number): string =>
  bytes < 1024 ? `${bytes} B` : bytes < 2 ** 20 ? `${bytes / 1024} KiB` : `${bytes / 2 ** 20} MiB`;

async function schedules(ranks: number, sizes: number[], link?: Link): Promise<Row[]> {
  const cluster = await startRanks({ ranks, hostfile: link?.hostfile(ranks) });
  const rows: Row[] = [];
  for (const bytes of sizes) {
    const entry = (schedule: string): Entry =>
      entryOn(cluster, 'allToAll', [bytes, { schedule }], bytes > 2 ** 12 ? 1 : 6);
    const { auto, ...named } = await race(
      { auto: entry('auto'), direct: entry('direct'), 'two-stage': entry('two-stage'), hypercube: entry('hypercube') },
      bytes > 2 ** 20 ? 5 : 15,
    );
    const [[best, theirs]] = Object.entries(named).sort((a, b) => a[1] - b[1]);
    const where = `${ranks} ranks, ${sizeText(bytes)} blocks${link ? ', slow link' : ''}`;
    rows.push({
      title: `automatic schedule, ${where}`,
      ours: auto,
      peer: `the best: ${best}`,
      theirs,
      target: 1 / 1.1,
    });
    if (ranks === 16)
      rows.push(
        ...(['two-stage', 'hypercube'] as const).map((name) => ({
          title: `${name}, ${where}`,
          ours: named[name],
          peer: 'direct',
          theirs: named.direct,
          target: name === 'two-stage' ? 1 : undefined,
        })),
      );
  }
  await cluster.close();
  return rows;
}

/** 200 Mbit/s, and 1 ms each way. */
const slowLink = async (): Promise<Row[]> =>
  (await onLink(
    1,
    async (link) => (
      link.limit(2e8),
      [...(await schedules(16, [256], link)), ...(await schedules(8, [64, 2 ** 12, 2 ** 16], link))]
    ),
  )) ?? skipped('schedules on a slow link');

async function tuner(): Promise<Row[]> {
  const file = join(FOLDER, 'tuning.json');
  const cluster = await startRanks({ ranks: 2, env: { PANARRAY_TUNING_FILE: file } });
  const t = await cluster.call('tunerRace', [128, 128, 128], 200).finally(() => cluster.close());
  rmSync(file);
  const row = { title: 'tuner, 35 trials, 128³, 2 ranks', ours: t.tuned };
  return [
    { ...row, peer: '10th of 200 random settings', theirs: t.fifth, target: 1 },
    { ...row, peer: 'the best of them', theirs: t.best },
    { ...row, peer: 'their median', theirs: t.typical },
  ];
}

async function folding(): Promise<Row[]> {
  const two = job(2);
  const t = await race({ ours: two('transform', [4096, 4096]), theirs: two('unfolded', 4096) });
  return [{ title: '4096², 2 ranks, folded layouts', ...t, peer: 'separate passes', target: 1.2 }];
}

/** The model gets only the speeds that a team measures for itself. A transpose is a barrier and then the exchange. */
async function model(): Promise<Row[]> {
  const rows: Row[] = [];
  for (const ranks of [2, 4, 8, 16]) {
    const cluster = await startRanks({ ranks });
    await cluster.call('turn', 'allToAll', [256, { schedule: 'direct' }], 3200 / ranks);
    const speeds = await cluster.call('networkSpeeds');
    for (const bytes of [256, 2 ** 18]) {
      const t = await race(
        {
          barrier: entryOn(cluster, 'barrier'),
          direct: entryOn(cluster, 'allToAll', [bytes, { schedule: 'direct' }]),
          'two-stage': entryOn(cluster, 'allToAll', [bytes, { schedule: 'two-stage' }]),
        },
        5,
      );
      for (const schedule of ranks > 4 ? (['direct', 'two-stage'] as const) : (['direct'] as const))
        rows.push({
          title: `cost model, ${schedule}, ${ranks} ranks, ${sizeText(bytes)} blocks`,
          ours: t.barrier + predictExchange(schedule, ranks, bytes, speeds),
          peer: 'measured',
          theirs: t[schedule],
        });
    }
    await cluster.close();
  }
  return rows;
}

export const EXCHANGE_CASES: Cases = {
  overlap,
  schedules: async () => [
    ...(await schedules(16, [256])),
    ...(await schedules(8, [64, 2 ** 12, 2 ** 16, 2 ** 20, 2 ** 24])),
  ],
  'slow-link': slowLink,
  tuner,
  folding,
  model,
};
