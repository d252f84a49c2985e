// What the processor's ready-made kernels take.
import { ELEMENT_BYTES, ELEMENTS } from '../memory/items.js';
import { defineConstants, defineEnum, defineStruct, defineTable } from './define.js';

/** `c64` and `c128` are pairs of `f32` and of `f64`. */
export const ELEMENT = defineEnum('', [...ELEMENTS, 'c64', 'c128']);
defineTable('elementBytes', [...ELEMENTS.map((element) => ELEMENT_BYTES[element]), 8, 16]);

/** `swapIf` takes two values an element, the expected one and the new one. `keep` takes none. */
export const UPDATE = defineEnum('update', [
  'keep',
  'replace',
  'sum',
  'product',
  'min',
  'max',
  'and',
  'or',
  'xor',
  'swapIf',
]);

/** A tile has these for each axis. For each argument it then has a memory, an offset, and a stride for each axis. */
export const TILE_AXIS = defineStruct('tileAxis', 'double', [
  'count',
  'index',
  'indexStep',
  'position',
  'positionStep',
]);
defineConstants('', { axisFields: TILE_AXIS.length });

/** The interpreter's own steps. Its operations are numbered on from `firstOperation`. */
export const STEP = defineEnum('step', [
  'fill',
  'setting',
  'index',
  'load',
  'aim',
  'store',
  'accumulate',
  'gather',
  'scatter',
  'combine',
  'fail',
  'skipIfNone',
  'jump',
  'firstOperation',
]);

/** `out`, `a`, `b`, `c` and `d` are registers, or −1. What `number` and `other` mean depends on the step. */
export const PROGRAM_STEP = defineStruct('step', 'int32_t', ['code', 'out', 'a', 'b', 'c', 'd', 'number', 'other']);

/** Operands beyond the cache are fetched ahead. If they are `streamed`, results that are only written bypass it too. */
export const TRAFFIC = defineEnum('', ['cached', 'prefetched', 'streamed']);

/**
 * The head of an interpreter's program. Its steps follow, and then the element type of each argument. The steps before
 * `first` run once. Blocks lie along `axis`, or with −1 along whichever suits a tile.
 */
export const PROGRAM = defineStruct('program', 'int32_t', [
  'first',
  'end',
  'registers',
  'lanes',
  'args',
  'axes',
  'axis',
  'traffic',
]);

/** A request to algebra.c is one of these numbers, followed by that loop's struct. */
export const ALGEBRA = defineEnum('algebra', [
  'combine',
  'dots',
  'rotate',
  'sparse64',
  'sparse32',
  'symmetric',
  'pick',
  'triangle',
  'proposePivot',
  'applyPivot',
  'product',
  'stack',
]);
export const VECTOR_PRODUCT = defineStruct('vectorProduct', 'double', [
  'a',
  'stride',
  'length',
  'columns',
  'x',
  'y',
  'step',
  'alpha',
]);
export const ROTATIONS = defineStruct('rotationRequest', 'double', [
  'a',
  'stride',
  'length',
  'columns',
  'rotations',
  'count',
]);
export const ROW_PICK = defineStruct('rowPick', 'double', ['to', 'from', 'rows', 'count', 'rowBytes']);
export const SPARSE_PRODUCT = defineStruct('sparseRequest', 'double', [
  'starts',
  'columns',
  'rows',
  'values',
  'x',
  'y',
  'first',
  'end',
  'width',
  'isComplex',
  'adds',
  'isScattered',
]);

export const SORTING = defineStruct('sortRequest', 'double', [
  'type',
  'lines',
  'length',
  'values',
  'sorted',
  'first',
  'order',
  'spare',
]);

export const DEALING = defineStruct('dealRequest', 'double', [
  'list',
  'integers',
  'count',
  'start',
  'step',
  'width',
  'ranks',
  'origin',
  'itemBytes',
  'values',
  'valueBytes',
  'owners',
  'ends',
  'offsets',
  'positions',
  'sortedValues',
]);

/** In these two, strides are in bytes. */
export const TRIANGLE = defineStruct('triangleRequest', 'double', [
  'type',
  'square',
  'squareRowStride',
  'squareColumnStride',
  'x',
  'rows',
  'columns',
  'rowStride',
  'columnStride',
  'isUpper',
  'hasOnes',
]);
/** One `column` of the leaf from `first` to `end`. `choice` has room for the place and the index of the rank's own candidate. */
export const ELIMINATION = defineStruct('eliminationRequest', 'double', [
  'type',
  'own',
  'rows',
  'columns',
  'columnStride',
  'square',
  'squareRowStride',
  'squareColumnStride',
  'first',
  'end',
  'column',
  'hasTop',
  'indices',
  'candidate',
  'choice',
  'pivots',
]);

/** c += alpha·a·b for each of some layers. A `PRODUCT_SIDE` follows for each of c, a and b, with its strides in bytes. */
export const PRODUCT = defineStruct('productRequest', 'double', [
  'type',
  'layers',
  'rows',
  'columns',
  'depth',
  'alphaReal',
  'alphaImaginary',
]);
export const PRODUCT_SIDE = defineStruct('productSide', 'double', ['at', 'layerStride', 'rowStride', 'columnStride']);
export const STACK_ROUTINE = defineEnum('stack', ['solve', 'determinant', 'cholesky', 'qr', 'eigh', 'svd']);

/**
 * One routine on each real matrix of a stack, from the layer `first` on. It leaves in `first` where it has stopped: at `end`, or
 * at a matrix that it leaves to the caller. A `PRODUCT_SIDE` follows for each input, and then for each output.
 */
export const STACK = defineStruct('stackRequest', 'double', [
  'type',
  'routine',
  'first',
  'end',
  'rows',
  'columns',
  'outputs',
]);

/** Beyond these, blocks and QR steps are quicker than plain elimination and Jacobi's rotations. */
export const MOST_STACKED = defineConstants('mostStacked', { rows: 32, rotated: 10 });

/** A product of more real multiplications a layer repays packing both factors. */
export const { mostSmallProduct: MOST_SMALL_PRODUCT } = defineConstants('', { mostSmallProduct: 2 ** 23 });
