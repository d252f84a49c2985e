// Seeded random arithmetic on large, tiny and special values, as text for forall and as JavaScript's own numbers and bigints.
import type { Draw } from './draw.js';

const DOUBLES = [
  0,
  -0,
  0.5,
  -1,
  3,
  -7,
  0.1,
  1e-320,
  -1e-200,
  2 ** 31,
  2 ** 53,
  -3e18,
  1e19,
  1e300,
  Infinity,
  -Infinity,
  NaN,
];
const WHOLES = [0, 1, -1, 2, 7, -12, 3e8, -(2 ** 31), 1e15, 2 ** 53 - 1, 4e18];
const LONGS = [0n, 1n, -1n, 5n, -(2n ** 31n), 2n ** 53n + 1n, 1700000000000000001n, 2n ** 63n - 1n, -(2n ** 63n)];
const INTS = [0, 1, -1, 6, -100, 2 ** 31 - 1, -(2 ** 31)];
export const ELEMENTS = 40;

/** The value of an integer piece is a bigint, or NaN after a remainder by 0. */
type Piece = { text: string; value: (i: number) => number | bigint };

const inDoubles = (text: string) => new Function('a', 'b', `with (Math) return Number(${text})`);
const substituted = (form: string, a: Piece, b: Piece) =>
  `(${form.replace(/\b[ab]\b/g, (name) => (name === 'a' ? a : b).text)})`;
const COMPARISONS = ['a < b', 'a >= b', 'a === b', 'a !== b'];
const ON_NUMBERS = [
  ...[
    'a + b',
    'a - b',
    'a * b',
    'a * b',
    'a / b',
    'a % b',
    'a % b',
    '- a',
    'a || b',
    'a && b',
    'a ? b : 1',
    ...COMPARISONS,
  ],
  ...['min(a, b)', 'max(a, b)', 'abs(a)', 'sign(a)', 'floor(a)', 'round(a)', 'trunc(a)', 'imul(a / 1, b / 1)'],
];
const ON_INTEGERS = {
  'a + b': (a, b) => a + b,
  'a - b': (a, b) => a - b,
  'a * b': (a, b) => a * b,
  'a % b': (a, b) => (b ? a % b : NaN),
  'min(a, b)': (a, b) => (a < b ? a : b),
  'max(a, b)': (a, b) => (a > b ? a : b),
  'abs(a) + b': (a, b) => (a < 0 ? -a : a) + b,
};

export class RandomFormulas {
  /** The arrays' types and values, and the other operands. */
  readonly arrays: Record<string, [dtype: string, values: (number | bigint)[]]> = {};
  readonly numbers: Record<string, number | bigint> = {};
  /** Each result's statements, its type, and its values. */
  readonly results: { text: string; dtype: string; values: (number | bigint)[] }[] = [];

  constructor(
    private readonly draw: Draw,
    count: number,
  ) {
    const sources = {
      x: ['float64', DOUBLES],
      y: ['float64', DOUBLES],
      p: ['float32', DOUBLES.map(Math.fround)],
      k: ['int32', INTS],
      m: ['int64', LONGS],
      n: ['int64', LONGS],
    };
    for (const [name, [dtype, values]] of Object.entries<never>(sources))
      this.arrays[name] = [dtype, Array.from({ length: ELEMENTS }, () => draw.oneOf(values))];
    for (let number = 0; number < count; number++) this.results.push(this.result(`r${number}`));
  }

  private element(...names: string[]): Piece {
    const name = this.draw.oneOf(names);
    return { text: name, value: (i) => this.arrays[name][1][i] };
  }

  /** A literal or an operand. */
  private given(value: number | bigint): Piece {
    const name = `c${Object.keys(this.numbers).length}`;
    if (this.draw.flag()) return ((this.numbers[name] = value), { text: name, value: () => value });
    return {
      text: `(${Object.is(value, -0) ? '-0' : value}${typeof value === 'bigint' ? 'n' : ''})`,
      value: () => value,
    };
  }

  private whole(): Piece {
    return this.draw.integer(0, 2) ? this.given(this.draw.oneOf(WHOLES)) : { text: 'i', value: (i) => i };
  }

  private number(depth: number): Piece {
    const { draw } = this;
    const kind = draw.oneOf(
      depth > 0
        ? ['formula', 'formula', 'formula', 'formula', 'of integers']
        : ['whole', 'whole', 'whole', 'given', 'element'],
    );
    if (kind === 'whole') return this.whole();
    if (kind === 'given') return this.given(draw.oneOf(DOUBLES));
    if (kind === 'element') return this.element('x', 'y', 'p');
    const isExact = kind === 'of integers';
    const [a, b] = isExact
      ? [this.integer(depth - 1), this.integer(depth - 1)]
      : [this.number(depth - 1), this.number(draw.integer(0, depth - 1))];
    const form = draw.oneOf(isExact ? ['a / b', ...COMPARISONS] : ON_NUMBERS);
    const [compute, as] = [inDoubles(form), form === 'a / b' ? Number : (value) => value];
    return {
      text: substituted(form, a, b),
      value: (i) =>
        form.includes('==') && [a, b].some((one) => Number.isNaN(one.value(i)))
          ? Number(form.includes('!'))
          : compute(as(a.value(i)), as(b.value(i))),
    };
  }

  private integer(depth: number): Piece {
    const { draw } = this;
    if (depth === 0) {
      const { text, value } = draw.integer(0, 4) ? this.element('k', 'k', 'm', 'n') : this.given(draw.oneOf(LONGS));
      return { text, value: (i) => BigInt(value(i)) };
    }
    const form = draw.oneOf(Object.keys(ON_INTEGERS));
    const pair = [this.integer(depth - 1), draw.flag() ? this.whole() : this.integer(draw.integer(0, depth - 1))];
    const [a, b] = draw.flag() || form.startsWith('abs') ? pair : pair.reverse();
    const value = (i) => {
      const given = [a.value(i), b.value(i)];
      const result = given.some(Number.isNaN) ? NaN : ON_INTEGERS[form](...given.map(BigInt));
      return Number.isNaN(result) ? NaN : BigInt.asIntN(64, result);
    };
    return { text: substituted(form, a, b), value };
  }

  /** A formula, or a variable that a loop adds one to or multiplies by one. */
  private result(name: string) {
    const { draw } = this;
    const isExact = draw.flag();
    const [first, step] = [draw.integer(0, 3), draw.integer(0, 1)].map((depth) =>
      isExact ? this.integer(depth) : this.number(depth),
    );
    const [turns, operator] = [draw.oneOf([0, 0, 0, 3, 40]), draw.oneOf(['+', '-', '*'])];
    const dtype = isExact && draw.flag() ? 'int64' : 'float64';
    const values = Array.from({ length: ELEMENTS }, (_, i) => {
      let value = first.value(i);
      for (let turn = 0; turn < turns; turn++) {
        value = [value, step.value(i)].some(Number.isNaN) ? NaN : ON_INTEGERS[`a ${operator} b`](value, step.value(i));
        if (typeof value === 'bigint') value = BigInt.asIntN(64, value);
      }
      return dtype === 'int64' ? value || 0n : Number(value);
    });
    const loop = `{ let v = ${first.text}; for (let t = 0; t < ${turns}; t++) v ${operator}= ${step.text}; ${name} = v; }`;
    return { text: turns ? loop : `${name} = ${first.text};`, dtype, values };
  }
}
