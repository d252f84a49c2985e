// What becomes of arrays that are freed or dropped, in programs that never let the event loop turn.
import { expect, test } from 'vitest';
import { CLI, output, panarray, program } from '../support/processes.js';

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
