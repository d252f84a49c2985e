import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { PNG } from 'pngjs';
import { expect, test } from 'vitest';
import { crossed, flatIndex, indicesOf, range } from './support/model.js';
import { CLI, describeWith, folder, NUMPY, output, PYTHON, python, start } from './support/processes.js';

const example = (name, ranks, ...args) =>
  output([...CLI, 'run', '-n', `${ranks}`, `examples/${name}.ts`, ...args.map(String)]);
const numbersIn = (text) => text.match(/(?<= )-?\d[\d.e+-]*/g).map(Number);

test.each([2, 4])('Jacobi on %d ranks equals serial sweeps', async (ranks) => {
  const [shape, points] = [[5, 5, 5], indicesOf([5, 5, 5])];
  let u = points.map(() => 0);
  const at = (index) => (index.every((i) => i >= 0 && i < 5) ? u[flatIndex(index, shape)] : 0);
  for (let sweep = 0; sweep < 9; sweep++)
    u = points.map(
      (p) => crossed([range(3), [-1, 1]]).reduce((sum, [axis, d]) => sum + at(p.with(axis, p[axis] + d)), 1 / 36) / 6,
    );
  expect(numbersIn(await example('jacobi', ranks, 5, 9))[0]).toBeCloseTo(
    u.reduce((a, b) => a + b),
    12,
  );
});

test.each([
  [1, 3],
  [3, 6],
])('the lattice solver at depth %d on %d ranks gives the free propagator', async (depth, ranks) => {
  const symbols = range(8)
    .map((k) => (Math.PI * k) / 4)
    .map((p) => (depth === 1 ? Math.sin(p) : (9 / 8) * Math.sin(p) - Math.sin(3 * p) / 24) ** 2);
  const expected =
    crossed(Array(4).fill(symbols)).reduce((sum, [a, b, c, d]) => sum + 1 / (0.25 + a + b + c + d), 0) / 8 ** 4;
  expect(numbersIn(await example('lattice-cg', ranks, 8, depth))[0]).toBeCloseTo(expected, 11);
});

test('the work queue', async () => expect(await example('work-queue', 3, 100_000)).toBe('9592 primes below 100000\n'));

test.each([
  ['S', 3, 0.5307707005734e-4],
  ['W', 2, 0.6467329375339e-5],
])("MG's class %s on %d ranks has NASA's norm", async (name, ranks, norm) =>
  expect(numbersIn(await example('npb-mg', ranks, name))[0] / norm).toBeCloseTo(1, 9),
);

test("the channel solver's error is that of second differences", async () => {
  const h = 1 / 17;
  const discrete = (2 - 2 * Math.cos(Math.PI * h)) / h ** 2;
  const expected = ((5 + Math.PI ** 2) / (5 + discrete) - 1) * Math.sin(8 * Math.PI * h);
  expect(numbersIn(await example('channel', 3, 16))[0]).toBeCloseTo(expected, 12);
});

// NASA's published checksums.
test.each([
  [
    'S',
    3,
    [
      554.6087004964, 484.5363331978, 554.6385409189, 486.5304269511, 554.6148406171, 488.3910722336, 554.5423607415,
      490.1273169046, 554.4255039624, 491.7475857993, 554.2683411902, 493.2597244941,
    ],
  ],
  [
    'W',
    1,
    [
      567.3612178944, 529.3246849175, 563.1436885271, 528.2149986629, 559.402408997, 527.0996558037, 556.069804702,
      526.0027904925, 553.089899125, 524.9400845633, 550.4159734538, 523.9212247086,
    ],
  ],
  [
    'A',
    2,
    [
      504.6735008193, 511.404790551, 505.9412319734, 509.8809666433, 506.9376896287, 509.8144042213, 507.7892868474,
      510.1336130759, 508.5233095391, 510.4914655194, 509.1487099959, 510.7917842803,
    ],
  ],
])('NPB FT class %s on %d ranks', async (name, ranks, checksums) => {
  const found = numbersIn((await example('npb-ft', ranks, name)).replace(/t = \d:/g, ''));
  checksums.forEach((expected, i) => expect(Math.abs(found[i] / expected - 1)).toBeLessThan(1e-12));
});

test('Poisson', async () => expect(numbersIn(await example('poisson', 3, 33))[0]).toBeLessThan(1e-13));

test('Taylor-Green gives the values of spectralDNS, and a picture', async () => {
  const picture = join(folder(), 'slice.png');
  const [energy, enstrophy] = numbersIn(await example('taylor-green', 3, picture));
  expect(energy).toBeCloseTo(0.124953117517, 7);
  expect(enstrophy).toBeCloseTo(0.375249930801, 7);
  // The vorticity is about 2 sin x sin y: red at (π/2, π/2), blue at (3π/2, π/2).
  const { data } = PNG.sync.read(readFileSync(picture));
  expect([128, 384].map((x) => [0, 1, 2].map((part) => data[4 * (512 * 128 + x) + part] > 128))).toEqual([
    [true, false, false],
    [false, false, true],
  ]);
});

describeWith(NUMPY, 'beside the same programs in NumPy', () => {
  const inNumpy = (name, ...args) => output([PYTHON, `test/examples/${name}.py`, ...args.map(String)]);

  test('deconvolution', async () => {
    const where = folder();
    const [image, psf, ours, theirs] = ['image', 'psf', 'ours', 'theirs'].map((name) => join(where, `${name}.npy`));
    await python(
      `r = np.random.default_rng(1); p = r.random((5, 3)); np.save('psf', p / p.sum()); np.save('image', r.integers(0, 999, (31, 40), 'u2'))`,
      where,
    );
    await Promise.all([
      example('deconvolution', 3, image, psf, ours, 8),
      inNumpy('deconvolution', image, psf, theirs, 8),
    ]);
    expect(Number(await python(`print(abs(np.load('ours.npy') - np.load('theirs.npy')).max())`, where))).toBeLessThan(
      1e-9,
    );
  });

  test('the power spectrum', async () => {
    const where = folder();
    await python(`np.save('positions', np.random.default_rng(1).random((3000, 3)) ** 2)`, where);
    const args = [join(where, 'positions.npy'), 16];
    const [ours, theirs] = (
      await Promise.all([example('power-spectrum', 3, ...args), inNumpy('power-spectrum', ...args)])
    ).map(numbersIn);
    expect([ours.length, ours]).toEqual([7, theirs.map((value) => expect.closeTo(value, 14))]);
  });
});

test('the simulation is watched, saved on SIGTERM and resumed, and ends as one that ran through', async () => {
  async function serve(ranks, checkpoint) {
    const server = start([...CLI, 'serve', 'examples/simulation/solver.ts', '-n', ranks, '--listen', '0'], {
      env: { CHECKPOINT: checkpoint },
    });
    const [[, port]] = await server.lines(/serves? on \S+:(\d+)/);
    const client = (steps) =>
      start([process.execPath, '--import', 'tsx', 'examples/simulation/client.ts', port, String(steps)]);
    return { ...server, client };
  }
  const meanAfter = async (server, steps) => {
    const [[, mean]] = await server.client(steps).lines(/mean of v is (\S+)/);
    server.child.kill('SIGTERM');
    return Number(mean);
  };
  const checkpoint = join(folder(), 'state');
  const first = await serve('2', checkpoint);
  const watcher = first.client(1e9);
  await watcher.lines(/version \d+/, 3);
  watcher.child.kill('SIGKILL');
  first.child.kill('SIGTERM');
  const { code, stdout } = await first.ended;
  const steps = Number(/saved step (\d+)/.exec(stdout)[1]) + 150;
  expect(code).toBe(0);
  const resumed = await meanAfter(await serve('3', checkpoint), steps);
  expect(resumed).toBeGreaterThan(0);
  expect(resumed).toBeCloseTo(await meanAfter(await serve('1', join(folder(), 'state')), steps), 12);
});

test.each([
  ['S', 3, 8.5971775078648],
  ['W', 2, 10.362595087124],
])("NPB CG of class %s on %i ranks gives NASA's value", async (name, ranks, zeta) =>
  expect(numbersIn(await example('npb-cg', ranks, name))[0]).toBeCloseTo(zeta, 10),
);
