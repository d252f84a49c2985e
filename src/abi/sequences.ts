// What the loops of src/device/cpu/sequences.c take. A request is one of these numbers, followed by that loop's struct.
import { defineEnum, defineStruct } from './define.js';

export const SEQUENCE = defineEnum('sequence', ['sums', 'products', 'total', 'expand', 'search', 'draw']);

/** `lines` times `length` rows of `inner` numbers, with totals for each line. Without `to`, only the totals change. */
export const SCAN = defineStruct('scanRequest', 'double', ['type', 'lines', 'length', 'inner', 'from', 'to', 'totals']);

/** `total` is the sum of the counts, which `total` finds. Without `values`, it takes the indices from `first` on. */
export const EXPANSION = defineStruct('expansionRequest', 'double', [
  'type',
  'counts',
  'length',
  'total',
  'values',
  'itemBytes',
  'first',
  'to',
]);

/** A NaN gets `nanPlace`. */
export const SEARCH = defineStruct('searchRequest', 'double', [
  'type',
  'sorted',
  'length',
  'values',
  'count',
  'isRight',
  'nanPlace',
  'places',
]);

/** `count` random numbers, from the one of the number `first` on. */
export const DRAW = defineStruct('drawRequest', 'double', ['type', 'key0', 'key1', 'first', 'count', 'isNormal', 'to']);
