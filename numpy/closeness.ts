// Comparisons within a tolerance.
import { convertNode } from '../pgas/graph/maps.js';
import type { Node } from '../pgas/graph/node.js';
import { both, either } from '../pgas/graph/operators.js';
import { meanTypeOf, resultTypeOf } from '../pgas/graph/promotion.js';
import { realOf } from '../pgas/layout/dtypes.js';
import type { Elementwise, Operand } from '../pgas/operand-types.js';
import { type Expression, expressionOf, nodeOf, type Tensor } from '../pgas/tensor.js';
import { callTerm, infix } from '../src/compiler/loops/build.js';
import { defineExpression, flag, formulaNode } from './define.js';
import { all } from './statistics.js';

export interface CloseOptions {
  /** By default 1e-5. */
  rtol?: Operand;
  /** By default 1e-8. */
  atol?: Operand;
  /** Whether NaN is close to NaN. */
  equalNan?: boolean;
}

const CLOSE_KEYS = ['rtol', 'atol', 'equalNan'];

function closeNode(call: string, a: Node, b: Node, { rtol = 1e-5, atol = 1e-8, equalNan }: CloseOptions): Node {
  const dtype = meanTypeOf(resultTypeOf([a, b]));
  const takesNan = flag(call, 'equalNan', equalNan);
  const tolerances = [rtol, atol].map((value) => convertNode(call, nodeOf(call, value), realOf(dtype)));
  return formulaNode(
    'isclose',
    'bool',
    [convertNode(call, a, dtype), convertNode(call, b, dtype), ...tolerances],
    (x, y, relative, absolute) => {
      const isNear = infix(
        callTerm('abs', infix(x, '-', y)),
        '<=',
        infix(absolute, '+', infix(relative, '*', callTerm('abs', y))),
      );
      const isClose = either(both(isNear, callTerm('isFinite', y)), infix(x, '==', y));
      return takesNan ? either(isClose, both(callTerm('isNaN', x), callTerm('isNaN', y))) : isClose;
    },
    Number(takesNan),
  );
}

/** |a − b| ≤ atol + rtol·|b| */
export const isclose: <A extends Operand, B extends Operand>(
  a: A,
  b: B,
  options?: CloseOptions,
) => Elementwise<'bool', A, B> = defineExpression(
  'isclose',
  [2, 0],
  CLOSE_KEYS,
  (a: Node, b: Node, options: CloseOptions) => closeNode('isclose', a, b, options),
);

/** Whether that holds for all elements. */
export const allclose: (a: Operand, b: Operand, options?: CloseOptions) => Expression<'bool', true> = defineExpression(
  'allclose',
  [2, 0],
  CLOSE_KEYS,
  (a: Node, b: Node, options: CloseOptions) => all(expressionOf<Tensor>(closeNode('allclose', a, b, options))).toNode(),
);
