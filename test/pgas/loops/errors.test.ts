import fc from 'fast-check';
import { forall } from 'panarray';
import { expect, test } from 'vitest';
import { failure } from '../../support/model.js';
import { each, onRanks } from '../../support/ranks.js';

/** Each body's error, and whether `y` was left alone. */
async function attempt(world, bodies, options = {}) {
  const [x, y] = [1, 2].map((value) => world.array('float64', [4, 3]).fill(value));
  const others = {
    z: world.array('complex128', [4, 3]),
    row: world.array('float64', [3]),
    column: world.array('float64', [4]),
  };
  const operands = { x, y, ...others, t: new Float64Array(3), s: 0, huge: 1e9, text: 'a' };
  const errors = [];
  for (const body of bodies) errors.push(await failure(() => forall(body, operands, options)));
  return { errors, intact: (await y.sum()) === 24 };
}

const REFUSED: Record<string, RegExp> = {
  'y = 1;\ny = x +* 2': /^ArgumentError: forall, line 2: Unexpected token.*\n {2}y = x \+\* 2\n {9}\^$/,
  'y = 1; y = colum': /colum is not known. Did you mean column\?.*\n.*\n {13}\^$/,
  'y = 1; y = x[0]': /^ShapeError.*x has 2 axes, but is given 1 subscript\./,
  'y = column': /^ShapeError.*column is 4, but the loop runs over 4×3/,
  'y = 1; row = 1': /^ShapeError.*row is 3, .* cannot be assigned/,
  '(i) => y = i': /^ShapeError.*the head names 1 index, but the loop runs over 4×3/,
  '(i, j) => y = x[i, j + 1]': /^ShapeError.*x gets the subscript 3 on axis 1.*options.outside/,
  '(i, j) => x[i, j] = y': /can only accumulate/,
  '(i, j) => { y = 1; y[i, j] += 1 }': /written in two different ways/,
  '(i, j) => { y = 1; i = 2 }': /an index or a const cannot be assigned/,
  's += x; y = s': /s is accumulated/,
  '(i, j) => { t[j] += 1; y = t[0] }': /t is read where the body may already have accumulated into it/,
  '(i, j) => { y = 1; for (let k = 1; k < 3; k++) x[i, k] += x[i, k - 1] }': /x is read where/,
  '(i, j) => { y = 1; for (let k = 1; k < huge; k++) x[i, k] += x[i, 0] }': /x is read where/,
  'y = z': /^DtypeError.*y is real, but is given a complex value/,
  'y = z < 1': /^DtypeError.*< needs a real number/,
  'y = Math.sin(x)': /Math is not needed/,
  'y = z & 1': /^DtypeError.*& needs a real number/,
  'y = erfc(x)': /erfc is not known. Did you mean erf\? A body can call/,
  'const c = scratch(huge); y = c[0]': /length is 1000000000. It must be a whole number from 0 to 65536/,
  'const c = scratch(x); y = c[0]': /cannot depend on an array's values/,
  'const c = scratch(2); y = c': /c is a scratch vector/,
  'const c = scratch(2); s += c[y]': /^ShapeError.*the scratch vector c gets the subscript 2/,
  'y = sin(x, 1)': /sin takes 1 argument, not 2/,
  'y = text': /the operand text is 'a'/,
  'y = toString': /toString is not known/,
  'y = x.constructor': /not part of the language/,
  'y = "1"': /not part of the language/,
  'do y = 1; while (x)': /this do while statement/,
  'while (x) s += 1': /has not ended after 16777216 turns/,
  'for (let k = 0; k < 1e9; k++) y += 1': /the limit is 2\^24/,
  'for (let k = 0; k < huge; k++) y += 1': /has 1000000000 turns/,
  'x + 1': /this value goes nowhere/,
  's += 1': /names no global array/,
  [`y = ${'('.repeat(30_000)}x${')'.repeat(30_000)}`]: /nested over 256 deep/,
  [`y = ${'-x'.repeat(300)}`]: /nested over 256 deep/,
  [`y = x${' '.repeat(70_000)}`]: /the limit is 65536/,
};

test('a bad body gives one error on every rank, before anything is written', async () => {
  const errors = Object.values(REFUSED).map((pattern) => expect.stringMatching(pattern));
  expect(await onRanks(3, attempt, Object.keys(REFUSED))).toEqual(each(3, { errors, intact: true }));
});

test.each([undefined, 'periodic', 0])(
  'a bad computed subscript on one rank is an error on all (outside: %s)',
  async (outside) => {
    const values = ['0.5', 'NaN', 'Infinity', ...(outside === undefined ? ['-1', '4'] : [])];
    const bodies = values.flatMap((value) => [
      `(i, j) => s += column[i === 3 ? ${value} : 0] * x`,
      `(i, j) => t[i === 3 ? ${value} : 0] += x`,
    ]);
    const errors = values.flatMap((value) =>
      each(2, expect.stringMatching(`^ShapeError.* gets the subscript ${value} on axis 0`)),
    );
    expect(await onRanks(3, attempt, bodies, { outside })).toEqual(each(3, { errors, intact: true }));
  },
);

test('a body may read what it cannot have accumulated into', async () => {
  const bodies = [
    '(i, j) => { const old = x[i, j]; x[i, j] += old }',
    '(i, j) => { x[i, 0] += y; s += x[i, 1] }',
    '(i, j) => { if (y > 2) t[j] += 1; else s += t[j] }',
    '(i, j) => { for (let k = 0; k < huge - 999999997; k++) x[i, k] += y * x[i, k] }',
  ];
  expect(await onRanks(2, attempt, bodies)).toEqual(each(2, { errors: each(4, 'no error'), intact: true }));
});

test('ranks with different bodies are told so', async () => {
  const errors = await onRanks(2, (world) =>
    failure(() => forall(`y = ${world.rank}`, { y: world.array('int32', [4]) })),
  );
  expect(errors).toEqual(
    each(2, expect.stringMatching(/rank 0 called forall\('y = 0'\); rank 1 called forall\('y = 1'\)/)),
  );
});

test('any text runs, or gives an error of ours', async () => {
  const seeds = [
    '(i, j) => { let a = z * I ; for ( let k = 0 ; k < 2 ; k ++ ) a += row [ k ] ** 2 ; y = abs ( a ) % 3 ; }',
    '(i, j) => t [ j ] = max ( t [ j ] , i > 0 ? x [ i - 1 , j ] : ! s )',
    'if ( x && 1n ) z /= y ; else s += min ( x , 2 )',
  ].map((seed) => seed.split(' '));
  const words = [
    ...new Set(seeds.flat()),
    ...'column huge 0.5 1e400 . ` \\ " /* => ... async new this null true NaN sqrt round __proto__ é'.split(' '),
  ];
  const edits = fc.array(fc.tuple(fc.nat(), fc.nat(1), fc.constantFrom('', ...words)), { minLength: 1, maxLength: 2 });
  const bodies = fc
    .sample(fc.tuple(fc.constantFrom(...seeds), edits), { seed: 20261224, numRuns: 5000 })
    .map(([seed, changes]) =>
      changes
        .reduce((tokens, [at, dropped, word]) => tokens.toSpliced(at % tokens.length, dropped, word), seed)
        .join(' '),
    );
  const [{ errors }] = await onRanks(1, attempt, bodies);
  expect(bodies.filter((_, i) => !/^(no error|(Argument|Shape|Dtype)Error: forall)/.test(errors[i]))).toEqual([]);
  expect(errors.filter((error) => error === 'no error').length).toBeGreaterThan(100);
});
