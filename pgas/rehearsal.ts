// V8 compiles a function for the branches and the kinds of object that it has seen, and throws that code away at the first
// other one. Each new kind of statement would so cost tens of milliseconds, in which all ranks wait. So a program that
// proves to make many statements first shows V8 one of each kind, on a small array of this rank's own.
import { times } from '../src/support/lists.js';
import type { GlobalArray } from './global-array.js';
import { iota } from './graph/maps.js';
import { reducedNode } from './graph/primitives.js';
import { insertAxes } from './graph/views.js';
import type { Team } from './team.js';
import { assignAll, type Expression, expressionOf, type Tensor } from './tensor.js';

const PASSES = 3;

function statementsOn(m: GlobalArray): PromiseLike<unknown>[] {
  const greatest = (x: Tensor, axes: number[]): Expression => expressionOf(reducedNode('max', 'max', x.toNode(), axes));
  const column = m.slice([0, 4], 1);
  const block = m.slice([1, null], [0, -1, 2]);
  const index = expressionOf<Expression>(iota(4));
  const pairs = [column, m.slice(null, 2)].map((target) => [target, m.slice(0).minus(0.25)] as const);
  return [
    m.slice(1).assign(m.slice(2).times(0.5).plus(m.permute().slice(3))),
    block.assign(block.minus(m.slice(null, 0).slice([1, 2])).div(2n)),
    assignAll('assign', pairs),
    m.assign(m.times(1.5).plus(expressionOf<Expression>(insertAxes(column.toNode(), [1])))),
    m.slice(0, 0).assign(0),
    greatest(column, [0]),
    greatest(m.times(index.plus(1)).slice([null, -1]), [1]).then((made: GlobalArray) => made.free()),
  ];
}

export async function rehearse(world: Team): Promise<void> {
  const { stats, rank } = world.runtime;
  const { plansBuilt, teamsCreated } = stats;
  const m = world.teamOf([rank]).array('float64', [4, 4], { device: 'cpu' });
  const running = times(PASSES, () => statementsOn(m).map((statement) => statement.then(() => {})));
  Object.assign(stats, { plansBuilt, teamsCreated });
  m.free();
  // One fails only if the job has, or its call is aborted. The program's own collectives must then report that.
  const outcomes = await Promise.allSettled(running.flat());
  if (outcomes.some(({ status }) => status === 'rejected')) world.runtime.aborting.failAnother();
}
