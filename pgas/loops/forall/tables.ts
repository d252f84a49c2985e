// The values that a call passes: when its tables are read, and what of them the ranks must have in common.
import { overlap } from '../../../src/memory/memory.js';
import { hashText, hashWords } from '../../../src/support/hash.js';
import { isFloating } from '../../../src/memory/items.js';
import type { Table } from '../../layout/dtypes.js';
import { amongReplicas, type Fingerprints } from '../../moves/equal-values.js';
import type { Given } from './operands.js';
import type { LoopPlan } from './plan-types.js';
import type { Workspace } from './workspace.js';

/** Loops that are under way, and will yet write these tables or read them. */
const unfinished = new Set<{ tables: Table[]; ended: Promise<unknown> }>();

/** Copies between a table of any type and one of a loop's types. */
export function copyTable(to: Table, from: Table): void {
  const [isBig, wasBig] = [to, from].map((table) => table instanceof BigInt64Array || table instanceof BigUint64Array);
  if (isBig === wasBig) (to as Float64Array).set((from as Float64Array).subarray(0, to.length));
  else
    for (let i = 0; i < Math.min(to.length, from.length); i++)
      to[i] = isBig ? BigInt(from[i]) : Number(BigInt.asUintN(32, from[i] as bigint));
}

export interface LateTables {
  tables: Table[];
  /** Resolves once they have been read. */
  taken: Promise<void>;
}

/** Reads the tables at once, since the caller may change them, except those that earlier loops have yet to finish with. */
export function takeTables(plan: LoopPlan, workspace: Workspace, given: Given[]): LateTables | undefined {
  let late: LateTables | undefined;
  for (let slot = 0; slot < given.length; slot++) {
    const one = given[slot];
    if (one.kind !== 'table') continue;
    const take = (): void => copyTable(workspace.numbers(plan.homes[slot]), one.table);
    const earlier = [...unfinished].filter(({ tables }) => tables.some((table) => overlap(table, one.table)));
    if (earlier.length === 0) take();
    else
      late = {
        tables: [...(late?.tables ?? []), one.table],
        taken: Promise.all([late?.taken, ...earlier.map(({ ended }) => ended)]).then(take),
      };
  }
  return late;
}

/** Makes later loops wait for this one, if they use a table that it writes or has yet to read. */
export function holdTables<T>(
  plan: LoopPlan,
  given: Given[],
  late: LateTables | undefined,
  done: Promise<T>,
): Promise<T> {
  const tables = late?.tables ?? [];
  for (const { slot } of plan.collections) {
    const one = given[slot];
    if (one.kind === 'table') tables.push(one.table);
  }
  if (tables.length === 0) return done;
  const end = (): unknown => unfinished.delete(hold);
  const hold = { tables, ended: done.then(end, end) };
  unfinished.add(hold);
  return done;
}

/** Of the tables as they were taken, and of the numbers that go into a replicated array. */
export function fingerprintsOf(plan: LoopPlan, workspace: Workspace, given: Given[], outside: unknown): Fingerprints {
  const { signature, element, replicas, homes } = plan;
  const all: Fingerprints = [];
  const addNumber = (what: string, text: string): unknown =>
    replicas && all.push(amongReplicas(what, hashText(text), replicas));
  for (let slot = 0; slot < given.length; slot++) {
    const one = given[slot];
    const { name } = signature.operands[slot];
    if (one.kind === 'table') all.push([`the table ${name}`, hashWords(workspace.numbers(homes[slot]))]);
    if (one.kind !== 'number' || element.accumulated.has(slot)) continue;
    if (replicas) addNumber(`the number ${name}`, one.parts.join());
  }
  for (const [slot, { item }] of element.accumulated) {
    const { kind, name, item: own } = signature.operands[slot];
    if (kind !== 'number' && !isFloating(own.element))
      all.push([`whether what is accumulated into ${name} is whole`, hashText(item.element)]);
  }
  if (typeof outside === 'number' || Array.isArray(outside)) addNumber('the option outside', String(outside));
  return all;
}
