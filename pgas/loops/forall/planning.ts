// Finds a loop's plan. What depends only on shapes and types is analysed once. The values of numbers in subscripts then
// choose among plans, and most values share one.
import type { Runtime } from '../../../src/comm/runtime.js';
import type { Body } from '../../../src/compiler/loops/syntax.js';
import { Cache, memoize } from '../../../src/support/cache.js';
import { ArgumentError, ShapeError } from '../../../src/support/errors.js';
import { formatShape, show } from '../../../src/support/format.js';
import { hashText, mixHashes } from '../../../src/support/hash.js';
import type { Dtype } from '../../layout/dtypes.js';
import { Layout } from '../../layout/layout.js';
import { type Place, placeHash } from '../../layout/place.js';
import { ownersOf } from '../../layout/sections.js';
import { checkedAxis } from '../../layout/shape.js';
import type { SliceEntry } from '../../layout/slicing.js';
import { blockLayout } from '../../layout/templates.js';
import type { Storage } from '../../moves/storage.js';
import { type Given, hashOfOperands, kindOf, type Operands } from './operands.js';
import { type Outside, outsideHash } from './outside.js';
import type { LoopPlan } from './plan-types.js';
import { planLoop } from './plan.js';
import { analyse, type Analysis, type OperandLayout, operandLayoutOf } from './program.js';
import { routeAll, type Routing } from './routes.js';
import { rangesOf } from './space.js';
import { keptBytes, type Workspace } from './workspace.js';

/** The indices that a loop runs over, and who runs them. A view will do. */
export interface Domain {
  readonly dtype: Dtype;
  readonly shape: readonly number[];
  readonly place: Place;
  readonly storage: Pick<Storage, 'team' | 'layout' | 'device'>;
}

export interface LoopOptions {
  on?: Domain;
  range?: readonly SliceEntry[];
  outside?: Outside;
  along?: number;
  /** For the library's own loops: the call's name, and whether to compute in double precision whatever the arrays hold. */
  name?: string;
  double?: boolean;
  /** By default only a loop without a name may wait for a C compiler. */
  mayCompile?: boolean;
  /** For a loop that is run in bands: the rows of which those are multiples. */
  unitRows?: number;
}

export interface Planned {
  plan: LoopPlan;
  idle?: Workspace;
}

export interface Analysed extends Analysis {
  /** Equal on all ranks. */
  key: number;
  /** The numbers that were last seen in subscripts, and what followed from them. */
  last?: { values: string; routing: Routing; key: number };
  ownKey: number;
}

const analysesOf = memoize((_: Runtime) => new Cache<Analysed, number>(512));
const plansOf = memoize((_: Runtime) => new Cache<Planned, number>(512, 2 ** 28));

export function checkedRange(range: unknown): readonly SliceEntry[] {
  if (Array.isArray(range)) return range as SliceEntry[];
  throw new ArgumentError(`forall: range must be a list with one entry an axis, not ${show(range)}.`);
}

function rangeHash(range: unknown): number {
  if (range === undefined) return 0;
  // JSON alone would take NaN for an open end.
  return hashText(
    JSON.stringify(checkedRange(range), (_, value: unknown) =>
      typeof value === 'number' || typeof value === 'bigint' ? `${typeof value} ${value}` : value,
    ),
  );
}

/** Who runs each line. Where the lines are spread themselves, they are dealt out along the longest other axis. */
function ownersOfLines(owners: Layout, along: number): Layout {
  const { dtype, ranks, grid, axes } = owners;
  const shape = owners.shape.toSpliced(along, 1);
  if (owners.ranksAlong(along) === 1) return new Layout(dtype, ranks, grid, axes.toSpliced(along, 1));
  return blockLayout(ranks, dtype, shape, shape.indexOf(Math.max(...shape)));
}

function analyseCall(
  body: Body,
  operands: Operands,
  on: Domain,
  along: number | undefined,
  options: LoopOptions,
): Analysis {
  const { team, layout, device } = on.storage;
  const elements = ownersOf(layout, on.place) ?? blockLayout(team, on.dtype, on.shape);
  const owners = along === undefined ? elements : ownersOfLines(elements, along);
  const { shape } = owners;
  if (body.indices !== undefined && body.indices !== shape.length)
    throw new ShapeError(
      `forall: the head names ${body.indices} ${body.indices === 1 ? 'index' : 'indices'}, but the loop runs over ${formatShape(shape)}. Name one an axis${along === undefined ? '' : ' other than along'}, or choose another array with options.on.`,
    );
  const { outside, range = [], double = false, name, mayCompile = name === undefined } = options;
  const layouts = operands.given.map((given) => operandLayoutOf(team, given)) as OperandLayout[];
  const kinds = { ...operands, given: operands.given.map(kindOf) };
  return analyse(
    {
      body,
      operands: kinds,
      layouts,
      shape,
      ranges: rangesOf(owners, range),
      outside: structuredClone(outside),
      along,
      double,
      mayCompile,
      unitRows: options.unitRows,
      device,
    },
    owners,
  );
}

export function analysisFor(
  body: Body,
  bodyHash: number,
  operands: Operands,
  on: Domain,
  options: LoopOptions,
): Analysed {
  const along = options.along === undefined ? undefined : checkedAxis('forall: along', on.shape.length, options.along);
  const flags = [options.mayCompile ?? options.name === undefined, on.storage.device.name === 'gpu', options.double];
  const mode = mixHashes(
    outsideHash(options.outside, on.shape),
    flags.reduce((all: number, flag) => 2 * all + Number(!!flag), (along ?? -1) + 1 + 2 ** 8 * (options.unitRows ?? 0)),
  );
  const key = mixHashes(
    mixHashes(mixHashes(bodyHash, hashOfOperands(operands)), placeHash(on.place)),
    mixHashes(rangeHash(options.range), mode),
  );
  // Ranks may pass different numbers, so their ranges are no part of what they compare.
  const ownKey = operands.ranges.reduce((hash, range) => mixHashes(hash, range + 1), key);
  return analysesOf(on.storage.team.runtime).get(
    ownKey,
    () => ({ ...analyseCall(body, operands, on, along, options), key, ownKey }),
    () => 0,
  );
}

export const valuesAt = (slots: number[], given: Given[]): string =>
  slots.map((slot) => (given[slot] as { value: number }).value).join();

/** What a run has found out, which its first plan did not allow for. */
export interface RunFindings {
  numbersDiffer?: boolean;
  inBatches?: boolean;
}

export function planFor(
  runtime: Runtime,
  analysed: Analysed,
  given: Given[],
  { numbersDiffer, inBatches }: RunFindings = {},
): Planned {
  const values =
    analysed.numbers.length || inBatches ? `${valuesAt(analysed.numbers, given)} ${numbersDiffer} ${inBatches}` : '';
  if (analysed.last?.values !== values) {
    const own = given.map((one) => (one.kind === 'number' ? Number(one.value) : undefined));
    const numbers = own.map((value, slot) =>
      numbersDiffer && analysed.sharedNumbers.includes(slot) ? undefined : value,
    );
    const routing = routeAll(analysed, { numbers, inBatches }, { numbers: own });
    analysed.last = { values, routing, key: mixHashes(analysed.ownKey, hashText(routing.key)) };
  }
  const { key, routing } = analysed.last;
  const make = (): Planned => (runtime.stats.plansBuilt++, { plan: planLoop(analysed, routing) });
  return plansOf(runtime).get(key, make, ({ plan }) => plan.tiles.tiles.byteLength + keptBytes(plan));
}
