// The ways in which one-sided calls and exchanges change an element.

import { UPDATE } from '../abi/kernels.js';
import { isFloating, type Item } from '../memory/items.js';

export type Update = keyof typeof UPDATE;
export const UPDATES = Object.keys(UPDATE) as Update[];

export const valuesOf = (update: Update): number => (update === 'keep' ? 0 : update === 'swapIf' ? 2 : 1);

/** Whether the update means something for the item. */
export function suits(update: Update, { element, parts }: Item): boolean {
  if (parts === 2) return ['keep', 'replace', 'sum'].includes(update);
  if (element === 'b8') return update !== 'sum';
  return !isFloating(element) || !['and', 'or', 'xor'].includes(update);
}
