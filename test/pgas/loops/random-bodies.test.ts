import { forall, gmove } from 'panarray';
import { expect, test } from 'vitest';
import { ON_GPU } from '../../support/devices.js';
import { RandomLoop } from '../../support/bodies.js';
import { forAll } from '../../support/draw.js';
import { ELEMENTS, RandomFormulas } from '../../support/formulas.js';
import { localOf } from '../../support/local.js';
import { arrayOf, failure, packed, unpacked } from '../../support/model.js';
import { each, onRanks } from '../../support/ranks.js';

/** Each operand's values after the loop, or its error. With `mixed`, the ranks differ in their renderers. */
async function runOnRanks(world, body, described, options, renderer) {
  process.env.PANARRAY_LOOPS = renderer === 'mixed' ? ['c', 'vector', 'js'][world.rank % 3] : renderer;
  const operands = {};
  for (const [name, { number, table, dtype, layout, entries, before }] of Object.entries<never>(described)) {
    if (number || table) operands[name] = number ? before[0] : packed(table, before);
    else await gmove((operands[name] = arrayOf(world, dtype, layout).slice(...(entries ?? []))), packed(dtype, before));
    if (dtype && !entries) operands[name] = operands[name].array;
  }
  let totals;
  const error = await failure(async () => (totals = await forall(body, operands, { ...options, on: operands['a0'] })));
  delete process.env.PANARRAY_LOOPS;
  if (!totals) return error.replace(/:[^]*/, '');
  const after = {};
  for (const [name, { number, table, dtype, before }] of Object.entries<never>(described)) {
    const data = table ? operands[name] : packed(dtype ?? 'float64', number ? [totals[name]] : before);
    if (dtype) await gmove(data, operands[name]);
    after[name] = unpacked(dtype ?? table ?? 'float64', data).map((value) => value + 0);
    operands[name].array?.free();
  }
  return after;
}

const ON_PROCESSORS = [
  ['c', 40, [1, 2, 2, 3]],
  ['vector', 100, [1, 1, 2, 3, 4, 5]],
  ['js', 30, [2, 3, 4, 5]],
  ['mixed', 4, [3]],
];

test.each(ON_GPU ? [['a GPU', 120, [1, 2, 3]]] : ON_PROCESSORS)(
  'random bodies give what a serial evaluation does (%s)',
  (renderer, runs, rankCounts) =>
    forAll(runs, async (draw) => {
      const ranks = draw.oneOf(rankCounts);
      const { body, operands, options, strays } = new RandomLoop(draw, ranks);
      const after = Object.entries<never>(operands).map(([name, { after }]) => [
        name,
        (after as number[]).map((value) => value + 0),
      ]);
      const results = await onRanks(ranks, runOnRanks, body, operands, options, renderer);
      expect(results, `${ranks} ranks: ${body} ${JSON.stringify(options)}`).toEqual(
        each(ranks, strays ? 'ShapeError' : Object.fromEntries(after)),
      );
    }),
);

test.each(
  ON_GPU
    ? [['a GPU', 16]]
    : [
        ['c', 20],
        ['vector', 30],
        ['js', 20],
      ],
)('random arithmetic on large, tiny and special values is that of JavaScript (%s)', (renderer, runs) =>
  forAll(runs, async (draw) => {
    const { arrays, numbers, results } = new RandomFormulas(draw, 25);
    const [computed] = await onRanks(
      { ranks: 1, env: ON_GPU ? {} : { PANARRAY_LOOPS: renderer } },
      async (world, arrays, numbers, results, length) => {
        const inputs = Object.entries(arrays).map(([name, [dtype, values]]) => [
          name,
          world.array(dtype, [length]).fill((i) => values[i]),
        ]);
        const outputs = results.map(({ dtype }, number) => [`r${number}`, world.array(dtype, [length])]);
        await forall(`(i) => { ${results.map(({ text }) => text).join('\n')} }`, {
          ...numbers,
          ...Object.fromEntries([...inputs, ...outputs]),
        });
        return outputs.map(([, output]) => [...localOf(output).data]);
      },
      arrays,
      numbers,
      results,
      ELEMENTS,
    );
    for (const [number, { text, values }] of results.entries())
      expect(
        computed[number],
        `${text} with ${Object.entries(numbers).filter(([name]) => new RegExp(`${name}\\b`).test(text))}`,
      ).toEqual(values);
  }),
);
