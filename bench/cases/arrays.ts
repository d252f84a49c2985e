import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { median } from '../../src/support/lists.js';
import { CLI, entryOn, FOLDER, fromRoot, job, peer, SOCKETS, startRanks } from '../contenders.js';
import { type Cases, race, ROUNDS, type Row, timing } from '../race.js';

const node = (...args: string[]): string => String(execFileSync(process.execPath, args));

async function moves(): Promise<Row[]> {
  const two = job(2);
  const t = await race({
    transpose: two('transposing', 4096),
    copy: peer('limits', ['copy'], 2),

    cyclic: two('blockToCyclic', 2 ** 24),
    plain: two('allToAll', 2 ** 25),
  });
  return [
    {
      title: 'transpose 4096², 2 ranks',
      ours: t.transpose,
      peer: 'memcpy on both cores',
      // In a turn, each of the two copies a quarter of the matrix's bytes.
      theirs: 2 * t.copy,
      target: 0.5,
    },

    {
      title: 'block to cyclic, 2^24 float64',
      ours: t.cyclic,
      peer: 'our plain exchange',
      theirs: t.plain,
      target: 1 / 1.5,
      work: { copiedBytes: 2 ** 26 },
    },
  ];
}

/** With more ranks than cores, nobody polls. */
async function crowd(): Promise<Row[]> {
  const [shared, sockets, rows] = [
    await startRanks({ ranks: 32 }),
    await startRanks({ ranks: 32, ...SOCKETS }),
    [] as Row[],
  ];
  for (const [title, name, args] of [
    ['allreduce', 'allreduce', []],
    ['G-FFT 2^22', 'transform', [[2 ** 22]]],
    ['transpose 512²', 'transposing', [512]],
  ] as const) {
    const t = await race({ ours: entryOn(shared, name, [...args]), theirs: entryOn(sockets, name, [...args]) });
    rows.push({ title: `${title}, 32 ranks`, ...t, peer: 'ours on WebSockets', target: 1 });
  }
  await Promise.all([shared.close(), sockets.close()]);
  return rows;
}

async function halos(): Promise<Row[]> {
  const rows: Row[] = [];
  for (const depth of [1, 3]) {
    const two = job(2);
    const t = await race({ ours: two('halo', 32, depth, false), theirs: two('halo', 32, depth, true) });
    rows.push({ title: `halos of a 32⁴ lattice, depth ${depth}`, ...t, peer: 'packed by hand' });
  }
  return rows;
}

async function planner(): Promise<Row[]> {
  const runs = Array.from(
    { length: ROUNDS },
    () => JSON.parse(node(fromRoot('bench/plan-redistribution.js'))) as number[],
  );
  const [title, [seconds, MiB]] = [
    'planning a move of 2^40 elements on 1,024 ranks',
    [0, 1].map((i) => median(runs.map((run) => run[i]))),
  ];
  return [
    { title, ours: seconds, peer: 'allowed', theirs: 0.1, target: 1 },
    { title, ours: MiB, peer: 'allowed', theirs: 50, unit: 'MiB', target: 1 },
  ];
}

async function npy(): Promise<Row[]> {
  const [folder, rows] = [mkdtempSync(join(FOLDER, 'files-')), [] as Row[]];
  for (const dist of [
    ['block', '*'],
    ['*', 'cyclic'],
  ]) {
    const [two, path] = [job(2), join(folder, 'a.npy')];
    const t = await race({
      save: two('save', path, [8192, 4096], dist),
      load: two('load', path, dist),
      durable: two('copyFile', path, true),
      copy: two('copyFile', path, false),
    });
    rows.push(
      {
        title: `saveNpy, 256 MiB, (${dist.join(', ')})`,
        ours: t.save,
        peer: 'copy and fsync',
        theirs: t.durable,
        target: 1 / 1.5,
      },
      { title: `loadNpy, 256 MiB, (${dist.join(', ')})`, ours: t.load, peer: 'copy', theirs: t.copy, target: 1 / 1.5 },
    );
  }
  rmSync(folder, { recursive: true });
  return rows;
}

async function startUp(): Promise<Row[]> {
  const t = await race({ ours: timing(() => node(CLI, 'run', '-n', '2', fromRoot('bench/empty.js'))) });
  return [{ title: 'starting and ending 2 ranks', ours: t.ours, peer: 'half a second', theirs: 0.5, target: 1 }];
}

export const ARRAY_CASES: Cases = { moves, crowd, halos, planner, npy, 'start-up': startUp };
