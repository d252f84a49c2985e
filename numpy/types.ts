// Questions about element types.
import { type Node, scalarNode } from '../pgas/graph/node.js';
import { levelOf, promoteTypes, resultTypeOf } from '../pgas/graph/promotion.js';
import {
  bytesPerElement,
  checkDtype,
  type Dtype,
  isComplex,
  isInteger,
  isSigned,
  isUnsigned,
  ITEMS,
  realOf,
  type Value,
} from '../pgas/layout/dtypes.js';
import type { Elementwise, Operand } from '../pgas/operand-types.js';
import { expressionOf, Tensor } from '../pgas/tensor.js';
import { checkChoice } from '../src/support/checks.js';
import { DtypeError } from '../src/support/errors.js';
import { convertOperand, defineExpression, defineFunction, nodesOf } from './define.js';

export interface FloatInfo {
  bits: number;
  eps: number;
  max: number;
  min: number;
  smallestNormal: number;
  dtype: 'float32' | 'float64';
}

export interface IntegerInfo<D extends Dtype = Dtype> {
  bits: number;
  max: Value<D>;
  min: Value<D>;
  dtype: D;
}

export const FLOAT_LIMITS = {
  float32: { bits: 32, eps: 2 ** -23, max: (2 - 2 ** -23) * 2 ** 127, smallestNormal: 2 ** -126 },
  float64: { bits: 64, eps: Number.EPSILON, max: Number.MAX_VALUE, smallestNormal: 2 ** -1022 },
};

function typeOf(call: string, x: Dtype | Tensor): Dtype {
  const dtype = x instanceof Tensor ? x.dtype : x;
  checkDtype(call, dtype);
  return dtype;
}

/** Values convert as a typed array's do. */
export const astype: <X extends Operand, D extends Dtype>(
  x: X,
  dtype: D,
  options?: { copy?: boolean },
) => Elementwise<D, X> = defineExpression('astype', [1, 1], ['copy'], (x: Node, dtype: Dtype) => {
  checkDtype('astype', dtype);
  return convertOperand('astype', convertOperand('astype', x), dtype);
});

/** Whether the second type holds all values of the first. */
export const canCast: (from: Dtype | Tensor, to: Dtype) => boolean = defineFunction(
  'canCast',
  2,
  [],
  (from: Dtype | Tensor, to: Dtype) => promoteTypes(typeOf('canCast', from), typeOf('canCast', to)) === to,
);

export function resultType(...operands: (Dtype | Operand)[]): Dtype {
  return resultTypeOf(
    nodesOf(
      'resultType',
      operands.map((x) => (typeof x === 'string' ? expressionOf(scalarNode(0, typeOf('resultType', x))) : x)),
    ),
  );
}

export const finfo: (type: Dtype | Tensor) => FloatInfo = defineFunction(
  'finfo',
  1,
  [],
  (type: Dtype | Tensor): FloatInfo => {
    const given = typeOf('finfo', type);
    if (isInteger(given)) throw new DtypeError(`finfo: ${given} is not a floating type. Use iinfo.`);
    const dtype = realOf(given) as FloatInfo['dtype'];
    return { ...FLOAT_LIMITS[dtype], min: -FLOAT_LIMITS[dtype].max, dtype };
  },
);

export const iinfo: <D extends Dtype>(type: D | Tensor<D>) => IntegerInfo<D> = defineFunction(
  'iinfo',
  1,
  [],
  (type: Dtype | Tensor): IntegerInfo => {
    const dtype = typeOf('iinfo', type);
    if (levelOf(dtype) !== 1)
      throw new DtypeError(`iinfo: ${dtype} is not an integer type. For a floating one use finfo.`);
    const bits = 8 * bytesPerElement(dtype);
    const low = isUnsigned(dtype) ? 0n : -(2n ** BigInt(bits - 1));
    const [min, max] = [low, low + 2n ** BigInt(bits) - 1n].map((limit) => (bits === 64 ? limit : Number(limit)));
    return { bits, min, max, dtype };
  },
);

const KINDS = {
  'signed integer': isSigned,
  'unsigned integer': isUnsigned,
  integral: (dtype: Dtype): boolean => isSigned(dtype) || isUnsigned(dtype),
  'real floating': (dtype: Dtype): boolean => !isInteger(dtype) && !isComplex(dtype),
  'complex floating': isComplex,
  numeric: (dtype: Dtype): boolean => dtype !== 'bool',
};
export type TypeKind = Dtype | keyof typeof KINDS;

export const isdtype: (dtype: Dtype, kind: TypeKind | readonly TypeKind[]) => boolean = defineFunction(
  'isdtype',
  2,
  [],
  (dtype: Dtype, kinds: TypeKind | readonly TypeKind[]) => {
    checkDtype('isdtype', dtype);
    const names = [kinds]
      .flat()
      .map((kind) => checkChoice('isdtype: the kind', kind, [...Object.keys(KINDS), ...Object.keys(ITEMS)]));
    return names.some((kind) => (kind in KINDS ? KINDS[kind as keyof typeof KINDS](dtype) : kind === dtype));
  },
);
