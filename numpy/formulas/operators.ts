// What each operator of a formula does: Python's arithmetic for plain numbers, and otherwise the function of that meaning.
import { matmulNode } from '../../linalg/matmul-node.js';
import { SparseMatrix } from '../../linalg/sparse/matrix.js';
import type { Node } from '../../pgas/graph/node.js';
import {
  addNodes,
  comparisonNode,
  divideNodes,
  multiplyNodes,
  operate,
  powerNode,
  subtractNodes,
} from '../../pgas/graph/operators.js';
import { expressionOf, Tensor } from '../../pgas/tensor.js';
import { ArgumentError } from '../../src/support/errors.js';
import { checkSameKind, type Combine } from '../indexing.js';
import { ARITHMETIC, calculate, calculateUnary } from './numbers.js';
import { nodeOfValue, Sequence } from './values.js';

import * as np from '../functions.js';

type OfNodes = (a: Node, b: Node) => Node;

const calling =
  (call: (...operands: never[]) => unknown) =>
  (...nodes: Node[]): Node =>
    (call(...nodes.map((node) => expressionOf<never>(node))) as Tensor).toNode();

const BINARY: Readonly<Record<string, OfNodes>> = {
  '+': addNodes,
  '-': subtractNodes,
  '*': multiplyNodes,
  '/': divideNodes,
  '//': calling(np.floorDivide),
  '%': calling(np.remainder),
  '**': powerNode,
  '@': (a, b) => matmulNode('matmul', a, b),
  '&': calling(np.bitwiseAnd),
  '|': calling(np.bitwiseOr),
  '^': calling(np.bitwiseXor),
  '<<': calling(np.bitwiseLeftShift),
  '>>': calling(np.bitwiseRightShift),
  '<': (a, b) => comparisonNode('less', a, b),
  '<=': (a, b) => comparisonNode('lessEqual', a, b),
  '>': (a, b) => comparisonNode('greater', a, b),
  '>=': (a, b) => comparisonNode('greaterEqual', a, b),
  '==': (a, b) => comparisonNode('equal', a, b),
  '!=': (a, b) => comparisonNode('notEqual', a, b),
};

const UNARY: Readonly<Record<string, (x: Node) => Node>> = {
  '-': (x) => operate('negative', x),
  '+': calling(np.positive),
  '~': calling(np.bitwiseInvert),
};

export function binaryOperator(sign: string): (a: unknown, b: unknown) => unknown {
  const ofNodes = BINARY[sign];
  const arithmetic = ARITHMETIC[sign];
  const call = `The operator ${sign}`;
  return (a, b) => {
    if (!(a instanceof Tensor || b instanceof Tensor)) {
      const plain = calculate(arithmetic, a, b);
      if (plain !== undefined) return plain;
      if (a instanceof Sequence && a.isTuple) return joinTuples(sign, a, b);
    }
    if (a instanceof SparseMatrix && sign === '@') return expressionOf(a.times('matmul', nodeOfValue(call, b)));
    return expressionOf(ofNodes(nodeOfValue(call, a), nodeOfValue(call, b)));
  };
}

/** As in `a.shape + (1,)`. Python's other operators on tuples would silently mean something else on arrays. */
function joinTuples(sign: string, a: Sequence, b: unknown): Sequence {
  if (sign === '+' && b instanceof Sequence) return new Sequence([...a.items, ...b.items], true);
  throw new ArgumentError(`A tuple has no operator ${sign} here. Make it an array, with array(…).`);
}

export function unaryOperator(sign: string): (x: unknown) => unknown {
  const ofNode = UNARY[sign];
  const call = `The operator ${sign}`;
  return (x) =>
    (x instanceof Tensor ? undefined : calculateUnary(sign, x)) ?? expressionOf(ofNode(nodeOfValue(call, x)));
}

/** What `+=` and the like store. */
export function updateBy(sign: string): Combine {
  const ofNodes = BINARY[sign];
  const call = `${sign}=`;
  return (old, value) => {
    const result = ofNodes(old, value);
    if (result.dtype !== old.dtype) checkSameKind(call, result.dtype, old.dtype);
    return result;
  };
}
