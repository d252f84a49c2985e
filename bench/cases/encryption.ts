// What encryption costs.
import { job } from '../contenders.js';
import { onTwoHosts } from '../links.js';
import { type Cases, race, type Row } from '../race.js';
import type { Name } from '../ranks/index.js';

const WORK: [title: string, name: Name, ...args: unknown[]][] = [
  ['allreduce of one number', 'allreduce'],
  ['256³', 'transform', [256, 256, 256]],
  ['G-FFT 2^24', 'transform', [2 ** 24]],
];

async function measure(hostfile: string): Promise<Row[]> {
  const rows: Row[] = [];
  for (const [title, ...work] of WORK) {
    const [ours, theirs] = ['on', 'off'].map((setting) =>
      job(2, { hostfile, env: { PANARRAY_TLS: setting } })(...work),
    );
    rows.push({
      title: `${title}, 2 hosts, encrypted`,
      ...(await race({ ours, theirs }, { warmSeconds: 1.5 })),
      peer: 'PANARRAY_TLS=off',
    });
  }
  return rows;
}

export const ENCRYPTION_CASES: Cases = { encryption: () => onTwoHosts(measure) };
