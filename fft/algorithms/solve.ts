// Picks the algorithm for a problem, and runs its chain on users' arrays.
import type { GlobalArray } from '../../pgas/global-array.js';
import { isComplex, type Dtype } from '../../pgas/layout/dtypes.js';
import { allocateAmong } from '../../pgas/moves/storage.js';
import { operand, type Operand } from '../../pgas/moves/view.js';

import { deviceOf } from '../../src/device/devices.js';
import { overlap } from '../../src/memory/memory.js';
import type { Segment } from '../../src/memory/segment.js';
import { checkChoice } from '../../src/support/checks.js';
import { ArgumentError, DtypeError, ShapeError } from '../../src/support/errors.js';
import { show } from '../../src/support/format.js';
import { product } from '../../src/support/lists.js';
import type { Chain } from '../steps/chain.js';
import { isCyclic, solveCyclic } from './cyclic.js';

import { solvePadded } from './padded.js';
import { solvePencils } from './pencils.js';
import type { Decomposition, Problem, Solution } from './problem.js';
import type { Context, Timings } from '../steps/step.js';
import { solveVector } from './vector.js';

export function checkWhole(call: string, x: GlobalArray): void {
  if (x?.array !== x || !x)
    throw new ArgumentError(
      `${call} needs a whole global array, not ${show(x)}. Copy a section into an array with gmove; for a typed array use planLocalFft.`,
    );
  x.storage.check(call);
}

export function checkReal(call: string, { dtype }: { dtype: Dtype }): void {
  if (isComplex(dtype))
    throw new DtypeError(
      `${call}: this transform needs a real array, not ${dtype}. Use float64 or float32, or the complex transform.`,
    );
}

export function checkDecomposition(decomposition: Decomposition): void {
  if (!Array.isArray(decomposition))
    checkChoice('The decomposition, unless it is the shape of a grid,', decomposition, [
      'auto',
      'slab',
      'pencil',
      'volumetric',
      'cyclic',
    ]);
}

export function solve(problem: Problem): Solution {
  const { input, decomposition, transform } = problem;

  checkDecomposition(decomposition);
  if (problem.padded) return solvePadded(problem);
  if (
    typeof decomposition !== 'string' &&
    (!decomposition.every((side) => Number.isInteger(side) && side > 0) ||
      product(decomposition) !== input.members.length)
  ) {
    throw new ShapeError(
      `The decomposition ${show(decomposition)} is not a grid of the team's ${input.members.length} ranks. Give sides whose product is ${input.members.length}.`,
    );
  }
  const spread = transform.axes.some((axis) => input.ranksAlong(axis) > 1);
  const wantsCyclic =
    decomposition === 'cyclic' || decomposition === 'volumetric' || (decomposition === 'auto' && isCyclic(problem));
  return (
    (spread && wantsCyclic && solveCyclic(problem)) ||
    (spread && input.shape.length === 1 ? solveVector : solvePencils)(problem)
  );
}

/** Steps work on packed memory, so an array with shadows goes through a copy without them. */
export async function runChain(
  context: Context,
  chain: Chain,
  y: Operand,
  x: Operand,
  destroyInput: boolean,
): Promise<Timings> {
  const started = performance.now();
  const copies: Segment[] = [];
  const standIn = ({ layout }: Operand): Operand => {
    const packed = layout.packed();
    copies.push(allocateAmong(context.call.team, packed.ownBytes, deviceOf(x.memory)));
    return operand(packed, copies[copies.length - 1]);
  };
  const inPlace = x.memory === y.memory;
  const from = x.layout.hasShadows || (!inPlace && overlap(x.memory, y.memory)) ? standIn(x) : undefined;
  const to = y.layout.hasShadows ? (inPlace ? from : standIn(y)) : undefined;
  if (from && !context.call.agreed) await context.call.combine();
  if (from) await context.move(from, x);
  await chain.run(context, (to ?? y).memory, (from ?? x).memory, destroyInput || !!from);
  if (to) await context.move(y, to);
  for (const copy of copies) copy.release();
  return { ...context.timings, total: (performance.now() - started) / 1000 };
}
