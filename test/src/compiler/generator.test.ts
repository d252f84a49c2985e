import { expect, test } from 'vitest';
import { fmaRadix8 } from '../../../src/compiler/dft.js';
import { integerArguments, load, loadSplat, record } from '../../../src/compiler/ir.js';

test('radix 8 is 66 multiply-adds and 14 twiddle loads, and no other arithmetic', () => {
  const { body } = record('f64', 32, true, () => {
    const [data, table] = integerArguments(2);
    const input = (j) => ({ re: load(data, 64 * j), im: load(data, 64 * j + 32) });
    fmaRadix8(
      input,
      (i) => loadSplat(table, 8 * i),
      () => {},
    );
  });
  const count = (...ops) => body.filter(({ op }) => ops.includes(op)).length;
  expect([count('fma', 'fnma', 'fms'), count('loadSplat'), count('load'), count('add', 'sub', 'mul', 'neg')]).toEqual([
    66, 14, 16, 0,
  ]);
});
