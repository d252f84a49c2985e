// Chooses how each group of computed subscripts is reached, one axis at a time.
import type { Group, LoopElement, OutsideMode, Route } from '../../../src/compiler/loops/element.js';
import {
  followsIndices,
  numbersIn,
  unionOf,
  type Interval,
  type Valuation,
} from '../../../src/compiler/loops/forms.js';
import { MAX_SCRATCH } from '../../../src/compiler/loops/scratch.js';
import { errorAt } from '../../../src/compiler/loops/syntax.js';
import { ShapeError } from '../../../src/support/errors.js';
import { product } from '../../../src/support/lists.js';
import type { Layout } from '../../layout/layout.js';
import { geometryOf, isCyclic, type Geometry } from '../../layout/sections.js';
import { Hull, type HullSpec } from './hulls.js';
import { followedAxis, isOverwritten, isSpreadAlong, isSpreadOperand, type Analysis } from './program.js';
import type { Space } from './space.js';

/** A rank copies up to this much of an operand however small its own share is. */
const FEW_BYTES = 2 ** 26;
/** Otherwise it copies up to this many times its share of the operand and of the loop. */
const SHARES = 4;
/** The copy for marked granules has room for all of them. On the host, only those that are used take memory. */
const MARKED_ROOM = { lazy: 2 ** 32, eager: 2 ** 28 };

/** What may differ between the runs of one analysis. */
export interface RunConditions {
  numbers: Valuation['numbers'];
  /** Whether marked granules have proved to be too many. */
  inBatches?: boolean;
}

export interface Routed {
  group: Group;
  route: Route;
  /** Absent in batches, and for what is accumulated for an operand that every rank holds whole. */
  hullOf?: (rank: number) => Hull;
  /** Whether no rank needs a copy. */
  isLocal: boolean;
  /** The most that a rank should copy. */
  budgetBytes: number;
}

export interface Routing {
  routed: Routed[];
  scratch: { length: number; isProven: boolean }[];
  /** Equal for circumstances that give one plan. */
  key: string;
}

const valuationOf = ({ ranges }: Space, { numbers }: RunConditions): Valuation => ({
  indices: ranges.map(({ start, step, count }) => [start, start + Math.max(0, count - 1) * step]),
  numbers,
});

function checkFor(
  interval: Interval | undefined,
  extent: number,
  outside: OutsideMode,
  copyWraps: boolean,
): Route['checks'][0] {
  if (!interval?.whole || extent === 0) return 'full';
  if (interval.low >= 0 && interval.high < extent) return 'none';
  if (outside !== 'periodic') return outside === 'nearest' ? 'near' : 'full';
  if (interval.low < -extent || interval.high >= 2 * extent) return 'full';
  return copyWraps ? 'none' : 'near';
}

function routeGroup(
  group: Group,
  { problem, signature, element, space }: Analysis,
  circumstances: RunConditions,
): Routed {
  const operand = problem.layouts[group.slot];
  const { layout, place, owners, shape } = operand;
  const { outside } = signature.operands[group.slot];
  const { role, forms } = group;
  const intervals = forms.map((list) => unionOf(list, valuationOf(space, circumstances)));
  const isLine = (d: number): boolean => role === 'lines' && d === problem.along;
  // Where the indices alone say which elements wrap, a few copies spare all the others their test.
  const isWrappedByCopy = (d: number): boolean =>
    !isLine(d) && (isSpreadAlong(operand, d) || (role === 'read' && forms[d].every(followsIndices)));
  const checksOf = (isDirect: boolean): Route['checks'] =>
    intervals.map((interval, d) => checkFor(interval, shape[d], outside[d], isDirect && isWrappedByCopy(d)));
  const marked = intervals.findIndex((interval, d) => !interval && !isLine(d) && isSpreadAlong(operand, d));
  const geometry = (rank: number): Geometry =>
    role === 'accumulated'
      ? { offset: 0, strides: (owners as Layout).part(rank).stride }
      : geometryOf(layout, place, rank);
  const hasReplicas = [space.layout, layout].some(({ replicaShifts }) => replicaShifts.length > 1);
  const isUsable =
    role === 'accumulated' ? !hasReplicas : role === 'lines' || !isOverwritten(group.slot, element, problem);
  const route: Route = {
    checks: checksOf(true),
    byPosition: forms.map((_, d) => {
      const axis = followedAxis(group, d, problem);
      return axis !== undefined && isCyclic(space.layout, axis) && (role === 'lines' || isSpreadAlong(operand, d));
    }),
    unitStride: role === 'accumulated' || !owners || geometry(layout.ranks.rank).strides.at(-1) === 1,
    marked: marked < 0 ? undefined : marked,
  };
  const shareOf = (extents: readonly number[]): number => product(extents) / layout.members.length;
  const budgetBytes = Math.max(
    FEW_BYTES,
    SHARES * layout.itemBytes * (shareOf(shape) + shareOf(problem.shape) * group.mentions.length),
  );
  if (role === 'accumulated' && !isSpreadOperand(operand)) return { group, route, isLocal: true, budgetBytes };

  const hullsWith = (inPlace: HullSpec['inPlace']): Hull[] =>
    layout.members.map(
      (_, rank) => new Hull({ space, group, route, shape, outside, numbers: circumstances.numbers, inPlace }, rank),
    );
  let hulls = hullsWith(owners && isUsable && marked < 0 ? { owners, geometry } : undefined);
  const isLocal = hulls.every(({ slabs }) => slabs.length === 0);
  if (role === 'accumulated' && !isLocal) hulls = hullsWith(undefined);
  const room = marked < 0 ? budgetBytes : MARKED_ROOM[problem.device.commitsLazily ? 'lazy' : 'eager'];
  const isTooLarge =
    hulls.some(({ length }) => length * layout.itemBytes > room) || (marked >= 0 && circumstances.inBatches);
  // A batch runs several times, which would assign lines twice.
  if (!isTooLarge || !isSpreadOperand(operand) || hasLines(element))
    return { group, route, hullOf: (rank) => hulls[rank], isLocal, budgetBytes };
  return {
    group,
    route: { checks: checksOf(false), byPosition: [], unitStride: true, batched: true },
    isLocal: false,
    budgetBytes,
  };
}

export const hasLines = ({ groups }: LoopElement): boolean => groups.some(({ role }) => role === 'lines');

function scratchLengths({ problem, element, space }: Analysis, circumstances: RunConditions): Routing['scratch'] {
  return element.scratch.map(({ at, lengths, subscripts }) => {
    const [interval, reached] = [lengths, subscripts].map((forms) => unionOf(forms, valuationOf(space, circumstances)));
    if (interval?.whole && interval.low >= 0 && interval.high <= MAX_SCRATCH)
      return { length: interval.high, isProven: checkFor(reached, interval.low, 'error', false) === 'none' };
    const given = interval && (interval.low < 0 ? interval.low : interval.high);
    throw errorAt(
      ShapeError,
      problem.body.text,
      at,
      `this scratch vector's length is ${given ?? 'not finite'}. It must be a whole number from 0 to ${MAX_SCRATCH}. For a longer one, assign the lines of an array with options.along.`,
    );
  });
}

/** `own` has this rank's numbers, where the circumstances leave out those that differ between ranks. */
export function routeAll(analysis: Analysis, circumstances: RunConditions, own = circumstances): Routing {
  const routed = analysis.element.groups.map((group) => routeGroup(group, analysis, circumstances));
  const scratch = scratchLengths(analysis, own);
  const deciding = routed.flatMap(({ group, isLocal }) => (isLocal ? [] : group.forms.flat().flatMap(numbersIn)));
  const key = JSON.stringify([
    routed.map(({ route, isLocal }) => [route, isLocal]),
    scratch,
    deciding.map((slot) => `${circumstances.numbers[slot]}`),
  ]);
  return { routed, scratch, key };
}
