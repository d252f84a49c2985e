// The language of loops, on each renderer, against JavaScript's own arithmetic.
import { forall } from 'panarray';
import { describe, expect, test } from 'vitest';
import { manyKernelsTest, ON_GPU } from '../../support/devices.js';
import { localOf } from '../../support/local.js';
import { range } from '../../support/model.js';
import { each, onRanks } from '../../support/ranks.js';

const SAMPLES = [
  0,
  -0,
  0.5,
  -0.5,
  1,
  -1,
  2.5,
  -2.5,
  0.49999999999999994,
  7,
  1e-300,
  1e300,
  2 ** 31 + 0.5,
  -(2 ** 40),
  Infinity,
  -Infinity,
  NaN,
];
const UNARY =
  'abs acos acosh asin asinh atan atanh cbrt ceil clz32 cos cosh exp expm1 floor fround log log10 log1p log2 round sign sin sinh sqrt tan tanh trunc'.split(
    ' ',
  );
const isClose = (a, b) => Object.is(a, b) || (b !== 0 && Number.isFinite(b) && Math.abs(a - b) <= 1e-15 * Math.abs(b));

describe.each(ON_GPU ? ['the kernel of a GPU'] : ['c', 'vector', 'js'])('rendered as %s', (renderer) => {
  const on = (ranks, threads = 1) => ({ ranks, threads, env: ON_GPU ? {} : { PANARRAY_LOOPS: renderer } });

  /** The value of each expression for each pair of x and y. */
  async function evaluate(expressions, dtype, pairs, resultType = dtype) {
    const [results] = await onRanks(
      on(1),
      async (world, expressions, dtype, pairs, resultType) => {
        const [x, y] = [0, 1].map((side) => world.array(dtype, [pairs.length]).fill((i) => pairs[i][side]));
        const outputs = expressions.map(() => world.array(resultType, [pairs.length]));
        await forall(expressions.map((text, i) => `r${i} = ${text}`).join(';'), {
          x,
          y,
          ...Object.fromEntries(outputs.map((r, i) => [`r${i}`, r])),
        });
        return outputs.map((output) => [...localOf(output).data]);
      },
      expressions,
      dtype,
      pairs,
      resultType,
    );
    return results;
  }

  test("real operators and functions are JavaScript's", async () => {
    const expressions = [
      ...UNARY.map((name) => `${name}(x)`),
      ...'atan2 hypot imul max min pow'.split(' ').map((name) => `${name}(x, y)`),
      ...'+ - * / % ** < <= > >= === !== && ||'.split(' ').map((operator) => `x ${operator} y`),
      ...['!x', '-x', 'x ? y : PI', 'x ** 2', 'x % 3', 'hypot(x, y, 3)', '7 / 2 + (x > 0) * 2'],
    ];
    const pairs = SAMPLES.flatMap((x) => SAMPLES.map((y) => [x, y]));
    const results = await evaluate(expressions, 'float64', pairs);
    const wrong = expressions.flatMap((text, e) => {
      const expected = new Function('x', 'y', `with (Math) return Number(${text})`);
      return pairs.filter(([x, y], i) => !isClose(results[e][i], expected(x, y))).map((pair) => `${text} at ${pair}`);
    });
    expect(wrong).toEqual([]);
  });

  test('complex arithmetic keeps to its formulas', async () => {
    const cases = {
      'x * y': [-11, -2],
      'x / y': [1, 2],
      'x * 1e200 / (y * 1e200)': [1, 2],
      '2 / y': [0.4, -0.8],
      '1 - x + conj(y)': [5, -6],
      'sqrt(x)': [1, 2],
      'sqrt(conj(x))': [1, -2],
      'sqrt(-x)': [2, -1],
      'y ** 2': [-3, 4],
      'y ** -1': [0.2, -0.4],
      'x ** 0.5': [1, 2],
      '(0 * x) ** 2.5': [0, 0],
      'exp(I * PI / 2) + abs(x) + abs(y) ** 2': [10, 1],
      'log(x)': [Math.log(5), Math.atan2(4, -3)],
      'complex(im(x), re(x)) + arg(y)': [4 + Math.atan2(2, 1), -3],
      '(x === y) + (x !== y) * 2 + (x - x || I)': [2, 1],
    };
    const results = await evaluate(Object.keys(cases), 'complex128', [
      [
        [-3, 4],
        [1, 2],
      ],
    ]);
    expect(results).toEqual(Object.values(cases).map((pair) => pair.map((part) => expect.closeTo(part, 14))));
  });

  test("complex functions and division have C99's special cases", async () => {
    const [inf, pi, big, root] = [Infinity, Math.PI, 1.5e308, Math.SQRT2];
    const cases = [
      ['exp(x)', [710, 0], [inf, 0]],
      ['exp(x)', [NaN, -0], [NaN, -0]],
      ['exp(x)', [-inf, inf], [0, 0]],
      ['exp(x)', [inf, NaN], [inf, NaN]],
      ['exp(x)', [1, inf], [NaN, NaN]],
      ['exp(x) / exp(355) / exp(355)', [710, pi / 4], [root / 2, root / 2]],
      ['log(x)', [-0, 0], [-inf, pi]],
      ['log(x)', [NaN, inf], [inf, NaN]],
      ['log(x)', [big, big], [Math.log(big) + Math.LN2 / 2, pi / 4]],
      ['log(x)', [1, 1e-10], [5e-21, 1e-10]],
      ['sqrt(x)', [NaN, -inf], [inf, -inf]],
      ['sqrt(x)', [-inf, 1], [0, inf]],
      ['sqrt(x)', [inf, -1], [inf, -0]],
      ['sqrt(x)', [inf, NaN], [inf, NaN]],
      ['sqrt(x)', [-4, -0], [0, -2]],
      ['sqrt(x)', [-0, -0], [0, -0]],
      ['sqrt(x)', [big, 0], [Math.sqrt(big), 0]],
      ['sqrt(x)', [0, 2 ** -1073], [2 ** -537, 2 ** -537]],
      ['x / y', [1, -2], [inf, -inf], [0, 0]],
      ['x / y', [inf, NaN], [inf, -inf], [1, 1]],
      ['x / y', [1, 1], [0, 0], [inf, inf]],
      ['x / y', [big, big], [1, 0], [big, big]],
      ['x / y', [3 * 2 ** -1074, 2 ** -1074], [2, -1], [2 ** -1074, 2 ** -1074]],
      ['abs(x)', [NaN, -inf], [inf, 0]],
    ];
    const expressions = [...new Set(cases.map(([text]) => text))];
    const results = await evaluate(
      expressions,
      'complex128',
      cases.map(([, x, , y]) => [x, y ?? [1, 0]]),
    );
    const found = cases.map(([text], i) => results[expressions.indexOf(text)].slice(2 * i, 2 * i + 2));
    expect(
      cases.flatMap((one, i) => (found[i].every((part, p) => isClose(part, one[2][p])) ? [] : [[one, found[i]]])),
    ).toEqual([]);
  });

  test('literals, indices, numbers and variables are doubles, unless they meet an integer', async () => {
    const series =
      'let f = 1.0, p = 1.0, s = 0.0; for (let k = 1; k <= 60; k++) { s += p / f; f *= k; p *= 10; } x = s;';
    const cases = [
      ['x = 3e8 * 3e8 * 3e8', 2.7e25],
      ['(i) => x = 1e19 * i + 1e15 * (i + 9999)', 2e19],
      [series, expect.closeTo(Math.exp(10), 9)],
      ['let f = 1; for (let k = 1; k < 40; k++) f *= 4; x = f * k', 3 * 4 ** 39],
      ['x = k * 6e23', 3 * 6e23],
      ['x = a % 2n + a % 2 ** 32 + k % 0 * 0', NaN],
      ['let count = 0; for (let t = 0; t < n; t++) if (t > 1) count++; b = a + count', 2n ** 60n + 99n],
      ['b = a + n + a % 2 ** 40 + k ** 2', 2n ** 60n + 111n],
    ];
    const [values] = await onRanks(
      on(1),
      async (world, bodies) => {
        const [a, k] = [world.array('int64', [2]).fill(2n ** 60n + 1n), world.array('int32', [2]).fill(3)];
        const values = [];
        for (const body of bodies) {
          const [x, b] = [world.array('float64', [2]), world.array('int64', [2])];
          await forall(body, { x, a, b, k, n: 100 });
          values.push(localOf(body.includes('b =') ? b : x).data[1]);
        }
        return values;
      },
      cases.map(([body]) => body),
    );
    expect(values).toEqual(cases.map(([, value]) => value));
  });

  test('single precision never reaches a subscript, a rounding, a sum or an integer', async () => {
    const [values] = await onRanks(on(1), async (world) => {
      const [p, y, k] = ['float32', 'float32', 'int32'].map((dtype) => world.array(dtype, [1]).fill(() => 300.5));
      const t = new Float64Array(2).fill(7, 1);
      const bodies = [
        'k = (floor(p) * 512 + floor(p + 1)) * 512 + floor(p + 3)',
        'k = p * 1000001',
        'const u = p + 0.499999; y = floor(u)',
        'y = t[p * 2 ** 21 + 1 - p * 2 ** 21]',
        'let s = 2 ** 40; for (let j = 0; j < 100; j++) s += p; y = s - 2 ** 40',
      ];
      const values = [];
      for (const body of bodies) {
        await forall(body, { p, y, k, t });
        values.push(localOf(body.startsWith('k') ? k : y).data[0]);
      }
      return values;
    });
    expect(values).toEqual([78797615, 300500300, 300, 7, 30050]);
  });

  test('a table of unsigned integers is unsigned, and accumulations keep the signs of zero', async () => {
    const top = 2n ** 64n - 1n;
    const results = await onRanks(
      on(2),
      async (world, top) => {
        const [u, least, most] = [BigUint64Array.of(top, 5n), BigUint64Array.of(top - 1n), BigUint64Array.of(7n)];
        const x = world.array('float64', [2]);
        const body = `(i) => {
          x = u[i] / 2; rests += u[i] % 10; above += (u[i] > -1) + (u[i] >= half); owed -= u[i];
          least[0] = min(least[0], u[i]); most[0] = max(most[0], u[i]);
          low = min(low, -i * 0); high = max(high, (i - 1) * 0);
        }`;
        const totals = await forall(body, {
          x,
          u,
          least,
          most,
          half: 2n ** 63n,
          rests: 0,
          above: 0,
          owed: 0,
          low: 0,
          high: -0,
        });
        return [totals, [...(await x.get())], least[0], most[0]];
      },
      top,
    );
    expect(results).toEqual(
      each(2, [{ rests: 10, above: 3, owed: -(2 ** 64), low: -0, high: 0 }, [2 ** 63, 2.5], 5n, top]),
    );
  });

  test('integers are exact in 64 bits, and storing converts as a typed array does', async () => {
    const big = 2n ** 62n + 1n;
    expect(
      await evaluate(['x + y', 'x * y', 'x - 1 < x', 'max(x, x - y) % 10', '-abs(-x)'], 'int64', [[big, 3n]]),
    ).toEqual([[big + 3n], [BigInt.asIntN(64, 3n * big)], [1n], [big % 10n], [-big]]);
    expect(await evaluate(['x * y'], 'int32', [[2 ** 31 - 1, 2 ** 31 - 1]], 'int64')).toEqual([
      [(2n ** 31n - 1n) ** 2n],
    ]);
    const pairs = SAMPLES.map((x) => [x, 0]);
    expect(await evaluate(['x'], 'float64', pairs, 'int32')).toEqual([[...Int32Array.from(SAMPLES)]]);
    expect(await evaluate(['x'], 'float64', pairs, 'float32')).toEqual([[...Float32Array.from(SAMPLES)]]);
  });

  test('arithmetic is in single precision only if every floating array is, and sums never are', async () => {
    const pairs = [[1, 2 ** -30]];
    expect(await evaluate(['x + y - x'], 'float32', pairs)).toEqual([[0]]);
    expect(await evaluate(['x + y - x'], 'float32', pairs, 'float64')).toEqual([[2 ** -30]]);
    const [total] = await onRanks(on(1), (world) =>
      forall('s += x', { s: 0, x: world.array('float32', [100]).fill((i) => (i ? 1 : 2 ** 30)) }),
    );
    expect(total).toEqual({ s: 2 ** 30 + 99 });
  });

  test('variables widen, loops count, and later statements see stored values', async () => {
    const body = `(i) => {
      let z = 0, turns = 0;
      for (let k = n; k > 0; k -= 2) { z += I * k / 2; turns++; }
      for (let a = 0; a <= 2; a++) for (let b = 0; b < a; b++) turns += 100;
      whole = i + 0.75;
      total += z + whole + turns * big;
    }`;
    const results = await onRanks(
      on(2),
      (world, body) => forall(body, { whole: world.array('int32', [3]), total: [1, 0], n: 99, big: -2n }),
      body,
    );
    expect(results).toEqual(each(2, { n: 99, total: [1 + 3 - 3 * 2 * 350, 3 * 1250] }));
  });

  test('long loops follow chains of subscripts across ranks, and scatter there', async () => {
    const n = 50_000;
    const [[chased, counts]] = await onRanks(
      on(2),
      async (world, n) => {
        const next = world
          .template([n], ['cyclic'])
          .array('int32')
          .fill((i) => (7 * i + 1) % n);
        const [y, counts] = [world.array('complex128', [n]), world.array('float32', [5])];
        await forall('(i) => { let at = i; for (let k = 0; k < 3; k++) at = next[at]; y = at; counts[at % 5] += 1; }', {
          next,
          y,
          counts,
        });
        await world.barrier();
        return [await y.get(), await counts.get()];
      },
      n,
    );
    expect([...chased]).toEqual(range(n).flatMap((i) => [(343 * i + 57) % n, 0]));
    expect([...counts]).toEqual(each(5, n / 5));
  });

  manyKernelsTest('the thread count changes no bit', async () => {
    const run = (threads) =>
      onRanks(on(2, threads), async (world) => {
        const u = await world.array('float64', [60, 70, 80], { shadow: [1, 0, 0] }).random({ seed: 1 });
        const [columns, bins] = [world.array('float64', [70, 80]), new Int32Array(9)];
        let total, sums;
        // Other threads help only once they have started.
        for (let round = 0; round < 20; round++) {
          const body = '(i, j, k) => { const d = u[i - 1, j, k + 1] - u; s += d * d; columns[j, k] += d; }';
          total = await forall(body, { u, columns, s: 0 }, { outside: 'periodic' });
          await forall('bins[floor(9 * u)] += 1', { u, bins });
          sums = await u.sum({ axes: [0] });
        }
        await world.barrier();
        return [total, await columns.get(), bins, await sums.get()];
      });
    const one = await run(1);
    expect(await run(3)).toEqual(one);
    expect(one[0][0].s / (60 * 70 * 80)).toBeCloseTo(1 / 6, 2);
  });
});

test('a stencil leaves the deposits that wait in the shadows', async () => {
  const results = await onRanks(2, async (world) => {
    const u = world.array('float64', [4], { shadow: 1, device: 'cpu' }).fill((i) => i + 1);
    u.local.data[world.rank ? 0 : 3] = 10;
    const { s } = await forall('(i) => s += u[i - 1] * u[i + 1]', { u, s: 0 }, { outside: 0 });
    await u.reduceShadow();
    return [s, ...(await u.get())];
  });
  expect(results).toEqual(each(2, [11, 1, 12, 13, 4]));
});

test('an array that is cyclic for a single round meets one in blocks', async () => {
  const results = await onRanks(4, (world) => {
    const cyclic = world
      .template([5], ['cyclic'])
      .array('int32', { shape: [3] })
      .fill((i) => i + 1);
    return forall('s += blocks * cyclic', { blocks: world.array('int32', [3]).fill(10), cyclic, s: 0 });
  });
  expect(results).toEqual(each(4, { s: 60 }));
});

test('overlapping sections are read as they were, and one array may have two names', async () => {
  const [values] = await onRanks(3, async (world) => {
    const a = world.array('int32', [7]).fill((i) => i);
    await forall('later = earlier + earlier[0]', { later: a.slice([1, null]), earlier: a.slice([0, -1]) });
    await forall('b += 1; a *= b', { a, b: a });
    await world.barrier();
    return [...(await a.get())];
  });
  expect(values).toEqual([1, 1, 4, 9, 16, 25, 36]);
});
