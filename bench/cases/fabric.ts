// The transport mpi, beside C on the same library and the same path. The ranks share no arrays.
import { launchUnder, mpiSettings } from '../../test/support/mpi.js';
import { bestFft, overTcp, peer, SHARED_MEMORY, SOCKETS } from '../contenders.js';
import { type Cases, type Entry, race, type Row } from '../race.js';
import type { Name } from '../ranks/index.js';

const onMpi =
  (path: string[], name: Name, ...args: unknown[]): Entry =>
  async () => {
    const settings = { ...mpiSettings('openmpi'), ...SOCKETS.env, PANARRAY_THREADS: '1' };
    const module = new URL('../ranks/index.ts', import.meta.url);
    const ranks = await launchUnder(['mpirun.openmpi', ...path, '-n', '2'], module, settings);
    return { turn: (repetitions) => ranks.call('turn', name, args, repetitions), close: ranks.close };
  };

async function messages(): Promise<Row[]> {
  const rows: Row[] = [];
  for (const [name, path] of Object.entries({ 'shared memory': SHARED_MEMORY, TCP: overTcp() })) {
    const swap = await race({ ours: onMpi(path, 'swap', 2 ** 26), theirs: peer('latency', ['swap'], 2, path) });
    const small = await race(
      { ours: onMpi(path, 'allreduce'), theirs: peer('latency', ['allreduce'], 2, path) },
      { warmSeconds: 1.5 },
    );
    rows.push(
      { title: `64 MiB each way, on MPI's ${name}`, ...swap, peer: 'C', target: 0.9 },
      { title: `allreduce of one number, on MPI's ${name}`, ...small, peer: 'C', target: 1 / 3 },
    );
  }
  return rows;
}

async function transforms(): Promise<Row[]> {
  const rows: Row[] = [];
  for (const [name, shape] of Object.entries({ 'G-FFT 2^24': [2 ** 24], '256³': [256, 256, 256] })) {
    const t = await race({
      ours: onMpi(SHARED_MEMORY, 'transform', shape),
      theirs: bestFft('c2c', shape, { ranks: 2 }),
    });
    rows.push({ title: `${name}, on MPI's shared memory`, ...t, peer: 'FFTW-MPI or MKL', target: 2 });
  }
  return rows;
}

export const FABRIC_CASES: Cases = { 'fabric-messages': messages, 'fabric-transforms': transforms };
