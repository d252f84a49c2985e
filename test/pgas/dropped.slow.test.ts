// What becomes of arrays that are freed or dropped, in programs that never let the event loop turn.
import { expect, test } from 'vitest';
import { CLI, file, folder, output, panarray, program } from '../support/processes.js';

const onTwo = (body: string) => [...CLI, 'run', '-n', '2', program(body)];

test('with a large heap, freed arrays do not fill the arena', async () => {
  const shared = await output(
    onTwo(`const heap = Array.from({ length: 4e6 }, (_, i) => ({ i }));
      for (let i = 0; i < 26_000; i++) {
        world.array('float64', [8]).free();
        if (i % 100 === 0) await world.barrier();
      }
      const arrays = Array.from({ length: 3000 }, () => world.array('float64', [8]));
      const isShared = ({ memory }) => memory.buffer.growable;
      if (world.rank === 0) console.log(arrays.filter(isShared).length, heap.length);`),
  );
  expect(shared).toBe('3000 4000000\n');
});

test('an arena that live arrays fill says so once', async () => {
  const body = `const arrays = Array.from({ length: 14_000 }, () => world.array('int32', [2]).fill(1));
    console.log(await arrays.at(-1).sum());`;
  const { stdout, stderr } = await panarray(['run', '-n', '2', program(body)]);
  expect([stdout, stderr.match(/shared memory is full/g)?.length]).toEqual(['2\n2\n', 2]);
});

test('dropped arrays do not pile up', async () => {
  const peaks = await output(
    onTwo(`const { readFileSync } = await import('node:fs');
      const shmem = () => 1024 * /^Shmem: +(\\d+)/m.exec(readFileSync('/proc/meminfo', 'utf8'))[1];
      await world.barrier();
      const first = shmem();
      let peak = 0;
      for (let i = 0; i < 100; i++) {
        world.array('float64', [2 ** 22]).fill(1);
        peak = Math.max(peak, shmem() - first);
      }
      console.log(Math.round(peak / 2 ** 20));`),
  );
  // Without reclaiming, the two ranks would hold 3,200 MiB.
  for (const peak of peaks.trim().split('\n')) expect(Number(peak)).toBeLessThan(1200);
});

test('no cached plan keeps an array or a sparse matrix', async () => {
  const body = `const np = await import('panarray/numpy'), { sparseMatrix } = await import('panarray/linalg');
    const uses = [np.median, np.sort, (x) => np.cumulativeSum(x, { axis: 0 }), np.prod, np.fft.fft2, np.linalg.inv, np.linalg.svdvals,
      (x) => np.matmul(x, x), (x) => np.matmul(np.stack([x, x]), np.stack([x, x])), (x) => np.take(x, [1], { axis: 0 }),
      (x) => np.zerosLike(x).plus(x), (x) => np.random.uniform([64]).plus(x), (x) => panarray.forall('x = 2 * x', { x })];
    const references = [];
    await (async () => {
      for (const use of uses) {
        const x = await np.eye(64);
        await use(x);
        references.push(new WeakRef(x));
      }
      const matrix = await sparseMatrix([0], [0], [1], { shape: [2, 2] });
      await np.matmul(matrix, [1, 2]);
      references.push(new WeakRef(matrix));
    })();
    await world.barrier();
    for (let i = 0; i < 3; i++) await sleep(20, gc());
    console.log(JSON.stringify(references.flatMap((one, i) => (one.deref() ? i : []))), references.length);`;
  expect(await output([CLI[0], '--expose-gc', program(body)])).toBe('[] 14\n');
});

test('HDF5 costs a TypeScript program no more memory than it needs', async () => {
  const source = `import { loadHdf5, saveHdf5, spmd } from 'panarray';
    await spmd(async (world) => {
      const before: number = process.memoryUsage().rss;
      await saveHdf5('small.h5', 'u', [1, 2]);
      await loadHdf5(world, 'small.h5', 'u');
      console.log((process.memoryUsage().rss - before) / 2 ** 20);
    });`;
  const cwd = folder();
  expect(Number(await output([...CLI, 'run', '-n', '1', file('small.ts', source, cwd)], { cwd }))).toBeLessThan(150);
});
