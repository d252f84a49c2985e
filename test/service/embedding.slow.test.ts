// panarray within the tools that applications use.
import { expect, test } from 'vitest';
import { file, start } from '../support/processes.js';
import { servedModule } from '../support/served.js';

const running = (text) => start([process.execPath, file('app.js', text)]).ended;

test('spmd runs in the job that an evaluation has begun, and its arrays live on', async () => {
  const result = await running(`import { spmd } from 'panarray'; import * as np from 'panarray/numpy';
    const a = await np.arange(4);
    for (const factor of [1, 2]) console.log(await spmd(async () => np.sum(a.times(factor))));
    await spmd(() => Promise.reject(new Error('a failed test'))).catch(() => {});
    console.log(await spmd(async () => np.sum(np.arange(5))));`);
  expect(result).toMatchObject({ stdout: '6\n12\n10\n', stderr: '' });
});

test('launch and spmd in a worker thread warn of nothing', async () => {
  const worker = file(
    'worker.js',
    `import { launch, spmd } from 'panarray';
     const cluster = await launch({ ranks: 2, module: ${JSON.stringify(servedModule())} });
     console.log((await (await cluster.call('ramp', 1000)).get()).length);
     await cluster.close();
     console.log(await spmd((world) => world.array('float64', [3]).fill(2).sum()));`,
  );
  const result = await running(`import { Worker } from 'node:worker_threads'; new Worker(${JSON.stringify(worker)});`);
  expect(result).toMatchObject({ code: 0, stdout: '301000\n6\n', stderr: '' });
});
