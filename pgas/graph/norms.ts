// The Euclidean norm, which neither overflows nor loses small elements.
import { callTerm, type Formula, infix, select } from '../../src/compiler/loops/build.js';
import { isComplex, ITEMS } from '../layout/dtypes.js';
import { convertNode, mapNode } from './maps.js';
import type { Node } from './node.js';
import { reducedNode } from './primitives.js';
import { promoteTypes } from './promotion.js';

/** A norm beyond `large` or `small` comes from squares that are scaled by `shift`. Sizes on the other side of `margin`, or of its inverse, are left out of those. */
const EUCLIDEAN = { large: 2 ** 480, small: 2 ** -480, shift: 2 ** 600, margin: 2 ** 120 };

/** In double precision. Doubles take one pass too, with Blue's three sums. */
export function euclideanNorm(call: string, given: Node, axes: readonly number[]): Node {
  const { large, small, shift, margin } = EUCLIDEAN;
  const x = convertNode(call, given, promoteTypes(given.dtype, 'float64'));
  const parts = isComplex(x.dtype) ? ['re', 'im'] : ['re'];
  function sumOfSquares(name: string, scaled: (part: Formula, size: Formula) => Formula): Node {
    const squares = mapNode(name, 'float64', [x], ([z]) =>
      parts
        .map((part): Formula => infix(scaled(callTerm(part, z), callTerm('abs', callTerm(part, z))), '**', 2))
        .reduce((a, b) => infix(a, '+', b)),
    );
    return reducedNode(call, 'sum', squares, axes);
  }
  const plainSum = sumOfSquares('squares', (part) => part);
  if (ITEMS[given.dtype].element !== 'f64')
    return mapNode('root', 'float64', [plainSum], ([squares]) => callTerm('sqrt', squares));
  const sums = [
    plainSum,
    sumOfSquares('large squares', (part, size) => infix(select(infix(size, '>', margin), part, 0), '*', 1 / shift)),
    sumOfSquares('small squares', (part, size) => infix(select(infix(size, '<', 1 / margin), part, 0), '*', shift)),
  ];
  return mapNode('norm', 'float64', sums, ([plain, ofLarge, ofSmall]) =>
    select(
      infix(plain, '>', large * large),
      infix(callTerm('sqrt', ofLarge), '*', shift),
      select(infix(plain, '<', small * small), infix(callTerm('sqrt', ofSmall), '/', shift), callTerm('sqrt', plain)),
    ),
  );
}
