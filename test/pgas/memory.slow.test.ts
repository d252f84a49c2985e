// How much memory the calls on large arrays need.
import { freemem } from 'node:os';
import { cyclic } from 'panarray';
import { expect, test } from 'vitest';
import { range } from '../support/model.js';
import { CLI, output, program } from '../support/processes.js';
import { each, onRanks } from '../support/ranks.js';

const MiB = 2 ** 20;
// A rank's proportional size: its private pages, and half of the machine's shared ones, whether mapped or not. Another
// thread samples it.
const peak = `import { once } from 'node:events';
  import { Worker } from 'node:worker_threads';
  const highest = new Float64Array(new SharedArrayBuffer(8)), peak = () => highest[0];
  const sampler = new Worker(\`import('node:fs').then(async ({ readFileSync }) => {
    const { workerData: highest, parentPort } = await import('node:worker_threads');
    const bytes = (path, key) => 1024 * parseInt(readFileSync(path, 'utf8').split(key)[1]);
    const sample = () => (highest[0] = Math.max(highest[0], bytes('/proc/self/status', 'RssAnon:') + bytes('/proc/meminfo', 'Shmem:') / 2));
    parentPort.postMessage(sample()), setInterval(sample, 2);
  })\`, { eval: true, workerData: highest });
  await once(sampler, 'message'), sampler.unref();`;
const largest = async (ranks: number, body: string) =>
  Number(
    await output([
      ...CLI,
      'run',
      '-n',
      `${ranks}`,
      program(
        `${body}; const most = await world.reduce(grown, 'max'); if (most !== undefined) console.log(most);`,
        peak,
      ),
    ]),
  );

test.each(['', 'a.free()'])('10,000 rounds of create and drop hold memory flat (%s)', async (ending) => {
  const grown = await largest(
    2,
    `let early;
     for (let round = 0; round < 10_000; round++) {
       const a = world.array('float64', [2 ** 16]).fill(1);
       if (round % 10 === 0) await a.sum();
       ${ending};
       if (round === 2000) early = peak();
     }
     const grown = peak() - early`,
  );
  // The last 8,000 rounds touch 2,000 MiB on each rank.
  expect(grown).toBeLessThan(100 * MiB);
});

test.each([
  [
    'a transpose needs no third array',
    2,
    `await panarray.transpose(world.array('complex128', a.shape.toReversed()), a, { destroyInput: true })`,
  ],
  ['transposeInPlace needs a tenth more and a window', 1.1, 'await a.transposeInPlace()'],
  ['an FFT in place needs a tenth more and a window', 1.1, 'await (await fft.planFft(a)).forward(a, a)'],
  [
    'an FFT with destroyInput needs input and output',
    2,
    'const plan = await fft.planFft(a, { destroyInput: true }); await plan.forward(plan.allocateOutput(), a)',
  ],
])('%s', async (_, arrays, work) => {
  const grown = await largest(
    2,
    `const before = peak(); await world.barrier(); const a = world.array('complex128', [8000, 4096]).fill(1); ${work}; await sleep(10); const grown = peak() - before`,
  );
  expect(grown).toBeGreaterThan(240 * MiB);
  expect(grown).toBeLessThan((arrays * 250 + 64) * MiB);
});

test('G-FFT holds its share of two vectors and under 200 MiB more', async () => {
  const { peakRssBytes } = JSON.parse(
    await output([...CLI, 'gfft', '-n', '2', '--size', '2^25', '--repeat', '1', '--json']),
  );
  expect(peakRssBytes).toBeLessThan((512 + 200) * MiB);
});

// Untouched pages cost nothing, but a machine with under 16 GiB free refuses the array. The test then shows as skipped.
test.skipIf(freemem() < 17 * 2 ** 30)('an array of more than 2^32 elements is addressed exactly', async () => {
  const results = await onRanks(3, async (world) => {
    const a = world.template([2 ** 32 + 2 ** 20], [cyclic(1000)]).array('int32');
    if (world.rank === 0) await a.slice([2 ** 32 - 2, 2 ** 32 + 998]).put(Int32Array.from(range(1000)));
    await world.syncAll();
    const values = [...(await a.slice([2 ** 32 - 4, 2 ** 32 + 1000, 250]).get())];
    const owner = a.owner(2 ** 32 + 704);
    await world.barrier();
    a.free();
    return [values, owner];
  });
  expect(results).toEqual(each(3, [[0, 248, 498, 748, 998], 4294968 % 3]));
});
