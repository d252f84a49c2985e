// Counts, since a small machine cannot time them: the work that many threads get, and the messages of many ranks.
import { expect, test } from 'vitest';
import { CLI, output, program } from '../support/processes.js';

const PASSES = program(
  `const [x, planes] = [[2 ** 22], [4, 2048, 512]].map((shape) => world.array('complex128', shape));
  const [a, b] = [0, 1].map(() => world.array('float64', [2048, 2048]));
  const cube = world.array('float64', [256, 256, 256]);
  await forall('(i) => x = sin(i)', { x });
  await forall('(i, j, k) => planes = sin(i + j * k)', { planes });
  await forall('(i, j, k) => cube = sin(i * j + k)', { cube });
  const [long, rows] = [await planFft(x), await planFft(planes, { axes: [2] })];
  const y = long.allocateOutput();
  const passes = {
    forall: () => forall('(i, j) => b = cos(i * j)', { b }).then(() => b),
    transpose: () => transpose(a, b).then(() => a),
    axpy: async () => (await a.axpy(2, b), a),
    long: () => long.forward(y, x).then(() => y),
    rows: () => rows.forward(planes, planes).then(() => planes),
    alongFirst: () => cube.sum({ axes: 0 }),
    alongLast: () => cube.sum({ axes: 2 }),
  };
  const found = {};
  for (const [name, pass] of Object.entries(passes)) {
    units.length = 0;
    const result = await pass();
    found[name] = { fewest: units.length ? Math.min(...units) : 0, norm: await result.norm() };
  }
  console.log(JSON.stringify(found));`,
  `import { Worker } from 'node:worker_threads';
  import { forall, transpose } from 'panarray';
  import { planFft } from 'panarray/fft';
  const units = [];
  const post = Worker.prototype.postMessage;
  Worker.prototype.postMessage = function (message, ...rest) {
    if (message?.units) units.push(message.units);
    post.call(this, message, ...rest);
  };`,
);

test('each pass over a large array has work for 64 threads, and the result of one thread', async () => {
  const on = async (threads) =>
    JSON.parse(await output([process.execPath, PASSES], { env: { PANARRAY_THREADS: String(threads) } }));
  const [one, many] = [await on(1), await on(64)];
  for (const name of Object.keys(one)) {
    expect(many[name].fewest, name).toBeGreaterThanOrEqual(64);
    expect(many[name].norm, name).toBe(one[name].norm);
  }
});

test('repeated calls that need no all-to-all send about log P messages a rank', async () => {
  const counting = program(
    `const [a, b] = [0, 1].map(() => world.array('float64', [256, 256], { shadow: [1, 0] }));
    const sent = () => [...world.runtime.messages.sentCounts.values()].reduce((x, y) => x + y, 0);
    const counts = [];
    for (const call of [
      () => world.barrier(),
      () => a.dot(b),
      () => a.reflect(),
      () => forall('(i, j) => a = b[i - 1, j] + b[i + 1, j]', { a, b }, { outside: 'periodic' }),
    ]) {
      await call();
      const before = sent();
      await call();
      counts.push(await world.allreduce(sent() - before, 'max'));
    }
    if (world.rank === 0) console.log(JSON.stringify(counts));`,
    "import { forall } from 'panarray';",
  );
  const counts = JSON.parse(await output([...CLI, 'run', '-n', '16', counting]));
  expect(counts).toHaveLength(4);
  expect(Math.min(...counts)).toBeGreaterThanOrEqual(4);
  expect(Math.max(...counts)).toBeLessThanOrEqual(2 * 4 + 2);
});
