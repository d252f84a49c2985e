// A transform as a node of an expression. A permutation on either side of it becomes its strides.
import { type Node, type Pass, type Planner, type Wanted, withHalfAxis } from '../../pgas/graph/node.js';
import { passNode } from '../../pgas/graph/primitives.js';
import { beforePermuting, permutedNode } from '../../pgas/graph/views.js';
import { Layout } from '../../pgas/layout/layout.js';
import type { Team } from '../../pgas/team.js';
import type { Device } from '../../src/device/device.js';
import { sameList } from '../../src/support/lists.js';
import { Chain } from '../steps/chain.js';
import { packingTerms, withPacking } from '../steps/fused-packing.js';
import { halfAxisAfter } from '../local/transform.js';
import { cachedPlan, heldBytes } from './plan-cache.js';
import { outputOf, type Problem, sideOf } from '../algorithms/problem.js';
import { solve } from '../algorithms/solve.js';
import { Context, type Step } from '../steps/step.js';
import { exchange } from '../steps/steps.js';
import { transformStep } from '../steps/transform-step.js';
import { withDefaults } from '../tuner/tuning.js';

type Request = Pick<Problem, 'transform' | 'inverse' | 'decomposition'>;

const inverseOf = (axes: readonly number[]): number[] => axes.map((_, axis) => axes.indexOf(axis));
const permutedLayout = ({ dtype, ranks, grid, axes }: Layout, permutation: readonly number[]): Layout =>
  new Layout(
    dtype,
    ranks,
    grid,
    permutation.map((axis) => axes[axis]),
  );

/** All but the lines along the first axis can be transformed band by band. */
function withFirstAxisApart(step: Step): Step[] {
  const { from, to, work } = step;
  if (!work || work.twiddle || work.lines.length < 2 || work.lines.at(-1)?.axis !== 0) return [step];
  return [
    transformStep(from, to, { lines: work.lines.slice(0, -1) }),
    transformStep(to, to, { ...work, lines: work.lines.slice(-1) }),
  ];
}

function stepsOf(
  problem: Problem,
  { permutation, layout }: Wanted,
): { steps: Step[]; output: Layout; isPermuted?: boolean } {
  const solution = solve(problem);
  const steps = solution.steps.flatMap(withFirstAxisApart);
  const natural = outputOf(solution);
  const last = steps[steps.length - 1];
  const order = permutation ?? [...natural.shape.keys()];
  const isPermuted = !!permutation;
  const output = permutedLayout(natural, order);
  if (
    layout?.dtype === output.dtype &&
    !layout.sameAs(output) &&
    last.to === natural &&
    (last.reordered || !permutation)
  )
    return {
      steps: [...steps, exchange(natural, permutedLayout(layout, inverseOf(order)).inOrder(order))],
      output: layout,
      isPermuted,
    };
  if (!permutation || !last.reordered || last.to !== natural) return { steps, output: natural };
  return { steps: steps.with(-1, last.reordered(last.from, natural.inOrder(order))), output, isPermuted };
}

function passOf(problem: Problem, team: Team, device: Device, wanted: Wanted): Pass {
  const { input, transform, inverse, decomposition } = problem;
  const { output, isPermuted } = stepsOf(problem, wanted);
  const tuning = withDefaults(team, output);
  const makeChain = (): Chain =>
    new Chain(withPacking(stepsOf(problem, wanted).steps, packingTerms(team, tuning, false, device)));
  const key = JSON.stringify([
    device.name,
    input.key,
    transform,
    inverse,
    decomposition,
    wanted.permutation,
    wanted.layout?.key,
  ]);
  const bytes = heldBytes(input, transform);
  const { steps } = makeChain();
  // Some algorithms see their memory under other shapes.
  const { from } = steps[0];
  const { to } = steps[steps.length - 1];
  const first = sameList(from.shape, input.shape) ? steps[0].takesLoops : undefined;
  const last = sameList(
    to.order.map((axis) => to.shape[axis]),
    output.shape,
  )
    ? steps.at(-1)?.takesLoops
    : undefined;
  const bands = {
    before: !!first?.before,
    after: !!last?.after,
    fewestRows: Math.max(first?.before ? first.fewestRows : 1, last?.after ? last.fewestRows : 1),
  };
  return {
    inputs: [input],
    output,
    isPermuted,
    bands,
    async run(call, y, [x], [isSpent], beside) {
      const chain = cachedPlan(team, key, bytes, makeChain);
      await chain.run(new Context(call, tuning), y.memory, x.memory, isSpent, beside).finally(() => chain.trim());
    },
    describe: () => steps.map((step) => step.describe(tuning, device)),
  };
}

const transformPlanner =
  (request: Request): Planner =>
  ([input], team, device, wanted) =>
    passOf({ input: input.packed(), ...request }, team as Team, device, wanted);

/** `x` holds floating numbers. */
export function transformNode(call: string, x: Node, { transform: given, inverse, decomposition }: Request): Node {
  const [inner, axes] = beforePermuting(x);
  const transform = {
    ...given,
    axes: given.axes.map((axis) => axes[axis]),
    shape: inverseOf(axes).map((axis) => given.shape[axis]),
    trig: given.trig && Object.fromEntries(given.axes.map((axis) => [axes[axis], given.trig?.[axis]])),
  };
  const request = { transform, inverse, decomposition };
  const { dtype, shape } = sideOf({ input: inner, transform }, !inverse);
  const node = passNode(call, dtype, shape, [inner], transformPlanner(request), JSON.stringify(request), {
    runsAlone: decomposition === 'auto',
  });
  return permutedNode(withHalfAxis(node, halfAxisAfter(transform, inverse, inner.halfAxis)), axes);
}
