// What formulas give, and how they refuse. formulas.slow.test.ts has Python evaluate random ones.
import { expect, test } from 'vitest';
import { forAll } from '../support/draw.js';
import { failure, range } from '../support/model.js';
import { np } from '../support/np.js';
import { each, onRanks } from '../support/ranks.js';
import { templateOf } from './replay.js';

const build = (text: string) => np.expr(...templateOf(text, [np.ones([3, 4]), np.arange(4)]));

test.each([1, 3])('statements through slices, masks and indices, on %i ranks', async (ranks) => {
  const results = await onRanks(ranks, async () => {
    const { exec, expr } = np;
    const [u, v, counts] = await np.evaluate(np.arange(6), np.ones([6]), np.zeros([3]));
    await exec`${u}[1:-1] += 2 * ${u}[:-2]`;
    await exec`${u}, ${v} = ${v}, ${u} + ${v}`;
    await exec`${u}[${v} > 5] = -1`;
    await exec`${u}[[0, 1, 0]] = [7, 8, 9]`;
    await np.addAt(counts, Int32Array.of(2, 0, 2, 2), [1, 2, 3, 4]);
    return [
      await u.toArray(),
      await v.toArray(),
      await counts.toArray(),
      await v.sum({ where: u.lt(0) }),
      await v.slice(await np.argmax(v)).item(),
      await expr`-2 ** 2 + 7 // 2 * ${v}[-1]`,
    ];
  });
  expect(results).toEqual(each(ranks, [[9, 8, 1, -1, -1, -1], [1, 2, 5, 8, 11, 6], [2, 0, 8], 25, 11, 14]));
});

test('only a write that may overlap makes an expression stale, and the error names it', async () => {
  const results = await onRanks(2, async () => {
    const a = await np.ones([4, 4]);
    const [first, second] = [0, 1].map((column) => np.sum(a.slice(null, column)));
    await np.exec`${a}[:, 1] = 5`;
    return [await first, await failure(() => second)];
  });
  expect(results).toEqual(each(2, [4, expect.stringMatching(/StaleError.*exec/s)]));
});

test('a mistake has a caret under it', async () => {
  const [, formula, caret] = (await failure(() => void build('$0 + * $1'))).split('\n');
  expect(formula[caret.indexOf('^')]).toBe('*');
});

test.each([
  ['sun($0)', /Did you mean '?(sum|sin)/],
  ['$0[$0 > 0]', /extract.*where/s],
  ['$0 + $1[:3]', /ShapeError.*\^/s],
  ['$0[3]', /\^/],
  ['($0', /\)/],
  ['$0.constructor', /constructor/],
  [`${'('.repeat(257)}1${')'.repeat(257)}`, /256/],
  [`${'-'.repeat(5000)}1`, /256/],
  [`1${' '.repeat(65_536)}`, /65,536/],
])('refused: %.30s', async (text, message) => {
  expect(await failure(() => void build(text))).toMatch(message);
});

test('a value is never text', async () => {
  expect(await failure(() => void np.expr`1 + ${'2'}`)).toMatch(/ArgumentError/);
});

test('any text gives an expression, or an error of ours', () => {
  const words =
    `$0 $0 $0 $1 $1 ( ) ( ) [ ] [ ] , , : : ... None True . .T .real .sum + - * ** / // @ % < == & | ~ ^ << = += 0 1 -1 2.5 1j
    1e400 0x 1_0 'a' " sum roll reshape where linalg.norm fft.fft concatenate arange axis= int32 pi np. __proto__ # \\ é \n`.split(
      ' ',
    );
  return forAll(20_000, (draw) => {
    const text = range(draw.integer(0, 9))
      .map(() => draw.oneOf(words))
      .join(draw.oneOf(['', ' ']));
    try {
      expect(build(text).shape).toBeInstanceOf(Array);
    } catch (error) {
      expect(error.name, `${text}: ${error.stack}`).toMatch(/^(Argument|Shape|Dtype|Index)Error$/);
    }
  });
});

test('searches and selections of long vectors, with little sent', async () => {
  const [found] = await onRanks(3, async (world) => {
    const n = 300_001;
    const sorted = await np.arange(n).times(2);
    const wanted = await np.expr`arange(${n}) * 7919 % ${2 * n}`;
    const before = world.stats().bytesSent;
    const places = await np.searchsorted(sorted, wanted);
    const sent = world.stats().bytesSent - before;
    const thirds = await np.extract(sorted.mod(3).eq(0), sorted);
    return {
      places: await np.all(places.eq(np.ceil(wanted.div(2)))),
      thirds: await np.all(thirds.eq(np.arange(thirds.size).times(6))),
      count: thirds.size,
      isLittle: sent < 8 * n,
    };
  });
  expect(found).toEqual({ places: true, thirds: true, count: 100_001, isLittle: true });
});
