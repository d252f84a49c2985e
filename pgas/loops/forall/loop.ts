// Starts a loop: checks the call, finds its plan, and takes a place among the team's collectives.
import type { Call, Detail } from '../../../src/comm/call.js';
import type { Communicator } from '../../../src/comm/communicator.js';
import { parseBody } from '../../../src/compiler/loops/parse.js';
import type { Body } from '../../../src/compiler/loops/syntax.js';
import { Cache } from '../../../src/support/cache.js';
import { ArgumentError } from '../../../src/support/errors.js';
import { show } from '../../../src/support/format.js';
import { hashText, mixHashes } from '../../../src/support/hash.js';
import { agreeOn, MAY_DIFFER } from '../../moves/equal-values.js';
import { identityOfViews, onArrays, reading, type Use } from '../../moves/queue.js';
import { checkOneDevice, checkView } from '../../moves/view.js';
import { explanationOf } from './explain.js';
import { defaultTarget, type Given, type Operands, sortOperands } from './operands.js';
import type { Outside } from './outside.js';
import type { LoopPlan } from './plan-types.js';
import {
  type Analysed,
  analysisFor,
  type Domain,
  type LoopOptions,
  planFor,
  type Planned,
  type RunFindings,
  valuesAt,
} from './planning.js';
import { type Driver, runPlan, type Totals } from './run.js';
import { copyTable, fingerprintsOf, holdTables, takeTables } from './tables.js';
import { Workspace } from './workspace.js';

export interface Parsed {
  body: Body;
  hash: number;
  /** How the call reads where ranks disagree. */
  text: string;
}

type Values = Readonly<Record<string, unknown>>;

const bodies = new Cache<Parsed>(1024);

function parseBodyOnce(text: string): Parsed {
  const short = text.slice(0, 400).trim().replace(/\s+/g, ' ');
  return { body: parseBody(text), hash: hashText(text), text: `forall(${show(short)})` };
}

/** A call whose operands are sorted and checked. It keeps nothing that the program may still change, but for tables. */
export interface LoopCall extends Parsed {
  team: Communicator;
  operands: Operands;
  on: Domain;
  options: LoopOptions;
}

export function checkCall(source: string | Parsed, values: Values, options: LoopOptions): LoopCall {
  const { body, hash, text } =
    typeof source !== 'string'
      ? source
      : bodies.get(
          source,
          () => parseBodyOnce(source),
          () => 64 * source.length,
        );
  const operands = sortOperands(body, values);
  const { given } = operands;
  if (options.on !== undefined && typeof source === 'string') checkView('forall', 'option on', options.on);
  const on = options.on ?? defaultTarget(body, operands, options.along !== undefined);
  if (!on)
    throw new ArgumentError(
      `forall: the body names no global array to run over${options.along === undefined ? '' : ' with one more axis than the head has indices'}. Name one, or pass it as options.on.`,
    );
  const { team } = on.storage;
  const views: Domain[] = [on];
  for (const one of given) if (one.kind === 'array') views.push(one.view);
  if (views.some(({ storage }) => storage.team !== team))
    throw new ArgumentError('forall: the arrays are on different teams. Bring them onto one with gmove.');
  checkOneDevice('forall', views);
  const hasLists = typeof options.range === 'object' || typeof options.outside === 'object';
  const kept = hasLists
    ? { ...options, range: copyOfLists(options.range), outside: copyOfLists(options.outside) }
    : { ...options };
  return { body, hash, text: options.name ?? text, team, operands, on, options: kept };
}

const copyOfLists = <T>(value: T): T =>
  Array.isArray(value)
    ? (Array.from(value, (entry) => (Array.isArray(entry) ? [...(entry as unknown[])] : (entry as unknown))) as T)
    : value;

const analysisOf = ({ body, hash, operands, on, options }: LoopCall): Analysed =>
  analysisFor(body, hash, operands, on, options);

export const loopDetail = (hash: number): Detail => ({
  hash,
  text: () => `with body, operands and options #${hash.toString(36).slice(0, 8)}`,
});

function workspaceFor(team: Communicator, planned: Planned, given: Given[], outside?: Outside): Workspace {
  const workspace = planned.idle ?? new Workspace(team, planned.plan);
  planned.idle = undefined;
  workspace.takeNumbers(given, outside);
  return workspace;
}

interface Prepared {
  views: Use[];
  /** Runs it as a collective of its own. */
  start: () => Promise<Totals>;
  /** Runs it as a step of a collective on the views, once the ranks have agreed. They must have passed equal numbers. */
  run: (call: Call, driver?: Driver) => Promise<Totals>;
  /** The same, for ranks that have yet to compare what they passed. */
  agreeAndRun: (call: Call) => Promise<Totals>;
}

export const prepareLoop = (source: string | Parsed, values: Values, options: LoopOptions = {}): Prepared =>
  prepareCall(checkCall(source, values, options));

export function prepareCall(request: LoopCall): Prepared {
  const { text, team } = request;
  const { given } = request.operands;
  const { outside } = request.options;
  const analysed = analysisOf(request);
  let planned = planFor(team.runtime, analysed, given);
  let workspace = workspaceFor(team, planned, given, outside);
  const { plan } = planned;
  const late = takeTables(plan, workspace, given);
  const views: Use[] = [];
  for (const [slot, one] of given.entries())
    if (one.kind === 'array') views.push(plan.written.includes(slot) ? one.view : reading(one.view));

  function planAgain(surprises: RunFindings): void {
    const old = workspace;
    const oldPlan = planned.plan;
    planned = planFor(team.runtime, analysed, given, surprises);
    workspace = workspaceFor(team, planned, given, outside);
    for (const [slot, { kind }] of given.entries())
      if (kind === 'table') copyTable(workspace.numbers(planned.plan.homes[slot]), old.numbers(oldPlan.homes[slot]));
    old.release();
  }

  async function run(call: Call, numbersDiffer?: boolean, driver?: Driver): Promise<Totals> {
    const { body } = analysed.problem;
    if (numbersDiffer) planAgain({ numbersDiffer });
    let totals = await runPlan(call, planned.plan, workspace, body, given, driver);
    if (!totals) {
      planAgain({ numbersDiffer, inBatches: true });
      totals = (await runPlan(call, planned.plan, workspace, body, given)) as Totals;
    }
    if (workspace.finish()) planned.idle = workspace;
    return totals;
  }

  function agree(call: Call): Promise<boolean | undefined> {
    if (team.size === 1) return call.combine();
    const fingerprints = fingerprintsOf(plan, workspace, given, outside);
    if (analysed.sharedNumbers.length)
      fingerprints.push([MAY_DIFFER, hashText(valuesAt(analysed.sharedNumbers, given))]);
    return agreeOn(call, fingerprints);
  }

  const agreeAndRun = (call: Call): Promise<Totals> =>
    (late ? late.taken.then(() => agree(call)) : agree(call)).then((differ) => run(call, differ));

  function start(): Promise<Totals> {
    const detail = loopDetail(mixHashes(analysed.key, identityOfViews(views).hash));
    return holdTables(plan, given, late, onArrays(team, text, views, agreeAndRun, detail));
  }
  return { views, start, agreeAndRun, run: (call, driver) => run(call, false, driver) };
}

export const loop = (...request: Parameters<typeof prepareLoop>): Promise<Totals> => prepareLoop(...request).start();

const planOfCall = (request: LoopCall): LoopPlan =>
  planFor(request.team.runtime, analysisOf(request), request.operands.given).plan;

export function explainLoop(source: string, values: Values, options: LoopOptions): string {
  const request = checkCall(source, values, options);
  return explanationOf(planOfCall(request), request.body);
}

/** What travels for a loop that was built by code. */
export function travelOfLoop(source: Parsed, values: Values, options: LoopOptions): string[] {
  return planOfCall(checkCall(source, values, options))
    .notes.map(([, note]) => note())
    .filter(({ travels }) => travels)
    .map(({ text }) => text);
}
