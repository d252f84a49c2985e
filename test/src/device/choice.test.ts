import { expect, test } from 'vitest';
import { sharersOf } from '../../../src/device/opencl/choice.js';

test("a GPU's sharers are the ranks that take the one with its UUID", () => {
  const sharers = (visible, own = ['a', 'b']) =>
    visible.map((seen, index) => sharersOf({ index, visible }, seen.length ? seen : own));
  expect(sharers([['a'], ['b'], ['c'], ['a']])).toEqual([2, 1, 1, 2]);
  expect(
    sharers([
      ['a', 'b'],
      ['a', 'b'],
      ['a', 'b'],
    ]),
  ).toEqual([2, 1, 2]);
  expect(sharers([[], [], []])).toEqual([2, 1, 2]);
});
