// The methods that update a whole array, such as `axpy`. Each checks its arguments, and assigns a graph of a few nodes.
import { ArgumentError } from '../../src/support/errors.js';
import { doneInTurn } from '../../src/support/event-loop.js';
import { sameList } from '../../src/support/lists.js';
import { isInteger, realOf, scalarData, valueAt } from '../layout/dtypes.js';
import { checkAssignable, checkView, isView, type View } from '../moves/view.js';
import { assignIfSmall, evaluate } from './evaluate.js';
import { type Node, nodeReadAtOnce, scalarNode } from './node.js';
import { conjugateNode, operate } from './operators.js';
import { rootOf } from './survey.js';

export function checkOperands(call: string, array: View, others: readonly View[]): void {
  array.storage.check(call);
  for (const other of others) {
    checkView(call, 'operand', other);
    checkAssignable(call, array, other);
    if (other.storage.team !== array.storage.team)
      throw new ArgumentError(`${call}: the operands are on different teams. Bring them onto one with gmove.`);
  }
}

/** Ranks may pass different factors, unless they hold the same elements. */
function factorNode(call: string, { dtype, storage }: View, factor: unknown): Node {
  const mayDiffer = storage.layout.replicaShifts.length === 1;
  if (typeof factor === 'number' && !isInteger(dtype)) return scalarNode(factor, realOf(dtype), false, mayDiffer);
  const value = valueAt(dtype, scalarData(call, dtype, factor), 0);
  // A real factor scales both parts alike, which is quicker and keeps an infinity from becoming NaN.
  if (typeof value === 'object' && value[1] === 0) return scalarNode(value[0], realOf(dtype), false, mayDiffer);
  return scalarNode(value, dtype, false, mayDiffer);
}

const FORMULAS = {
  scale: ([a, factor]) => operate('multiply', factor, a),
  add: ([a, b]) => operate('add', a, b),
  multiply: ([a, b]) => operate('multiply', a, b),
  axpy: ([a, b, factor]) => operate('add', a, operate('multiply', factor, b)),
  conjugate: ([a]) => conjugateNode(a),
} satisfies Record<string, (nodes: Node[]) => Node>;

export function update(name: keyof typeof FORMULAS, target: View, inputs: View[], factor?: unknown): Promise<unknown> {
  checkOperands(name, target, inputs);
  const nodes = inputs.map(nodeReadAtOnce);
  if (name === 'scale' || name === 'axpy') nodes.push(factorNode(name, target, factor));
  return evaluate(name, [rootOf(FORMULAS[name](nodes), target)]);
}

/** A move between two views of one shape. `rearrange` makes of the source what the destination gets, and `exchange` does all if it is large. */
export function moveViews(
  name: string,
  dst: unknown,
  src: unknown,
  options: object,
  rearrange: (source: Node) => Node,
  exchange: () => Promise<void>,
): Promise<unknown> {
  const isPlain = isView(dst) && isView(src) && dst.dtype === src.dtype && dst.storage.team === src.storage.team;
  if (
    !isPlain ||
    dst.storage.isFreed ||
    src.storage.isFreed ||
    Object.values(options).some((option) => option !== undefined)
  )
    return exchange();
  const node = rearrange(nodeReadAtOnce(src));
  const started = sameList(node.shape, dst.shape) ? assignIfSmall(name, dst, node, src) : undefined;
  return started ? (started instanceof Promise ? started : doneInTurn()) : exchange();
}
