// The symmetric windows of signal processing.
import { iota, literalNode, mapNode } from '../pgas/graph/maps.js';
import { type Node, scalarNode } from '../pgas/graph/node.js';
import { divideNodes, FUNCTION_COST } from '../pgas/graph/operators.js';
import type { Dtype } from '../pgas/layout/dtypes.js';
import type { Expression } from '../pgas/tensor.js';
import { callTerm, type Formula, infix } from '../src/compiler/loops/build.js';
import { checkInteger } from '../src/support/checks.js';
import { ArgumentError } from '../src/support/errors.js';
import { show } from '../src/support/format.js';
import { roundUp } from '../src/support/integers.js';
import { times } from '../src/support/lists.js';
import { applyCreationOptions, CREATION_KEYS, type CreationOptions } from './creation.js';
import { defineExpression, formulaNode } from './define.js';

type Window = <D extends Dtype = 'float64'>(length: number, options?: CreationOptions<D>) => Expression<D>;

/** From −1 to 1. A single point is at 0. */
function positionsOf(call: string, length: number): Node {
  const last = scalarNode(checkInteger(`${call}: the length`, length, 0) - 1, 'float64');
  return formulaNode('window position', 'float64', [iota(length), last], (i, end) =>
    infix(infix(infix(2, '*', i), '-', end), '/', callTerm('max', end, 1)),
  );
}

/** Σ weights[k]·cos(πkx) */
const cosineWindow = (name: string, weights: readonly number[]): Window =>
  defineExpression(name, [0, 1], CREATION_KEYS, (length: number, options: CreationOptions) => {
    const termOf = (x: Formula, k: number): Formula =>
      infix(weights[k], '*', callTerm('cos', infix(k * Math.PI, '*', x)));
    const formula = ([x]: Formula[]): Formula =>
      times(weights.length - 1, (k) => termOf(x, k + 1)).reduce((a, b) => infix(a, '+', b), weights[0]);
    return applyCreationOptions(
      name,
      mapNode(name, 'float64', [positionsOf(name, length)], formula, FUNCTION_COST),
      options,
    );
  });

export const hanning = cosineWindow('hanning', [0.5, 0.5]);
export const hamming = cosineWindow('hamming', [0.54, 0.46]);
export const blackman = cosineWindow('blackman', [0.42, 0.5, 0.08]);

/** Beyond this, Bessel's function overflows. */
const MOST_BETA = 700;
const TERMS_A_NODE = 16;

/** Bessel's I₀(x) = Σ qᵏ/k!², where q = x²/4, by Horner's rule. x is at most `limit`. */
function besselOf(q: Node, limit: number): Node {
  let total = literalNode(1, 'float64');
  // The terms peak at k = x/2, and fall off as a Gaussian of width √x/2.
  for (let last = roundUp(12 + limit / 2 + 5 * Math.sqrt(limit), TERMS_A_NODE); last > 0; last -= TERMS_A_NODE) {
    const factors = times(TERMS_A_NODE, (i) => 1 / (last - i) ** 2);
    const formula = ([rest, quarter]: Formula[]): Formula =>
      factors.reduce((inner: Formula, factor) => infix(1, '+', infix(infix(quarter, '*', factor), '*', inner)), rest);
    total = mapNode('series', 'float64', [total, q], formula, 2 * TERMS_A_NODE, `${last}`);
  }
  return total;
}

/** `beta` trades the width of the main lobe for the height of the side lobes. */
export const kaiser: <D extends Dtype = 'float64'>(
  length: number,
  beta: number,
  options?: CreationOptions<D>,
) => Expression<D> = defineExpression(
  'kaiser',
  [0, 2],
  CREATION_KEYS,
  (length: number, beta: number, options: CreationOptions) => {
    if (typeof beta !== 'number' || !(Math.abs(beta) <= MOST_BETA))
      throw new ArgumentError(`kaiser: beta must be a number of at most ${MOST_BETA}, such as 14, not ${show(beta)}.`);
    const peak = scalarNode(beta ** 2 / 4, 'float64');
    const q = formulaNode('kaiser', 'float64', [positionsOf('kaiser', length), peak], (x, most) =>
      infix(most, '*', infix(1, '-', infix(x, '*', x))),
    );
    return applyCreationOptions(
      'kaiser',
      divideNodes(besselOf(q, Math.abs(beta)), besselOf(peak, Math.abs(beta))),
      options,
    );
  },
);
