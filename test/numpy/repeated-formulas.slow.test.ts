// A statement that is reached often fills a kept recording. Each case here runs both so and with a text that is new each time.
import { expect, test } from 'vitest';
import { failure } from '../support/model.js';
import { np } from '../support/np.js';
import { each, onRanks, SOCKETS } from '../support/ranks.js';
import { templateOf } from './replay.js';

// $0 and $1 are 20×20 arrays or sections, $2 and $3 vectors of 20, $4 to $6 integers, and $7 is any number.
const REPLAYED = [
  '$0[$4, $5] += $0[$4, $5 - 1]',
  '$0[$4, $5] -= $0[$4, :$5] @ $1[$5, :$5] / 64',
  '$0[$4:, $4] = $1[:, $4] @ $1[:, $4:] / 99.0',
  '$2[$4:$5] = $7 * $3[$4:$5] + $0[$6, $4:$5] / 2',
  '$2[:$4] = 0.5 * $7 / 3 * ($3[:$5 % 2 + $4] - $2[:$4])',
  '$0[:$4, :$5] = $1[$6, :$5]',
  '$2[$4] = sqrt(abs(sum($0[:$5, $6] * $3[:$5])))',
  '$2[$4] = max($1[$5:, $6])',
  '$2[$4] = mean($1[:$5 % 2 + 2, $6])',
  '$2[1:] = where($3[:-1] < $7, $2[:-1], -$3[1:])',
  '$2[$4] = $3[$5] ** ($6 % 2 + 2) / 9',
];
const BUILT_EACH_TIME = ['$2[$4] = $3[$6] + $3[:$5].shape[0]', '$2[::2] = $3[$4]', '$0[$4] *= 1j ** 4 == 1'];
// Counting nodes cannot tell how these run: the first reads no section, and a flip of under two elements is no flip.
const RUN_EITHER_WAY = ['$0[$4] = $7', '$2[:$4] = flip($3[:$4])'];
const TEXTS = [...REPLAYED, ...BUILT_EACH_TIME, ...RUN_EITHER_WAY];

const JOBS = [{ ranks: 1 }, { ranks: 3 }, { ranks: 2, env: SOCKETS }];

test.each(JOBS)('a repeated statement does what a new one does, errors included: %j', async (job) => {
  const results = await onRanks(
    job,
    async (world, texts) => {
      let state = 1;
      const pick = (list) => list[(state = (state * 48271) % 2147483647) % list.length];
      const integers = [0, 1, 2, 3, 5, 8, 13, 17, 18, 19, 19, 20, -1, -7, -21];
      const numbers = [0, -0, 1, 2, 0.5, -1.25, 0.75];
      const inputs = () =>
        np.evaluate(...[[20, 20], [21, 40], [20], [20]].map((shape, seed) => np.random.uniform(shape, { seed })));
      const found = [];
      for (const text of texts) {
        const sets = [await inputs(), await inputs()];
        const section = Object.getPrototypeOf(sets[0][0].slice());
        const { toNode } = section;
        let [nodes, replays, differences] = [0, 0, 0];
        section.toNode = function () {
          return (nodes++, toNode.call(this));
        };
        const kept = Object.freeze(templateOf(text, [])[0]);
        for (let turn = 0; turn < 400; turn++) {
          const plain = [pick(integers), pick(integers), pick(integers), pick(numbers)];
          const choice = pick([0, 0, 0, 0, 0, 1, 2]);
          const outcomes = [];
          for (const [which, [a, b, u, v]] of sets.entries()) {
            const second = [b.slice([1, 21], [3, 23]), b.slice([0, 20], [39, 0, -2]), a][choice];
            const [fresh, ...values] = templateOf(text, [a, second, u, choice === 2 ? u : v, ...plain]);
            // Ranks compare their recordings, so rank 1 builds its graph where the others do not.
            const strings = which === 0 && world.rank !== 1 ? kept : [...fresh];
            const before = nodes;
            outcomes.push(await np.exec(strings, ...values).catch((error) => error.message));
            if (which === 0 && nodes === before && !outcomes[0]) replays++;
          }
          if (outcomes[0] !== outcomes[1]) differences++;
        }
        section.toNode = toNode;
        const [ours, theirs] = [await contents(sets[0]), await contents(sets[1])];
        found.push({ text, differences, areEqual: ours === theirs, isReplayed: replays > 20 });
      }
      async function contents(arrays) {
        return JSON.stringify(await Promise.all(arrays.map((array) => array.toArray())));
      }
      return found;
    },
    TEXTS,
  );
  const expected = (text) => ({ text, differences: 0, areEqual: true, isReplayed: expect.any(Boolean) });
  for (const found of results) expect(found).toEqual(TEXTS.map(expected));
  if (job.ranks > 1) return;
  const replayed = results[0].filter(({ text, isReplayed }) => isReplayed && !RUN_EITHER_WAY.includes(text));
  expect(replayed.map(({ text }) => text)).toEqual(REPLAYED);
});

test.each([1, 2])('a repeated statement makes stale only what it overlaps, on %i ranks', async (ranks) => {
  const results = await onRanks(ranks, async () => {
    const u = await np.zeros([8]);
    const raise = (i) => np.exec`${u}[${i}] += 1`;
    for (let turn = 0; turn < 300; turn++) await raise(0);
    const [apart, overlapped] = [u.slice([0, 2]).plus(1), u.slice([2, 4]).plus(1)];
    await raise(3);
    const stale = await failure(() => np.sum(overlapped));
    const sum = await np.sum(apart);
    u.free();
    return [sum, stale, await failure(() => raise(0))];
  });
  expect(results).toEqual(
    each(ranks, [
      302,
      expect.stringMatching(/StaleError.*written by exec at \[3\]/),
      expect.stringMatching(/was freed/),
    ]),
  );
});
