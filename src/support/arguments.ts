// The one check of every public call's arguments: none too many, and no option that the call would ignore.
import { distance } from 'fastest-levenshtein';
import { ArgumentError } from './errors.js';
import { show } from './format.js';

export interface OptionKeys {
  known: readonly string[];
  required?: readonly string[];
}

/** What other libraries call our options. */
const SYNONYMS: Record<string, readonly string[]> = {
  s: ['shape', 'n'],
  n: ['shape', 'size'],
  shape: ['n'],
  axis: ['axes'],
  axes: ['axis'],
  dim: ['axis', 'axes'],
  halo: ['shadow', 'width'],
  overwrite_x: ['destroyInput'],
};

export function nearestName(key: string, known: readonly string[]): string | undefined {
  const synonym = Object.hasOwn(SYNONYMS, key) && SYNONYMS[key].find((name) => known.includes(name));
  if (synonym) return synonym;
  const gap = (name: string): number => distance(key.slice(0, 64).toLowerCase(), name.toLowerCase());
  return known.filter((name) => gap(name) <= name.length / 2).sort((a, b) => gap(a) - gap(b))[0];
}

export function checkOptions(call: string, options: unknown, { known, required }: OptionKeys): void {
  const isObject = Object.prototype.toString.call(options) === '[object Object]';
  if (!isObject && (options !== undefined || required)) {
    throw new ArgumentError(
      `${call}: the options must be an object, not ${show(options)}. Name each value: { ${known.join(', ')} }.`,
    );
  }
  const given = (options ?? {}) as Record<string, unknown>;
  for (const key of Object.keys(given)) {
    if (known.includes(key) || given[key] === undefined) continue;
    const meant = nearestName(key, known);
    throw new ArgumentError(
      `${call} has no option ${show(key)}. ${meant ? `Did you mean '${meant}'? ` : ''}It takes { ${known.join(', ')} }.`,
    );
  }
  const missing = required?.find((key) => given[key] === undefined);
  if (missing) throw new ArgumentError(`${call} needs the option '${missing}'. Add it to ${show(options)}.`);
}

/** Whether these are what `list.map(f)` passes: an element, its index and the list. */
const areCallbackArguments = (args: ArrayLike<unknown>): boolean =>
  args.length === 3 && typeof args[1] === 'number' && (args[2] as unknown[] | undefined)?.[args[1]] === args[0];

/** The call takes `count` values, and then options if `keys` are given. */
export function checkArguments(call: string, args: ArrayLike<unknown>, count: number, keys?: OptionKeys): void {
  const most = keys ? count + 1 : count;
  if (args.length > most && count === 1 && areCallbackArguments(args)) return;
  if (keys) checkOptions(call, args[count], keys);
  for (let i = most; i < args.length; i++) {
    if (args[i] === undefined) continue;
    throw new ArgumentError(
      `${call} takes ${most ? `at most ${most} argument${most > 1 ? 's' : ''}` : 'no arguments'}, but was also given ${show(args[i])}. Leave it out.`,
    );
  }
}
