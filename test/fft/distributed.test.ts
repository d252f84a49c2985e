import { gmove } from 'panarray';
import * as fft from 'panarray/fft';
import { describe, expect, test } from 'vitest';
import { manyKernelsTest, ON_GPU, processorTest } from '../support/devices.js';
import { binsOfNoise, noise, once, plainTransform, relativeError, sampledError } from '../support/dft.js';
import { forAll } from '../support/draw.js';
import { arrayOf, failure, range, sizeOf } from '../support/model.js';
import { BACKENDS, each, onRanks, SOCKETS } from '../support/ranks.js';

const blocks = (ranks, shape, first = 'block') => ({
  grid: [ranks],
  extents: shape,
  shape,
  dist: shape.map((_, axis) => (axis ? '*' : first)),
});

/** Runs a plan both ways, or the one-shot functions, against the definition. */
async function measure(world, layout, single, options, how, expected) {
  const complex = options.kind === 'c2c';
  const dtype = complex ? (single ? 'complex64' : 'complex128') : single ? 'float32' : 'float64';
  const values = noise(sizeOf(layout.shape) * (complex ? 2 : 1), 7);
  const x = arrayOf(world, dtype, layout);
  await gmove(x, single ? new Float32Array(values) : values);
  const name = { c2c: 'fftn', r2c: 'rfftn', dct: 'dctn', dst: 'dstn' }[options.kind];
  const plan = how === 'one-shot' ? undefined : await fft.planFft(x, { ...options, destroyInput: how === 'destroy' });
  const oneShot = { ...options, kind: undefined, tuning: undefined };
  const y = plan ? (how === 'in place' ? x : plan.allocateOutput()) : await fft[name](x, oneShot);
  const before = world.stats().exchanges;
  await plan?.forward(y, x);
  const exchanges = world.stats().exchanges - before;
  const forward = String(y.shape) === String(expected.shape) ? relativeError(await y.get(), expected.data) : NaN;
  const intact = how === 'destroy' || y === x || relativeError(await x.get(), values) === 0;
  await world.barrier();
  if (y !== x) x.fill(0);
  await plan?.inverse(x, y);
  const back = plan
    ? x
    : await fft[`i${name}`](y, { ...oneShot, shape: options.axes.map((axis) => layout.shape[axis]) });
  const inverse = relativeError(await back.get(), values) / Math.SQRT2;
  await world.barrier();
  return { error: Math.max(forward, inverse), intact, exchanges, text: plan?.describe() };
}

const smooth = (n) => [2, 3, 5, 7, 11, 13].reduce((m, p) => range(12).reduce((k) => (k % p ? k : k / p), m), n) === 1;

async function check(job, layout, options, how = 'plan', single = false) {
  const { shape } = layout;
  const { kind, axes, norm, type } = options;
  const expected = once(['distributed', shape, kind, axes, norm, type], () =>
    plainTransform(noise(sizeOf(shape) * (kind === 'c2c' ? 2 : 1), 7), shape, options),
  );
  const results = await onRanks(job, measure, layout, single, options, how, expected);
  const shift = options.type === 1 ? (options.kind === 'dct' ? -1 : 1) : 0;
  const bound = single ? 5e-7 : layout.shape.every((n) => smooth(n + shift)) ? 1e-15 : 2e-15;
  const label = JSON.stringify({ job, layout, options, how, single });
  for (const { error, intact } of results) {
    expect(error, label).toBeLessThanOrEqual(bound);
    expect(intact, label).toBe(true);
  }
  return results[0];
}

describe.each(BACKENDS)('%s', (backend) => {
  test('random shapes, axes, kinds, distributions, decompositions and rank counts', () =>
    forAll(backend === 'native' ? 250 : 80, (draw) => {
      const ranks = draw.oneOf(ON_GPU ? [1, 2, 3] : backend === 'native' ? [1, 2, 3, 4, 6] : [3]);
      const shape = draw.shape(draw.oneOf([1, 3, 7]), 1500).map((n) => 1 + (n % 150));
      const axes = draw.permutation(shape.length).slice(0, draw.oneOf([shape.length, draw.integer(1, shape.length)]));
      const kind = draw.oneOf(['c2c', 'c2c', 'r2c', 'r2c', 'dct', 'dst']);
      const options = {
        kind,
        axes,
        norm: draw.oneOf(['backward', 'ortho', 'forward']),
        decomposition: draw.oneOf(['auto', 'auto', 'slab', 'pencil', 'volumetric', 'cyclic']),
        tuning: {
          tileBytes: draw.oneOf([256, 2 ** 22, Infinity]),
          schedule: draw.oneOf(['auto', 'auto', 'two-stage', 'hypercube']),
          packing: draw.oneOf(['auto', 'fused', 'fused']),
        },
        ...(kind[0] === 'd' && { type: draw.integer(shape.includes(1) ? 2 : 1, 4) }),
      };
      const layout = draw.flag() ? blocks(ranks, shape) : draw.layout(ranks, shape);
      const how = draw.oneOf(['plan', 'destroy', 'one-shot', kind === 'r2c' ? 'plan' : 'in place']);
      return check({ ranks, backend }, layout, options, how, draw.flag());
    }));

  manyKernelsTest.each(['c2c', 'r2c'])('%s of short vectors, where ranks own little or nothing', async (kind) => {
    for (const n of [...range(20).slice(1), 34, 97, 243, 509])
      await check({ ranks: 3, backend }, blocks(3, [n]), { kind });
  });

  manyKernelsTest.each([
    [2 ** 22, 'complex128', 2, 1e-15],
    [2 ** 5 * 3 ** 4 * 5 ** 3, 'complex64', 3, 5e-7],
    [100_003, 'complex128', 3, 2e-15],
    [3 ** 12, 'float64', 2, 1e-15],
  ])('%d points of %s on %d ranks with two threads', async (n, dtype, ranks, bound) => {
    const [error] = await onRanks(
      {
        ranks,
        backend,
        threads: 2,
        env: backend === 'native' && !process.env.TEST_HOSTS ? { PANARRAY_INTERFACE: 'lo' } : {},
      },
      async (world, n, dtype, sample) => {
        const [x, values] = [world.array(dtype, [n]), noise(dtype === 'float64' ? n : 2 * n)];
        await gmove(x, dtype === 'complex64' ? new Float32Array(values) : values);
        const y = await (dtype === 'float64' ? fft.rfft(x) : fft.fft(x));
        const error = world.rank ? 0 : sampledError(await y.get(), sample);
        return world.allreduce(error, 'max');
      },
      n,
      dtype,
      binsOfNoise(n, 8, dtype === 'float64'),
    );
    expect(error).toBeLessThanOrEqual(bound);
  });
});

processorTest.each([
  ['c2c', [22, 47, 96], 2, 'slab'],
  ['r2c', [23, 70, 120], 3, 'slab'],
  ['c2c', [9, 2500], 2, 'slab'],
  ['c2c', [14, 50, 150], 4, 'pencil'],
])('%s of %j on %d ranks, with the last stage in bands', async (kind, shape, ranks, decomposition) => {
  for (const how of ['plan', 'destroy'])
    await check(ranks, blocks(ranks, shape), { kind, decomposition, tuning: { tileBytes: 2 ** 13 } }, how);
});

processorTest.each([
  ['on Unix sockets', { PANARRAY_INTERFACE: '', ...SOCKETS }, [true, false, true]],
  ['between hosts', { PANARRAY_INTERFACE: 'lo', ...SOCKETS }, [false, false, true]],
])('%s, packing is fused by default where runs are short, unless that takes a workspace', async (_, env, fuses) => {
  const [results] = await onRanks({ ranks: 4, env }, async (world) => {
    const shape = [64, 128, 128];
    const wave = (i, j, k) => 2 * Math.PI * (((3 * i) / 64 + (5 * j) / 128 + (77 * k) / 128) % 1);
    const outcomes = [];
    for (const options of [{}, { tuning: { packing: 'separate' } }, { tuning: { tileBytes: Infinity } }]) {
      const x = world.array('complex128', shape).fill((...at) => [Math.cos(wave(...at)), Math.sin(wave(...at))]);
      const plan = await fft.planFft(x, { decomposition: 'pencil', norm: 'forward', ...options });
      const y = plan.allocateOutput();
      await plan.forward(y, x);
      y.map(([re, im], i, j, k) => [(re - Number(i === 3 && j === 5 && k === 77)) ** 2 + im ** 2, 0]);
      outcomes.push([plan.describe().includes('stored as axes 0 2 1'), Math.sqrt((await y.sum())[0]) < 1e-14]);
    }
    return outcomes;
  });
  expect(results).toEqual(fuses.map((isFused) => [isFused, true]));
});

processorTest.each([
  ['a slab', blocks(4, [8, 6, 10]), { decomposition: 'slab' }, 1],
  [
    'pencils',
    { ...blocks(4, [8, 6, 10]), grid: [2, 2], dist: ['block', 'block', '*'] },
    { decomposition: 'pencil' },
    2,
  ],
  [
    'a grid in 4-D',
    { ...blocks(8, [4, 3, 4, 5]), grid: [2, 2, 2], dist: [...each(3, 'block'), '*'] },
    { decomposition: [2, 2, 2] },
    3,
  ],
  ['the cyclic algorithm', blocks(4, [240], 'cyclic'), { decomposition: 'cyclic' }, 1],
  [
    'volumetric',
    { ...blocks(8, [8, 4, 12]), grid: [2, 2, 2], dist: each(3, 'cyclic') },
    { decomposition: 'volumetric' },
    1,
  ],
  ['the six-step', blocks(4, [240]), {}, 3],
  ['undistributed axes', blocks(4, [5, 6, 7]), { axes: [1, 2] }, 0],
])('exchanges of %s', async (_, layout, options, count) => {
  const { exchanges, text } = await check(sizeOf(layout.grid), layout, { kind: 'c2c', ...options });
  expect(exchanges, text).toBe(count);
  expect(text).toMatch(/native kernels\n +1\. /);
});

manyKernelsTest.each(['c2c', 'r2c'])('%s with more ranks than planes, and axes of 1 and 2', async (kind) => {
  for (const shape of [
    [2, 9, 7],
    [1, 1, 5],
    [2, 2, 2],
    [3, 1],
    [1, 2, 1],
  ])
    await check(6, blocks(6, shape), { kind });
});

manyKernelsTest('a real transform moves half the bytes, and a repeated plan builds nothing', async () => {
  const results = await onRanks(2, async (world) => {
    const bytes = [];
    let built = 0;
    for (const shape of [[64, 64, 64], [2 ** 18]]) {
      for (const dtype of ['float64', 'complex128']) {
        const x = world.array(dtype, shape);
        const plan = await fft.planFft(x);
        const y = plan.allocateOutput();
        await plan.forward(y, x);
        const before = world.stats();
        await plan.forward(y, x);
        const after = world.stats();
        bytes.push(await world.allreduce(after.bytesSent - before.bytesSent, 'sum'));
        built += after.plansBuilt + after.teamsCreated - before.plansBuilt - before.teamsCreated;
      }
    }
    return [(bytes[0] / bytes[1]).toFixed(1), (bytes[2] / bytes[3]).toFixed(1), built];
  });
  expect(results).toEqual(each(2, ['0.5', '0.5', 0]));
});

manyKernelsTest('un-awaited transforms that share a plan or its tables do not mix', async () => {
  const results = await onRanks(3, async (world) => {
    const errors = [];
    for (const shape of [[12, 10, 8], [211]]) {
      const inputs = [1, 2, 3].map((seed) => noise(sizeOf(shape), seed));
      const xs = inputs.map(() => world.array('float64', shape));
      await Promise.all(xs.map((x, i) => gmove(x, inputs[i])));
      const [plan, ys] = [await fft.planFft(xs[0]), await Promise.all(xs.map((x) => fft.rfftn(x)))];
      await Promise.all(xs.map((x, i) => plan.inverse(x.fill(0), ys[i])));
      const impulse = () => world.array('float64', shape).fill((...index) => Number(index.every((i) => i === 0)));
      const copies = await Promise.all(xs.map((x) => fft.convolve(x, impulse())));
      for (const [i, copy] of copies.entries()) errors.push(relativeError(await copy.get(), inputs[i]));
    }
    return Math.max(...errors) < 3e-15;
  });
  expect(results).toEqual(each(3, true));
});

test('bad input is named on every rank, and the input stays', async () => {
  const results = await onRanks(3, async (world) => {
    const x = world.array('complex128', [6, 4]).fill((i, j) => [i, j]);
    const [plan, freed] = [await fft.planFft(x, { destroyInput: true }), await fft.planFft(x)];
    freed.free();
    const errors = [];
    for (const call of [
      () => fft.planFft(x, { axes: [0, -2] }),
      () => fft.fftn(x, { axes: [2] }),
      () => fft.fftn(world.array('complex128', [4, 0])),
      () => fft.planFft(x, { kinds: ['r2c', 'r2c'] }),
      () => fft.rfftn(x),
      () => plan.forward(world.array('complex128', [4, 6]), x),
      () => plan.forward(world.template([6, 4], ['cyclic', '*']).array('complex128'), x),
      () => plan.forward(world.array('complex64', [6, 4]), x),
      () => freed.forward(plan.allocateOutput(), x),
      () => fft.fftn(x, { axes: [world.rank % 2] }),
    ])
      errors.push(await failure(call));
    return { errors, sum: await x.sum() };
  });
  const errors = [
    /axis 0 is repeated/,
    /axis.*2/,
    /axis 1.*empty/,
    /'r2c' at most once/,
    /DtypeError.*complex128/,
    /ShapeError.*allocateOutput/,
    /distribut.*allocateOutput/,
    /DtypeError.*complex64/,
    /FreedError.*planFft/,
    /Ranks disagree/,
  ].map((pattern) => expect.stringMatching(pattern));
  expect(results).toEqual(each(3, { errors, sum: [60, 36] }));
});
