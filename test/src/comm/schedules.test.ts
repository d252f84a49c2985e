import { predictExchange } from 'panarray';
import { expect, test } from 'vitest';
import { direct, doubling, edelmanTable, hypercube, rankGrid, twoStage } from '../../../src/comm/exchange/schedules.js';
import { range } from '../../support/model.js';

/** Plays a schedule on paper, and returns the sources of what each rank ends with. */
function play(size, schedule) {
  const steps = range(size).map((rank) => schedule(size, rank));
  const holder = range(size).map((source) => Array(size).fill(source));
  steps[0].forEach((_, step) => {
    const hops = range(size).flatMap((rank) => steps[rank][step].map((hop) => ({ ...hop, rank })));
    expect(hops.every(({ rank, to }) => steps[to][step].some(({ from }) => from === rank))).toBe(true);
    expect(hops.every(({ rank, blocks }) => blocks.every(([s, d]) => holder[s][d] === rank))).toBe(true);
    for (const { to, blocks } of hops) for (const [s, d] of blocks) holder[s][d] = to;
  });
  return holder;
}

test.each([
  ['direct', (size, rank) => direct(size, rank, 3), range(20)],
  ['two-stage', twoStage, range(37)],
  [
    'two-stage by hosts',
    (size, rank) =>
      twoStage(
        size,
        rank,
        rankGrid(
          size,
          range(size).map((r) => `h${r % 3}`),
        ),
      ),
    range(20),
  ],
  ['doubling', doubling, range(20)],
  ['hypercube', hypercube, [0, 1, 3, 7, 15, 31, 63]],
])('%s delivers every block', (_, schedule, sizes) => {
  for (const size of sizes.map((n) => n + 1)) expect(play(size, schedule)).toEqual(Array(size).fill(range(size)));
});

test('direct has k partners a step, and two-stage a + b − 2 messages', () => {
  expect(direct(8, 2, 3).map((step) => step.length)).toEqual([3, 3, 1]);
  expect([16, 12, 82944].map((size) => twoStage(size, 5).flat().length)).toEqual([6, 5, 574]);
});

test('the first stage stays within a host', () => {
  const hosts = range(12).map((rank) => `host${rank % 4}`);
  expect(twoStage(12, 5, rankGrid(12, hosts))[0].map(({ to }) => to)).toEqual([9, 1]);
});

test("Edelman's tables, and his 2^(d−1) steps", () => {
  const table = (d) => edelmanTable(d).map((row) => row.map((x) => x.toString(2).padStart(d, '0')).join(' '));
  expect(table(3)).toEqual(['011 110 100', '001 111 110', '111 010 101', '101 011 111']);
  expect(table(4)).toEqual([
    '0011 0110 1100 1000',
    '0001 0111 1110 1010',
    '0111 0010 1101 1100',
    '0101 0011 1111 1110',
    '1011 1110 0100 1001',
    '1001 1111 0110 1011',
    '1111 1010 0101 1101',
    '1101 1011 0111 1111',
  ]);
  expect([0, 8, 15].map((step) => table(5)[step])).toEqual([
    '00011 00110 01100 11000 10000',
    '10011 10110 11100 01000 10001',
    '11101 11011 10111 01111 11111',
  ]);
  for (let d = 1; d <= 8; d++) expect(hypercube(2 ** d, 1).length).toBe(2 ** (d - 1));
});

test('the cost model counts steps, messages and bytes, up to 82,944 ranks', () => {
  const network = { latency: 1e-5, overhead: 1e-6, bandwidth: 1e9 };
  expect(predictExchange('direct', 82944, 1000, network)).toBeCloseTo(1e-5 + 82943 * 2e-6, 12);
  expect(predictExchange('two-stage', 82944, 0, network)).toBeCloseTo(2e-5 + 574 * 5e-6, 12);
  expect(predictExchange('hypercube', 16, 0, network)).toBeCloseTo(8 * (1e-5 + 4 * 5e-6), 12);
  expect(() => predictExchange('direct', 2 ** 30, 1, network)).toThrow(/number of ranks/);
});
