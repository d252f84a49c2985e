// The NAS Parallel Benchmarks' MG (Bailey et al., 1991): four V-cycles for twenty point charges.
// panarray run -n 2 examples/npb-mg.ts [S | W | A]
import { forall, spmd } from 'panarray';
import { multigrid } from './multigrid.js';

/** The points a side, and NASA's published norm. */
const CLASSES: Record<string, [number, number]> = {
  S: [32, 0.5307707005734e-4],
  W: [128, 0.6467329375339e-5],
  A: [256, 0.2433365309069e-5],
};
const name = process.argv[2] ?? 'S';
if (!Object.hasOwn(CLASSES, name)) throw new Error('The class must be S, W or A.');
const [n, published] = CLASSES[name];

/** x ← 5^13·x modulo 2^46. Each line jumps to its start by squaring. */
const RANDOM = `(i, j) => {
  let x = 314159265n, power = multiplier;
  for (let steps = (i * n + j) * n; steps > 0; steps >>= 1) {
    if (steps & 1) x = (x * power) & mask;
    power = (power * power) & mask;
  }
  for (let k = 0; k < n; k++) {
    x = (x * multiplier) & mask;
    z[i, j, k] = x / 2 ** 46;
  }
}`;

await spmd(async (world) => {
  const [z, v] = [0, 1].map(() => world.array('float64', [n, n, n]));
  await forall(RANDOM, { z, n, multiplier: 5n ** 13n, mask: 2n ** 46n - 1n }, { along: 2 });
  let low = 0;
  let high = 1;
  for (let charge = 0; charge < 10; charge++)
    ({ above: low, below: high } = await forall(
      'if (z > low) above = min(above, z); if (z < high) below = max(below, z)',
      { z, low, high, above: 1, below: 0 },
    ));
  await forall('v = (z >= high) - (z <= low)', { v, z, low, high });

  const { cycle, residual } = multigrid(world, v);
  const started = performance.now();
  for (let step = 0; step < 4; step++) await cycle();
  const norm = await residual();
  const seconds = (performance.now() - started) / 1000;
  if (!(Math.abs(norm / published - 1) < 1e-8)) throw new Error(`The norm is ${norm}, and should be ${published}.`);
  if (world.rank === 0) console.log(`class ${name} verified: norm ${norm} in ${seconds.toFixed(2)} s`);
});
