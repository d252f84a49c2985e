// Starts a loop: checks the call, finds its plan, and takes a place among the team's collectives.
import type { Call } from '../../../src/comm/call.js';
import type { Runtime } from '../../../src/comm/runtime.js';
import type { OutsideMode } from '../../../src/compiler/loops/element.js';
import { parseBody } from '../../../src/compiler/loops/parse.js';
import type { Body } from '../../../src/compiler/loops/syntax.js';
import { Cache, remembered } from '../../../src/support/cache.js';
import { ArgumentError, ShapeError } from '../../../src/support/errors.js';
import { formatShape, show } from '../../../src/support/format.js';
import { hashText, mixHashes } from '../../../src/support/hash.js';
import { placeHash } from '../../layout/place.js';
import { ownersOf } from '../../layout/sections.js';
import type { SliceEntry } from '../../layout/slicing.js';
import { blockLayout } from '../../layout/templates.js';
import { agreeOn } from '../../moves/equal-values.js';
import { identityOfViews, onArrays, reading } from '../../moves/queue.js';
import { checkOneDevice, checkView, type View } from '../../moves/view.js';
import { defaultTarget, sortOperands, type Operands } from './operands.js';
import type { LoopPlan } from './plan-types.js';
import { planLoop } from './plan.js';
import { operandLayoutOf, type OperandLayout } from './program.js';
import { runPlan, takeNumbers, type Totals } from './run.js';
import { rangesOf } from './space.js';
import { fingerprintsOf, holdTables, takeTables } from './tables.js';
import { keptBytes, Workspace } from './workspace.js';

export interface LoopOptions {
  on?: View;
  range?: readonly SliceEntry[];
  outside?: 'periodic' | 'nearest' | number;
  /** For the library's own loops, which never wait for a C compiler: the call's name, and whether to compute in double precision whatever the arrays hold. */
  name?: string;
  double?: boolean;
}

interface Parsed {
  body: Body;
  hash: number;
  /** How the call reads where ranks disagree. */
  text: string;
}

interface Planned {
  plan: LoopPlan;
  idle?: Workspace;
}

const OUTSIDE_MODES: OutsideMode[] = ['error', 'periodic', 'nearest', 'number'];
const bodies = new Cache<Parsed>(1024);
const plansOf = remembered((_: Runtime) => new Cache<Planned, number>(512, 2 ** 28));

function parsed(text: string): Parsed {
  const short = text.slice(0, 400).trim().replace(/\s+/g, ' ');
  return { body: parseBody(text), hash: hashText(text), text: `forall(${show(short)})` };
}

function modeOf(outside: unknown): OutsideMode {
  if (outside === undefined) return 'error';
  if (typeof outside === 'number') return 'number';
  if (outside === 'periodic' || outside === 'nearest') return outside;
  throw new ArgumentError(`forall: outside must be 'periodic', 'nearest' or a number, not ${show(outside)}.`);
}

function rangeHash(range: unknown): number {
  if (range === undefined) return 0;
  if (!Array.isArray(range))
    throw new ArgumentError(`forall: range must be a list with one entry an axis, not ${show(range)}.`);
  // JSON alone would take NaN for an open end.
  return hashText(
    JSON.stringify(range, (_, value: unknown) =>
      typeof value === 'number' || typeof value === 'bigint' ? `${typeof value} ${value}` : value,
    ),
  );
}

function plan(body: Body, operands: Operands, on: View, options: LoopOptions): Planned {
  const { team, layout } = on.storage;
  if (body.indices !== undefined && body.indices !== on.shape.length)
    throw new ShapeError(
      `forall: the head names ${body.indices} ${body.indices === 1 ? 'index' : 'indices'}, but the loop runs over ${formatShape(on.shape)}. Name one an axis, or choose another array with options.on.`,
    );
  const owners = ownersOf(layout, on.place) ?? blockLayout(team, on.dtype, on.shape);
  const layouts = operands.given.map((given) => operandLayoutOf(team, given)) as OperandLayout[];
  const ranges = rangesOf(owners, options.range ?? []);
  team.runtime.stats.plansBuilt++;
  return {
    plan: planLoop(
      {
        body,
        operands,
        layouts,
        shape: on.shape,
        ranges,
        outside: modeOf(options.outside),
        double: !!options.double,
        mayCompile: options.name === undefined,
        device: on.storage.device,
      },
      owners,
    ),
  };
}

interface Prepared {
  views: View[];
  /** Runs it as a collective of its own. */
  start: () => Promise<Totals>;
  /** Runs it as a step of a collective on the views, once the ranks have agreed. */
  run: (call: Call) => Promise<Totals>;
}

export function prepareLoop(
  source: string,
  values: Readonly<Record<string, unknown>>,
  options: LoopOptions = {},
): Prepared {
  const {
    body,
    hash: bodyHash,
    text,
  } = bodies.get(
    source,
    () => parsed(source),
    () => 64 * source.length,
  );
  const operands = sortOperands(body, values);
  const { given } = operands;
  if (options.on !== undefined) checkView('forall', 'option on', options.on);
  const on = options.on ?? defaultTarget(body, operands);
  if (!on)
    throw new ArgumentError('forall: the body names no global array to run over. Name one, or pass it as options.on.');
  const { team } = on.storage;
  const views: View[] = [];
  for (const one of given) if (one.kind === 'array') views.push(one.view);
  if (views.some(({ storage }) => storage.team !== team))
    throw new ArgumentError('forall: the arrays are on different teams. Bring them onto one with gmove.');
  checkOneDevice('forall', [on, ...views]);

  const manner =
    8 * OUTSIDE_MODES.indexOf(modeOf(options.outside)) +
    4 * Number(options.name === undefined) +
    2 * Number(on.storage.device.isHost) +
    Number(!!options.double);
  const key = mixHashes(
    mixHashes(mixHashes(bodyHash, operands.hash), placeHash(on.place)),
    mixHashes(rangeHash(options.range), manner),
  );
  const planned = plansOf(team.runtime).get(
    // Ranks may pass different numbers, so their ranges are no part of what they compare.
    operands.ranges.reduce((hash, range) => mixHashes(hash, range + 1), key),
    () => plan(body, operands, on, options),
    (made) => made.plan.tiles.tiles.byteLength + keptBytes(made.plan),
  );
  const uses = given.flatMap((one, slot) =>
    one.kind !== 'array' ? [] : planned.plan.written.includes(slot) ? one.view : reading(one.view),
  );
  const workspace = planned.idle ?? new Workspace(team, planned.plan);
  planned.idle = undefined;
  const { outside } = options;
  takeNumbers(planned.plan, workspace, given, typeof outside === 'number' ? outside : 0);
  const late = takeTables(planned.plan, workspace, given);

  const run = async (call: Call): Promise<Totals> => {
    const totals = await runPlan(call, planned.plan, workspace, body, given);
    if (workspace.finish()) planned.idle = workspace;
    return totals;
  };
  const agree = (call: Call): Promise<unknown> =>
    agreeOn(call, team.size > 1 ? fingerprintsOf(planned.plan, workspace, given, outside) : []);
  const start = (): Promise<Totals> => {
    const hash = mixHashes(key, identityOfViews(views).hash);
    const detail = { hash, text: () => `with body, operands and options #${hash.toString(36).slice(0, 8)}` };
    const steps = (call: Call): Promise<Totals> =>
      (late ? late.taken.then(() => agree(call)) : agree(call)).then(() => run(call));
    return holdTables(planned.plan, given, late, onArrays(team, options.name ?? text, uses, steps, detail));
  };
  return { views: uses, start, run };
}

export const loop = (...request: Parameters<typeof prepareLoop>): Promise<Totals> => prepareLoop(...request).start();
