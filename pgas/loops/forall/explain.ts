// Says in words how a loop's accesses are served.
import type { Body } from '../../../src/compiler/loops/syntax.js';
import type { LoopPlan, Note } from './plan-types.js';
import { isSpreadOperand, type Problem } from './program.js';
import type { Routed } from './routes.js';
import { Window, type WindowSpec } from './windows.js';

const local = (why: string): Note => ({ travels: false, text: `local: ${why}` });
const travelling = (text: string): Note => ({ travels: true, text });

export function noteOnFixed(spec: WindowSpec, isOverwritten: boolean): Note {
  const { inPlace, space } = spec;
  const { borderLength } = new Window(spec, space.layout.ranks.rank);
  if (borderLength === 0) return local('this rank holds all that it needs');
  if (isOverwritten)
    return travelling(
      `a copy of ${borderLength} elements: the loop assigns this memory, and must read what it held before`,
    );
  return travelling(
    inPlace?.owners.ownership === space.layout.ownership
      ? `a halo of ${borderLength} elements: they are neighbours on other ranks`
      : `a copy of ${borderLength} elements: its owners are not the loop's`,
  );
}

export const noteOnSums = (isSpread: boolean, ranks: number, checks = ''): Note =>
  isSpread
    ? travelling(`a copy: sums go to the owners when the loop ends${checks}`)
    : local(
        `this rank holds all of it${ranks > 1 ? ', and the sums of all ranks are combined at the end' : ''}${checks}`,
      );

export function noteOnComputed({ group, route, hullOf, isLocal }: Routed, { layouts }: Problem): Note {
  const { members, ranks } = layouts[group.slot].layout;
  const isSums = group.role === 'accumulated';
  const checked = route.checks.flatMap((check, axis) => (check === 'full' ? axis : []));
  const checks = checked.length ? `. Subscripts are checked on axis ${checked.join(' and ')}` : '';
  const kind = isSums ? 'a scatter' : 'a gather';
  if (route.batched)
    return travelling(`${kind} in batches, on one thread: a rank's needs are too large for a copy${checks}`);
  if (route.marked !== undefined)
    return travelling(`${kind}: the subscript on axis ${route.marked}, which is spread, depends on data${checks}`);
  if (!hullOf) return noteOnSums(false, members.length, checks);
  const { length, hasCore } = hullOf(ranks.rank);
  if (isLocal || length === 0) return local(`its subscripts stay within this rank's part${checks}`);
  const why = isSpreadOperand(layouts[group.slot])
    ? "its subscripts reach beyond this rank's part"
    : 'the loop assigns this memory';
  return travelling(
    `a ${hasCore ? 'halo' : 'copy'} of ${length} elements${isSums || group.role === 'lines' ? ', which goes back to the owners' : ''}: ${why}${checks}`,
  );
}

/** The name at a place of the body, with its subscripts. */
function accessAt(text: string, at: number): string {
  let end = at + (/^[\p{ID_Continue}$]*\s*/u.exec(text.slice(at))?.[0].length ?? 0);
  for (let depth = 0; end < text.length && (depth > 0 || text[end] === '['); end++)
    depth += Number(text[end] === '[') - Number(text[end] === ']');
  return text
    .slice(at, end)
    .trim()
    .replace(/[\s\p{C}]+/gu, ' ');
}

export function explanationOf({ notes }: LoopPlan, { text }: Body): string {
  const lines = notes
    .toSorted(([a], [b]) => a - b)
    .map(([at, note]) => `line ${text.slice(0, at).split('\n').length}: ${accessAt(text, at)} is ${note().text}.`);
  return [...new Set(lines)].join('\n');
}
