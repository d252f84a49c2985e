// Products of floating matrices, as nodes of an expression. A transposed factor is read where it lies.
import type { Call } from '../src/comm/call.js';
import type { Communicator } from '../src/comm/communicator.js';
import { multiplyAdd } from '../src/device/access.js';
import { deviceOf } from '../src/device/devices.js';
import type { Matrix } from '../src/device/matrix.js';
import { product } from '../src/support/lists.js';
import type { Node, Pass, Planner } from '../pgas/graph/node.js';
import { followOwners } from '../pgas/graph/owners.js';
import { passNode } from '../pgas/graph/primitives.js';
import { beforePermuting } from '../pgas/graph/views.js';
import type { Dtype } from '../pgas/layout/dtypes.js';
import type { Layout, Ranks } from '../pgas/layout/layout.js';
import { wholeOf } from '../pgas/layout/place.js';
import { permutePlace, slicePlace } from '../pgas/layout/slicing.js';
import { blockLayout, layoutOf } from '../pgas/layout/templates.js';
import { fillPart } from '../pgas/loops/elements.js';
import { move } from '../pgas/moves/move.js';
import { allocateAmong } from '../pgas/moves/storage.js';
import { operand, type Operand } from '../pgas/moves/view.js';
import { matrixIn } from './operands.js';
import { addProduct } from './summa.js';

/** A matrix goes on the most even grid, unless it is too thin for that. */
export function productLayout(team: Ranks, dtype: Dtype, shape: readonly number[]): Layout {
  if (shape.length === 2 && Math.min(...shape) >= 16 * Math.sqrt(team.members.length))
    return layoutOf(team, dtype, shape, ['block', 'block']);
  return blockLayout(team, dtype, shape, shape[1] > shape[0] ? 1 : 0);
}

/** Each rank multiplies its own stretch of the inner axis, and the products are added up. */
async function addPartialProducts(call: Call, c: Operand, factors: Matrix[]): Promise<void> {
  const team = call.team as Communicator;
  const { dtype, shape } = c.layout;
  const layout = blockLayout(team, dtype, [team.size, ...shape]);
  const memory = allocateAmong(team, layout.ownBytes, deviceOf(c.memory));
  fillPart(layout, memory, 0);
  multiplyAdd(matrixIn(layout, memory, { rows: 1, columns: 2 }), factors[0], factors[1], [1, 0]);
  for (let rank = 0; rank < team.size; rank++)
    await move(call, c, operand(layout, memory, slicePlace(wholeOf(layout), [rank])), { update: 'sum' });
  memory.release();
}

/** Each factor is its input with the axes in its order. */
function productPlanner(orders: (readonly number[])[]): Planner {
  const [leftAxes, rightAxes] = orders;
  return (owners, team) => {
    const [{ dtype }] = owners;
    const shape = [owners[0].shape[leftAxes[0]], owners[1].shape[rightAxes[1]]];
    const depth = owners[1].shape[rightAxes[0]];
    const isDeep =
      team.size > 1 &&
      product(shape) * team.size <= depth * Math.min(...shape) &&
      owners[0].ranksAlong(leftAxes[1]) * owners[1].ranksAlong(rightAxes[0]) > 1;
    const inputs = isDeep
      ? [leftAxes[1], rightAxes[0]].map((inner, i) => blockLayout(team, dtype, owners[i].shape, inner))
      : owners;
    const rows =
      owners[0].ranksAlong(leftAxes[0]) === team.size
        ? followOwners(owners[0], shape, [leftAxes[0], undefined])
        : undefined;
    const output = rows ?? productLayout(team, dtype, shape);
    return {
      inputs,
      output,
      run(call, c, factors) {
        fillPart(c.layout, c.memory, 0);
        if (isDeep)
          return addPartialProducts(
            call,
            c,
            factors.map(({ layout, memory }, i) =>
              matrixIn(layout, memory, { rows: orders[i][0], columns: orders[i][1] }),
            ),
          );
        const [first, second] = factors.map((factor, i) => ({
          ...factor,
          place: permutePlace(factor.place, orders[i]),
        }));
        return addProduct(call, c, first, second, [1, 0]);
      },
      describe: () => [
        isDeep
          ? "each rank's stretch of the inner axis, whose products travel"
          : 'by SUMMA, in which panels of the factors travel unless they are in place',
      ],
    };
  };
}

/** a·b, of one type. */
export function matrixProductNode(a: Node, b: Node): Node {
  const [[left, leftAxes], [right, rightAxes]] = [a, b].map(beforePermuting);
  const orders = [leftAxes, rightAxes];
  return passNode(
    'matmul',
    a.dtype,
    [a.shape[0], b.shape[1]],
    [left, right],
    productPlanner(orders),
    orders.join(' '),
    { factorAxes: orders },
  );
}

function planStackProduct([a, b]: Layout[], team: Communicator): Pass {
  const shapes = [a.shape.with(2, b.shape[2]), a.shape, b.shape];
  const [output, ...inputs] = shapes.map((extents) => blockLayout(team, a.dtype, extents));
  return {
    inputs,
    output,
    run(_call, c, factors) {
      fillPart(c.layout, c.memory, 0);
      for (let i = 0; i < output.own.shape[0]; i++) {
        const [to, left, right] = [c, ...factors].map(({ layout, memory }) => ({
          ...matrixIn(layout, memory, { rows: 1, columns: 2 }),
          offset: i * layout.ownStrides[0],
        }));
        multiplyAdd(to, left, right, [1, 0]);
      }
    },
    describe: () => ['each pair of matrices where it lies'],
  };
}

const STACK_AXES = [0, 1, 2];

/** The same for two stacks of matrices of one length. Each rank multiplies whole matrices. */
export const stackProductNode = (a: Node, b: Node): Node =>
  passNode('matmul', a.dtype, a.shape.with(2, b.shape[2]), [a, b], planStackProduct, 'stacks', {
    factorAxes: [STACK_AXES, STACK_AXES],
  });
