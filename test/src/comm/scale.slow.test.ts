// Counts, since a small machine cannot time them: the work that many threads get, and the messages of many ranks.
import { meetingTask } from '../../support/meeting-task.js';
import { expect, test } from 'vitest';
import { CLI, output, program } from '../../support/processes.js';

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

test('a dispatch reaches threads that the caller does not wake itself', async () => {
  const threads = 20;
  const { setThreadCount, parallel } = await import('../../../build/js/src/device/threads.js');
  const arrived = new Int32Array(new SharedArrayBuffer(4));
  setThreadCount(threads);
  // No unit ends before all have begun, so each needs a thread of its own.
  expect(() => parallel(meetingTask, { arrived, threads }, threads, true)).not.toThrow();
  setThreadCount(1);
  expect(arrived[0]).toBe(threads);
});

test('the messages and bytes of 64 ranks follow the model', async () => {
  const counting = program(
    `const [a, b] = [0, 1].map(() => world.array('float64', [512, 512], { shadow: [1, 0] }));
    const calls = {
      barrier: () => world.barrier(),
      dot: () => a.dot(b),
      reflect: () => a.reflect(),
      stencil: () => forall('(i, j) => a = b[i - 1, j] + b[i + 1, j]', { a, b }, { outside: 'periodic' }),
    };
    for (const schedule of ['direct', 'two-stage', 'hypercube']) calls[schedule] = () => transpose(a, b, { schedule });
    const counts = {};
    for (const [name, call] of Object.entries(calls)) {
      await call();
      const before = world.stats();
      await call();
      const after = world.stats();
      counts[name] = await world.allreduce([after.messagesSent - before.messagesSent, after.bytesSent - before.bytesSent], 'max');
    }
    if (world.rank === 0) console.log(JSON.stringify(counts));`,
    "import { forall, transpose } from 'panarray';",
  );
  const counts = JSON.parse(await output([...CLI, 'run', '-n', '64', counting]));
  const [steps, row, block] = [6, 512 * 8, 8 * 8 * 8];
  // The ranks agree on each call in log P steps. A hypercube carries half of the blocks along each dimension, one a message.
  // Ranks that read two arrays in place say where each part lies as they agree, and meet again at the end.
  const announced = steps * 2 * 64 * 8;
  const model = {
    barrier: [0, 0],
    dot: [0, announced, 2],
    reflect: [2, 2 * row],
    stencil: [0, announced, 2],
    direct: [63, 63 * block],
    'two-stage': [7 + 7, 2 * 56 * block],
    hypercube: [steps * 32, steps * 32 * block],
  };
  for (const [name, [messages, bytes, meetings = 1]] of Object.entries(model)) {
    expect(counts[name][0], name).toBe(meetings * steps + messages);
    expect(counts[name][1] - bytes, name).toBeGreaterThanOrEqual(0);
    expect(counts[name][1] - bytes, name).toBeLessThanOrEqual(meetings * steps * 32);
  }
}, 180_000);
