import { expect, test } from 'vitest';
import { failure } from '../support/model.js';
import { np } from '../support/np.js';
import { CLI, file, folder, run } from '../support/processes.js';
import { each, onRanks } from '../support/ranks.js';

test.each([
  [() => np.ones([2, 3]).plus([1, 2]), /ShapeError.*2×3 and 2 do not broadcast/],
  [() => np.sum([1], { axes: 0 }), /no option 'axes'. Did you mean 'axis'/],
  [() => np.sum([1], 0), /options must be an object/],
  [() => np.max(np.complex([1], 1)), /DtypeError: max takes real numbers/],
  [() => np.ones([1], { dtype: 'uint8' }).plus(300), /300 does not fit uint8/],
  [() => np.sin(Promise.resolve(1)), /Await it first/],
  [() => np.array([[1], [2, 3]]), /Give all lists of a level one length/],
  [() => np.sum([1]) + 1, /An expression is no number/],
  [() => np.reshape([1, 2, 3], [2, -1]), /3 elements, which .* cannot hold/],
  [() => Array.from({ length: 10_001 }).reduce((x) => x.neg(), np.ones([1])), /nested over 10000 deep/],
])('a mistake is refused where it is built: %s', async (build, message) => {
  expect(await failure(() => void build())).toMatch(message);
});

test('limits hold on evaluation, and the deepest graph does not overflow the stack', async () => {
  const [results] = await onRanks(1, async () => {
    const chain = (length) => Array.from({ length }).reduce((x) => x.neg(), np.ones([2]));
    const wide = Array.from({ length: 60_000 }, (_, i) => np.negative(i));
    return [await np.sum(chain(9990)), await failure(() => np.evaluate(...wide))];
  });
  expect(results).toEqual([2, expect.stringMatching(/over 100000 operations/)]);
});

test('what one rank alone finds is an error on all, and the job goes on', async () => {
  const results = await onRanks(3, async (world) => {
    const [a, b] = await np.evaluate(np.arange(6), np.arange(6));
    const [written, freed] = [a.plus(1), b.plus(1)];
    if (world.rank === 1) await a.slice(0).put(Float64Array.of(9));
    b.free();
    return [
      await failure(() => written),
      await failure(() => freed),
      await failure(() => np.take(a, a)),
      await failure(() => a.plus(world.rank)),
      await np.sum(a),
    ];
  });
  const patterns = [
    /StaleError.*was written by put at \[0\] after.*Await the expression earlier/,
    /StaleError.*was freed/,
    /take: an index is 9, but the axis has 6/,
    /MismatchError/,
  ];
  expect(results).toEqual(each(3, [...patterns.map((pattern) => expect.stringMatching(pattern)), 24]));
});

test('a program needs no spmd, and its error names the line where the expression was built', async () => {
  const program = `import * as np from 'panarray/numpy';
    console.log(await np.fft.fft([1, 2, 3, 4]));
    const u = await np.ones([3]);
    const late = u.times(2);
    await u.assign(0);
    await late;`;
  const { code, stdout, stderr } = await run([CLI[0], file('plain.mjs', program, folder())]);
  expect([code, stdout.split('\n')[1]]).toEqual([1, '[10.+0.j -2.+2.j -2.+0.j -2.-2.j]']);
  expect(stderr).toMatch(/StaleError.*It was built at .*plain.mjs:4:/);
});
