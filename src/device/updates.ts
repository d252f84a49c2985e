// The ways in which one-sided calls and exchanges change an element.

import { isFloating, type Item } from '../memory/items.js';

/** `swapIf` takes two values an element, the expected one and the new one. `keep` takes none. */
export const UPDATES = ['keep', 'replace', 'sum', 'product', 'min', 'max', 'and', 'or', 'xor', 'swapIf'] as const;
export type Update = (typeof UPDATES)[number];

export const valuesOf = (update: Update): number => (update === 'keep' ? 0 : update === 'swapIf' ? 2 : 1);

/** Whether the update means something for the item. */
export function suits(update: Update, { element, parts }: Item): boolean {
  if (parts === 2) return ['keep', 'replace', 'sum'].includes(update);
  if (element === 'b8') return update !== 'sum';
  return !isFloating(element) || !['and', 'or', 'xor'].includes(update);
}
