// Runs a planned loop, as the body of its collective.
import type { Call } from '../../../src/comm/call.js';
import { OPERATORS } from '../../../src/comm/reductions.js';
import { MAX_TURNS } from '../../../src/compiler/loops/lower.js';
import { errorAt, type Body } from '../../../src/compiler/loops/syntax.js';
import { clearRows, mergeRow, mergeRows } from '../../../src/device/loop-results.js';
import { worthThreads } from '../../../src/device/threads.js';
import { expectUse } from '../../../src/memory/arena.js';
import { ArgumentError, ShapeError } from '../../../src/support/errors.js';
import type { Complex } from '../../layout/dtypes.js';
import { runInBatches } from './batches.js';
import { clearCollections, collect } from './collections.js';
import type { Given } from './operands.js';
import type { LoopPlan } from './plan-types.js';
import { outOfRange } from './program.js';
import { copyTable } from './tables.js';
import type { Workspace } from './workspace.js';

/** For deciding on threads, an element is taken to cost as much as copying this many bytes. */
const BYTES_AN_ELEMENT = 16;

export function takeNumbers(plan: LoopPlan, workspace: Workspace, given: Given[], outside: number): void {
  const settings = workspace.doubles(plan.settings);
  for (let i = 0; i < settings.length; i++) {
    const { setting } = plan.element.settings[i];
    const one = setting.kind === 'number' ? given[setting.slot] : undefined;
    settings[i] =
      one?.kind === 'number' && 'part' in setting
        ? one.parts[setting.part]
        : setting.kind === 'outside'
          ? outside
          : plan.fixedSettings[i];
  }
  for (const { slot, memory } of plan.beyond)
    workspace.numbers(memory)[0] =
      given[slot].dtype === 'int64' ? BigInt(Number.isFinite(outside) ? Math.trunc(outside) : 0) : outside;
}

function faultError({ element, signature, shapes }: LoopPlan, { text }: Body, number: number, value: number): Error {
  const { at, subscript } = element.checks[number - 1];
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
  if (all[0]) throw faultError(plan, body, all[0], all[1]);
  return all;
}

export type Totals = Record<string, number | Complex>;

function namedTotals({ results, signature }: LoopPlan, given: Given[], all: number[]): Totals {
  const entries = results.totals.map(({ slot, offset, how }) => {
    const { parts } = given[slot] as Extract<Given, { kind: 'number' }>;
    const total = parts.map((first, part) => OPERATORS[how.operation](first, all[offset + part]));
    return [signature.operands[slot].name, total.length === 1 ? total[0] : total];
  });
  return Object.fromEntries(entries) as Totals;
}

export async function runPlan(
  call: Call,
  plan: LoopPlan,
  workspace: Workspace,
  body: Body,
  given: Given[],
): Promise<Totals> {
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
  if (plan.results.any) clearRows(plan.results, results);
  clearCollections(plan, workspace);
  if (!plan.device.isHost) {
    const tables = plan.homes.filter((_, slot) => given[slot].kind === 'table');
    for (const id of [plan.settings, ...tables, ...plan.beyond.map(({ memory }) => memory)]) workspace.upload(id);
  }
  launch.threaded =
    launch.copies !== 1 && !element.batched && worthThreads(elements * BYTES_AN_ELEMENT * element.args.length);
  const runUnits = (firstUnit: number, endUnit: number): void => program.run(launch, firstUnit, endUnit);
  const nextTag = (): number => call.nextTag();

  const copying = workspace.move(nextTag, plan.before);
  const arriving = workspace.move(nextTag, plan.meanwhile);
  arriving?.catch(() => {});
  if (copying) await copying;
  if (element.batched) {
    await arriving;
    await runInBatches(call, plan, workspace, (unit) => runUnits(unit, unit + 1));
  } else {
    runUnits(0, firstLate);
    if (arriving) await arriving;
    runUnits(firstLate, units);
  }
  for (const transfer of plan.after) await workspace.move(nextTag, [transfer]);

  const totals = plan.results.any ? namedTotals(plan, given, await gatherResults(call, plan, body, results)) : {};
  if (plan.collections.length) await collect(call, plan, workspace);
  for (const { slot } of plan.collections) {
    const one = given[slot];
    if (one.kind === 'table') copyTable(one.table, workspace.download(plan.homes[slot]));
  }
  return totals;
}
