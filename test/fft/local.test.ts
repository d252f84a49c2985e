import { existsSync, readFileSync } from 'node:fs';
import { nextFastLength, planLocalFft } from 'panarray/fft';
import { describe, expect, test } from 'vitest';
import {
  noise,
  once,
  plainDft,
  plainTransform,
  relativeError,
  sampleBins,
  sampledError,
  widened,
} from '../support/dft.js';
import { forAll } from '../support/draw.js';
import { expectLongLine } from '../support/long-line.js';
import { range, sizeOf } from '../support/model.js';
import { file, output } from '../support/processes.js';
import { onRanks } from '../support/ranks.js';

const largestFactor = (n) => range(n + 1).findLast((p) => n % p === 0 && range(p).every((d) => d < 2 || p % d)) ?? 1;
const bound = (single, lengths) => (single ? 5e-7 : lengths.some((n) => largestFactor(n) > 13) ? 2e-15 : 1e-15);

const inputOf = (shape, options) => noise(sizeOf(shape) * (options.kind === 'c2c' ? 2 : 1), sizeOf(shape));

/** For each case, the errors of a forward transform and of the inverse of the exact spectrum, in each precision. */
const errorsOf = (_, cases) =>
  cases.map(({ shape, options, x, expected }) => {
    const plan = planLocalFft(shape, options);
    return [Float64Array, Float32Array].map((View) => {
      const [input, y, back] = [new View(x), new View(expected.length), new View(x.length)];
      plan.forward(y, input);
      plan.inverse(back, new View(expected));
      return relativeError(input, x) ? NaN : Math.max(relativeError(y, expected), relativeError(back, x));
    });
  });

function caseOf(shape, options) {
  const x = inputOf(shape, options);
  return { shape, options, x, expected: once([shape, options], () => plainTransform(x, shape, options).data) };
}

// Without AVX-512, the default kernels are already those of up to 256 bits.
const lacksAvx512 = existsSync('/proc/cpuinfo') && !readFileSync('/proc/cpuinfo', 'utf8').includes('avx512');
const narrower = (lacksAvx512 ? ['128'] : ['256', '128']).map((bits) => [
  `native, up to ${bits}-bit vectors`,
  { backend: 'native', env: { PANARRAY_VECTOR_BITS: bits } },
]);

const KERNELS = process.env.TEST_OTHER_KERNELS
  ? [...narrower, ['wasm', { backend: 'wasm' }]]
  : [['native', { backend: 'native' }]];

describe.each(KERNELS)('%s', (_, settings) => {
  const job = { ranks: 1, ...settings };
  async function check(cases) {
    const [errors] = await onRanks(job, errorsOf, cases);
    cases.forEach(({ shape, options }, i) => {
      const lengths = (options.axes ?? range(shape.length)).map((axis) => shape[axis]);
      const ofType = lengths.map((n) => (options.type === 1 ? n + (options.kind === 'dct' ? -1 : 1) : n));
      const [[double, single], label] = [errors[i], JSON.stringify([shape, options])];
      expect(double, label).toBeLessThanOrEqual(bound(false, ofType));
      expect(single, label).toBeLessThanOrEqual(bound(true, ofType));
    });
  }

  test.each(['c2c', 'r2c'])('%s of every length from 1 to 512', (kind) =>
    check(range(512).map((i) => caseOf([i + 1], { kind }))),
  );

  test('several rows whose length fills whole vectors, with each norm', () =>
    check(
      [512, 1024, 1536, 2048].flatMap((n, i) =>
        ['c2c', 'r2c'].map((kind) =>
          caseOf([3, n], { kind, axes: [1], norm: ['ortho', 'forward', 'backward'][i % 3] }),
        ),
      ),
    ));

  test('DCT and DST of each type', async () => {
    for (const kind of ['dct', 'dst']) {
      for (const type of [1, 2, 3, 4]) {
        const lengths = [...range(34).slice(kind === 'dct' && type === 1 ? 2 : 1), 97, 128, 255];
        await check(lengths.map((n) => caseOf([n], { kind, type, norm: ['backward', 'ortho', 'forward'][n % 3] })));
      }
    }
  });

  test('random shapes, axes, kinds and norms', () =>
    forAll(120, (draw) => {
      const shape = draw.shape(7, 6000).map((n) => Math.min(n, 300));
      const axes = draw.permutation(shape.length).slice(0, draw.integer(1, shape.length));
      const [kind, norm] = [
        draw.oneOf(['c2c', 'c2c', 'r2c', 'dct', 'dst']),
        draw.oneOf(['backward', 'ortho', 'forward']),
      ];
      return check([caseOf(shape, { kind, axes, norm, ...(kind[0] === 'd' && { type: draw.integer(2, 4) }) })]);
    }));

  const long = [
    1024,
    2 ** 11,
    2 ** 13,
    2 ** 16,
    2 ** 17,
    2 ** 20,
    3 ** 11,
    10 ** 5,
    7 * 11 * 13 * 64,
    65537,
    2 * 10007,
  ];
  test.each(long)('%d points, in place too', (n) => expectLongLine(job, n));

  test.each([
    [2 ** 18, 1],
    [3 ** 11, 1],
    [2 ** 14, 24],
    [10007, 5],
  ])('a real transform down %d rows of %d', async (n, columns) => {
    const [error] = await onRanks(
      { ...job, threads: 2 },
      (_, n, columns, sample) => {
        const [x, plan] = [noise(n * columns), planLocalFft([n, columns], { kind: 'r2c', axes: [0] })];
        const [y, back] = [new Float64Array(plan.outputLength), new Float64Array(x.length)];
        plan.forward(y, x);
        const bins = y.filter((_, i) => (i >> 1) % columns === columns - 1);
        plan.inverse(back, y);
        return Math.max(sampledError(bins, sample), relativeError(back, x) / Math.SQRT2);
      },
      n,
      columns,
      once(['last column', n, columns], () => {
        const line = noise(n * columns).filter((_, i) => i % columns === columns - 1);
        return sampleBins(widened(line), 12, (n >> 1) + 1);
      }),
    );
    expect(error).toBeLessThanOrEqual(n === 10007 ? 2e-15 : 1e-15);
  });

  test('NaN and infinity pass through, and the next transform is clean', async () => {
    const [results] = await onRanks(job, () =>
      [64, 97, 1000].flatMap((n) =>
        [NaN, Infinity].map((value) => {
          const [plan, x, y] = [planLocalFft([n]), noise(2 * n), new Float64Array(2 * n)];
          plan.forward(y, x.with(2, value));
          const spread = range(n).every((k) => !Number.isFinite(y[2 * k] + y[2 * k + 1]));
          plan.forward(y, x);
          return spread && relativeError(y, plainDft(x)) < 2e-15;
        }),
      ),
    );
    expect(results).toEqual(Array(6).fill(true));
  });
});

test('a local plan opens no socket and leaves no thread', async () => {
  const script = `import * as fs from 'node:fs';
    import { planLocalFft } from 'panarray/fft';
    const threads = () => fs.readdirSync('/proc/self/task').length;
    await fs.promises.stat('.');
    const [before, x] = [threads(), new Float64Array(2 ** 21).fill(1)];
    planLocalFft([2 ** 20]).forward(x, x);
    console.log(x[0], threads() - before, process.getActiveResourcesInfo().filter((name) => /TCP|Port/.test(name)));`;
  expect(await output([process.execPath, file('local.js', script)])).toBe('1048576 0 []\n');
});

test('a plan follows changed values and other arrays, and refuses one that was transferred', () => {
  const [plan, x, y] = [planLocalFft(256), new Float64Array(512), new Float64Array(512)];
  expect([1, 2].map((value) => plan.forward(y, x.fill(value))[0])).toEqual([256, 512]);
  expect([plan.forward(y, x.slice().fill(3))[0], plan.forward(y, x)[0]]).toEqual([768, 512]);
  structuredClone(y.buffer, { transfer: [y.buffer] });
  expect(() => plan.forward(y, x)).toThrow(/hold 0/);
});

test('nextFastLength is the next 2^a·3^b·5^c', () => {
  const smooth = range(1300).filter((n) => n > 0 && largestFactor(n) <= 5);
  for (let n = 1; n < 1200; n++) expect(nextFastLength(n)).toBe(smooth.find((m) => m >= n));
});

test.each([
  [() => planLocalFft([4, 0]), /axis 1.*empty/],
  [() => planLocalFft([4, 4], { axes: [1, -1] }), /axis 1 is repeated/],
  [() => planLocalFft([4], { norm: 'unit' }), /norm.*backward/],
  [() => planLocalFft([4]).forward(new Float64Array(8), new Float64Array(7)), /8.*7|7.*8/],
  [() => planLocalFft([4]).forward(new Float32Array(8), new Float64Array(8)), /Float32Array/],
  [() => planLocalFft([4]).forward([], [1, 2]), /Float64Array/],
])('bad input: %s', (call, message) => expect(call).toThrow(message));
