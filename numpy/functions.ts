// All of np but the formulas, which call it.

export {
  arange,
  array,
  asarray,
  diag,
  empty,
  emptyLike,
  eye,
  full,
  fullLike,
  linspace,
  meshgrid,
  ones,
  onesLike,
  tril,
  triu,
  zeros,
  zerosLike,
  type CreationOptions,
  type Shape,
} from './creation.js';
export * from './calculus.js';
export * from './closeness.js';
export * from './einsum.js';
export * from './elementwise.js';
export { addAt, unravelIndex } from './indexing.js';
export * from './moments.js';
export * from './windows.js';
export * from './evaluation.js';
export {
  broadcastArrays,
  broadcastTo,
  concat,
  diff,
  expandDims,
  flip,
  matrixTranspose,
  moveaxis,
  pad,
  permuteDims,
  reshape,
  roll,
  slidingWindowView,
  squeeze,
  stack,
  tile,
  unstack,
  type CommonOfAll,
  type DiffOptions,
  type PadOptions,
} from './manipulation.js';
export {
  argsort,
  digitize,
  median,
  nanquantile,
  quantile,
  searchsorted,
  sort,
  take,
  takeAlongAxis,
  type Quantile,
  type SearchOptions,
  type SortOptions,
} from './ordering.js';
export { dot, matmul, tensordot, vecdot, type InnerProduct, type Product } from './products.js';
export * from './selections.js';
export {
  all,
  any,
  argmax,
  argmin,
  countNonzero,
  cumulativeProd,
  cumulativeSum,
  max,
  mean,
  min,
  nanmax,
  nanmean,
  nanmin,
  nanstd,
  nansum,
  nanvar,
  prod,
  std,
  sum,
  var,
  type CumulativeOptions,
  type Reduction,
  type SpreadOptions,
  type Total,
} from './statistics.js';
export {
  astype,
  canCast,
  finfo,
  iinfo,
  isdtype,
  resultType,
  type FloatInfo,
  type IntegerInfo,
  type TypeKind,
} from './types.js';
export * as fft from './fft.js';
export * as linalg from './linalg.js';
export * as random from './random.js';

export const e = Math.E;
export const pi = Math.PI;
export const inf = Infinity;
export const nan = NaN;
