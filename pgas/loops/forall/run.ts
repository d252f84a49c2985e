// Runs a planned loop, as the body of its collective.
import type { Call } from '../../../src/comm/call.js';
import { OPERATORS } from '../../../src/comm/reductions.js';
import type { Check, Signature } from '../../../src/compiler/loops/element.js';
import { MAX_TURNS } from '../../../src/compiler/loops/inner-loops.js';
import { type Body, errorAt } from '../../../src/compiler/loops/syntax.js';
import { clearRows, mergeRow, mergeRows } from '../../../src/device/loop-results.js';
import { worthThreads } from '../../../src/device/threads.js';
import { unitsInRows } from '../../../src/device/tiles.js';
import { expectUse } from '../../../src/memory/arena.js';
import { addressOf, memoryAt } from '../../../src/memory/memory.js';
import { complexValue } from '../../../src/support/complex.js';
import { ArgumentError, ShapeError } from '../../../src/support/errors.js';
import type { Complex } from '../../layout/dtypes.js';
import type { View } from '../../moves/view.js';
import { runInBatches } from './batches.js';
import { clearCollections, collect, connectCollection } from './collections.js';
import type { Given } from './operands.js';
import { followPattern } from './patterns.js';
import type { Connection, LoopPlan } from './plan-types.js';
import { outOfRange } from './program.js';
import { copyTable } from './tables.js';
import type { Workspace } from './workspace.js';

/** A kernel's check has failed. Only the builder of its body knows what an explicit `#check` means. */
export class FailedCheck extends Error {
  constructor(
    readonly check: Check,
    readonly value: number,
  ) {
    super(`The check at ${check.at} failed on ${value}.`);
  }
}

/** `shapes` are those of the operands. */
export function faultError(
  { signature, shapes }: { signature: Signature; shapes: readonly (readonly number[])[] },
  { text }: Body,
  check: Check,
  value: number,
): Error {
  const { at, subscript, scratch, isExplicit } = check;
  if (isExplicit) return new FailedCheck(check, value);
  if (scratch !== undefined)
    return errorAt(
      ShapeError,
      text,
      at,
      `the scratch vector ${scratch} gets the subscript ${value}. Keep it whole, and below the vector's length.`,
    );
  if (!subscript && value === Infinity)
    return errorAt(
      ArgumentError,
      text,
      at,
      `this loop has not ended after ${MAX_TURNS} turns, which is the limit. Check its condition.`,
    );
  if (!subscript)
    return errorAt(
      ArgumentError,
      text,
      at,
      `this for has ${value} turns, and the limit is ${MAX_TURNS}. Make it an axis of the loop.`,
    );
  const { slot, axis } = subscript;
  const { name } = signature.operands[slot];
  if (Number.isSafeInteger(value)) return errorAt(ShapeError, text, at, outOfRange(name, axis, value, shapes[slot]));
  return errorAt(
    ShapeError,
    text,
    at,
    `${name} gets the subscript ${value} on axis ${axis}, which is not a whole number below 2^53. Round it with floor() or round().`,
  );
}

/** The totals of all units and ranks, in their order. Throws on every rank if a check failed on any. */
async function gatherResults(call: Call, plan: LoopPlan, body: Body, results: Float64Array): Promise<number[]> {
  const own = mergeRows(plan.results, results, plan.counts ? undefined : 0);
  const all = await call.allreduce(own, (lower, higher) => mergeRow(plan.results, [...lower], higher));
  if (!all[0]) return all;
  // Ranks whose numbers differ may number their checks differently, so the one that found it says which it is.
  const failed = await call.combine<[Check, number]>({
    value: own[0] ? [[plan.element.checks[own[0] - 1], own[1]]] : undefined,
  });
  throw faultError(plan, body, ...(failed as [Check, number]));
}

export type Totals = Record<string, number | Complex>;

function namedTotals({ results, signature }: LoopPlan, given: Given[], all: number[]): Totals {
  const entries = results.totals.map(({ slot, offset, how }) => {
    const { parts } = given[slot] as Extract<Given, { kind: 'number' }>;
    const total = parts.map((first, part) => OPERATORS[how.operation](first, all[offset + part]));
    return [signature.operands[slot].name, total.length === 1 ? total[0] : complexValue(total[0], total[1])];
  });
  return Object.fromEntries(entries) as Totals;
}

/**
 * Runs a loop on this rank's rows from `first` to `end`. With `isAtStart`, the operand that passes between the loop and
 * its driver has those rows at the start of its memory, so that all bands use the same lines of the cache.
 */
export type Band = (first: number, end: number, isAtStart: boolean) => void;

/** Runs a loop band by band between work of its own. It must run each row once. */
export interface Driver {
  passing: View;
  drive: (band: Band) => Promise<unknown>;
}

function bandOf(
  plan: LoopPlan,
  { list }: Workspace,
  given: Given[],
  { storage }: View,
  runUnits: (first: number, end: number) => void,
): Band {
  const entry = list[plan.homes[given.findIndex((one) => one.kind === 'array' && one.view.storage === storage)]];
  const { memory } = storage;
  const [rowBytes] = storage.layout.ownStrides;
  return (first, end, isAtStart) => {
    entry.memory = isAtStart ? memoryAt(addressOf(memory) - first * rowBytes, memory.byteLength) : memory;
    for (const units of unitsInRows(plan.tiles, first, end)) runUnits(...units);
  };
}

/** Gives nothing, and has written nothing, if the loop must be planned again to run in batches. */
export async function runPlan(
  call: Call,
  plan: LoopPlan,
  workspace: Workspace,
  body: Body,
  given: Given[],
  driver?: Driver,
): Promise<Totals | undefined> {
  const {
    element,
    program,
    tiles: { units, firstLate, elements },
  } = plan;
  const { list: memories, launch } = workspace;
  for (let slot = 0; slot < given.length; slot++) {
    const one = given[slot];
    if (one.kind !== 'array') continue;
    const { memory, layout } = one.view.storage;
    memories[plan.homes[slot]].memory = memory;
    if (2 * elements >= layout.own.elements) expectUse(memory, layout.ownBytes);
  }
  const results = workspace.doubles(plan.results.memory);

  if (workspace.isStaged) {
    const tables = plan.homes.filter((_, slot) => given[slot].kind === 'table');
    for (const id of [plan.settings, ...tables, ...plan.beyond.map(({ memory }) => memory)]) workspace.upload(id);
  }
  launch.threaded = launch.copies !== 1 && !element.batched && worthThreads(plan.workBytes);
  const runUnits = (firstUnit: number, endUnit: number): void => program.run(launch, firstUnit, endUnit);
  const nextTag = (): number => call.nextTag();

  const copying = workspace.move(nextTag, plan.before);
  const arriving = workspace.move(nextTag, plan.meanwhile);
  arriving?.catch(() => {});
  if (copying) await copying;
  let connections: Connection[] | undefined = [];
  if (plan.markings.length) {
    await arriving;
    connections = await followPattern(call, plan, workspace);
    if (!connections) return undefined;
  }
  const collections = connectCollection(plan, workspace, connections);
  clearCollections(collections, workspace);
  if (plan.results.any) clearRows(plan.results, results);
  if (plan.halt !== undefined) workspace.fill(plan.halt, 0);
  if (element.batched) {
    await arriving;
    await runInBatches(call, plan, workspace, (unit) => runUnits(unit, unit + 1));
  } else if (driver) {
    await arriving;
    await driver.drive(bandOf(plan, workspace, given, driver.passing, runUnits));
  } else {
    runUnits(0, firstLate);
    if (arriving) await arriving;
    runUnits(firstLate, units);
  }
  for (const transfer of plan.after) await workspace.move(nextTag, [transfer]);

  const totals = plan.results.any ? namedTotals(plan, given, await gatherResults(call, plan, body, results)) : {};
  if (collections.length) await collect(call, plan, collections, workspace);
  for (const { slot } of plan.collections) {
    const one = given[slot];
    if (one.kind === 'table') copyTable(one.table, workspace.download(plan.homes[slot]));
  }
  return totals;
}
