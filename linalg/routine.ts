// Runs a factorization on arrays: on one matrix that the ranks share, or on each matrix of a stack where that lies. Its results are
// a node of an expression, or new arrays.
import { GlobalArray } from '../pgas/global-array.js';
import { withArraysFor } from '../pgas/graph/evaluate.js';
import type { Node, Planner } from '../pgas/graph/node.js';
import { defaultLayout } from '../pgas/graph/owners.js';
import { passNode } from '../pgas/graph/primitives.js';
import { reshapedNode } from '../pgas/graph/views.js';
import { gblock } from '../pgas/layout/distribution.js';
import type { Dtype } from '../pgas/layout/dtypes.js';
import type { Layout } from '../pgas/layout/layout.js';
import { placeKey, wholeOf } from '../pgas/layout/place.js';
import { blockLayout, layoutOf } from '../pgas/layout/templates.js';
import { move } from '../pgas/moves/move.js';
import { afterAgreeing, reading } from '../pgas/moves/queue.js';
import { allocateAmong } from '../pgas/moves/storage.js';
import { operand, type Operand, operandOf, textOf, type View, viewOf } from '../pgas/moves/view.js';
import { expressionOf } from '../pgas/tensor.js';
import type { Call } from '../src/comm/call.js';
import type { Communicator } from '../src/comm/communicator.js';
import { factorStack, type StackRoutine } from '../src/device/algebra.js';
import { HOST } from '../src/device/devices.js';
import type { Matrix } from '../src/device/matrix.js';
import { expectUse } from '../src/memory/arena.js';
import { isOnHost } from '../src/memory/memory.js';
import type { Segment } from '../src/memory/segment.js';
import { product } from '../src/support/lists.js';
import { matrixIn } from './operands.js';
import { Ranks } from './tall-qr.js';

/** A matrix, a vector or a number. */
export interface Piece {
  dtype: Dtype;
  shape: readonly number[];
  /** Where the ranks share the work: the axis along which each has a block of it. Without one, the first rank has it all. */
  spread?: number;
}

export interface Routine {
  name: string;
  /** What tells it from another of this name and these pieces. */
  details?: string;
  inputs: Piece[];
  outputs: Piece[];
  /** A vector is a column. It leaves the inputs as they are, and writes all of the outputs. */
  run: (ranks: Ranks, outputs: Matrix[], inputs: Matrix[]) => Promise<void> | void;
  /** The kernel that does the same for a whole stack of small matrices, if there is one. */
  kernel?: StackRoutine;
  /** For one matrix, in place of `run`, with operands of any layout. */
  runSpread?: (call: Call, outputs: Operand[], inputs: Operand[]) => Promise<void>;
}

const MOST_ROWS_UNBLOCKED = 256;

/** A single matrix has no `count`. */
function layoutFor(team: Communicator, { dtype, shape, spread }: Piece, count?: number): Layout {
  if (count !== undefined) return blockLayout(team, dtype, [count, ...shape]);
  if (spread !== undefined) return blockLayout(team, dtype, shape, spread);
  const [first = 1, ...rest] = shape;
  return layoutOf(
    team,
    dtype,
    [first, ...rest],
    [gblock(team.members.map((_, rank) => (rank ? 0 : first))), ...rest.map(() => '*' as const)],
  );
}

function resultLayout(team: Communicator, piece: Piece, count?: number): Layout {
  if (count !== undefined || piece.spread !== undefined || piece.shape.length === 0)
    return layoutFor(team, piece, count);
  return defaultLayout(team, piece);
}

function matrixOf({ layout, memory }: Operand, { shape }: Piece, index?: number): Matrix {
  const first = index === undefined ? 0 : 1;
  const axes = {
    rows: shape.length > 0 || !first ? first : undefined,
    columns: shape.length > 1 ? first + 1 : undefined,
  };
  const matrix = matrixIn(layout, memory, axes);
  return { ...matrix, offset: matrix.offset + (index ?? 0) * (layout.ownStrides[0] ?? 0) };
}

async function runOn(
  call: Call,
  routine: Routine,
  outputs: Operand[],
  inputs: Operand[],
  count?: number,
): Promise<void> {
  const team = call.team as Communicator;
  // The blocked method repays its copies only on a matrix that the cache does not hold.
  const isSmall = team.size === 1 && routine.inputs[0].shape[0] <= MOST_ROWS_UNBLOCKED;
  if (count === undefined && routine.runSpread && !isSmall) return routine.runSpread(call, outputs, inputs);
  const segments: Segment[] = [];
  const staged = (given: Operand, piece: Piece): Operand => {
    const layout = layoutFor(team, piece, count);
    if (
      isOnHost(given.memory) &&
      given.layout.key === layout.key &&
      placeKey(given.place) === placeKey(wholeOf(layout))
    )
      return given;
    segments.push(allocateAmong(team, layout.ownBytes, HOST, false));
    return operand(layout, segments[segments.length - 1]);
  };
  const sources = inputs.map((one, i) => staged(one, routine.inputs[i]));
  const targets = outputs.map((one, i) => staged(one, routine.outputs[i]));
  const run = (ranks: Ranks, index?: number): Promise<void> | void =>
    routine.run(
      ranks,
      targets.map((one, i) => matrixOf(one, routine.outputs[i], index)),
      sources.map((one, i) => matrixOf(one, routine.inputs[i], index)),
    );
  async function runOnStack(): Promise<void> {
    const { kernel } = routine;
    const end = sources[0].layout.own.shape[0];
    const from = sources.map((one, i) => matrixOf(one, routine.inputs[i], 0));
    const to = targets.map((one, i) => matrixOf(one, routine.outputs[i], 0));
    const strides = [...sources, ...targets].map(({ layout }) => layout.ownStrides[0]);
    for (let index = 0; index < end; index++) {
      if (kernel) index = factorStack(kernel, from, to, strides, index, end);
      if (index < end) await run(new Ranks(), index);
    }
  }

  try {
    for (const [i, source] of sources.entries()) if (source !== inputs[i]) await move(call, source, inputs[i]);
    for (const { memory, layout } of targets) expectUse(memory, layout.ownBytes);
    if (count === undefined && [...routine.inputs, ...routine.outputs].some(({ spread }) => spread !== undefined))
      await run(new Ranks(call));
    else
      await call.everywhere(async () => {
        if (count !== undefined) await runOnStack();
        else if (team.rank === 0) await run(new Ranks());
      });
    for (const [i, target] of targets.entries()) if (target !== outputs[i]) await move(call, outputs[i], target);
  } finally {
    for (const segment of segments) segment.release();
  }
}

/** The inputs' leading axes, and how many matrices those make if there are any. */
function stackOf(
  { inputs }: Routine,
  nodes: Node[],
): [batch: readonly number[], count: number | undefined, flat: Node[]] {
  const batch = nodes[0].shape.slice(0, -inputs[0].shape.length);
  const count = batch.length > 0 ? product(batch) : undefined;
  return [
    batch,
    count,
    nodes.map((x, i) => (batch.length > 1 ? reshapedNode(x, [product(batch), ...inputs[i].shape]) : x)),
  ];
}

const routinePlanner =
  (routine: Routine, count?: number): Planner =>
  (owners, team) => ({
    inputs: owners,
    output: resultLayout(team, routine.outputs[0], count),
    run: (call, output, inputs) => runOn(call, routine, [output], inputs, count),
    describe: () => [count === undefined ? 'a factorization, whose factors travel' : 'each matrix on one rank'],
  });

/** For a routine with one output. The inputs have the same leading axes. */
export function routineNode(routine: Routine, nodes: Node[]): Node {
  const {
    name,
    details = '',
    outputs: [piece],
  } = routine;
  const [batch, count, flat] = stackOf(routine, nodes);
  const shape = count !== undefined ? [count, ...piece.shape] : piece.shape.length > 0 ? piece.shape : [1];
  const results = passNode(name, piece.dtype, shape, flat, routinePlanner(routine, count), details, {
    runsAlone: true,
  });
  return reshapedNode(results, [...batch, ...piece.shape]);
}

async function runOnViews(routine: Routine, views: View[], count?: number): Promise<GlobalArray[]> {
  const [{ storage }] = views;
  const results = routine.outputs.map(
    (piece) => new GlobalArray(storage.beside(resultLayout(storage.team, piece, count), false)),
  );
  const text = `${routine.name}(${views.map(textOf).join(', ')}) ${routine.details ?? ''}`.trim();
  try {
    await afterAgreeing(storage.team, text, [...views.map(reading), ...results], (call) =>
      runOn(call, routine, results.map(operandOf), views.map(operandOf), count),
    );
  } catch (error) {
    for (const result of results) result.free();
    throw error;
  }
  return results;
}

/** An output without axes is a plain value. Collective. */
export async function routineResults(routine: Routine, nodes: Node[]): Promise<unknown[]> {
  const [batch, count, flat] = stackOf(routine, nodes);
  const computed = flat.filter(({ kind }) => kind !== 'array');
  const results = await withArraysFor(routine.name, computed, (arrays) => {
    const views = flat.map((node) => (node.kind === 'array' ? node.view : viewOf(arrays[computed.indexOf(node)])));
    return runOnViews(routine, views, count);
  });
  const shaped: unknown[] = [];
  for (const [i, result] of results.entries()) {
    const shape = [...batch, ...routine.outputs[i].shape];
    const isFinal = shape.length === result.shape.length;
    shaped.push(isFinal ? result : await expressionOf<PromiseLike<unknown>>(reshapedNode(result.toNode(), shape)));
    if (!isFinal) result.free();
  }
  return shaped;
}
