// The pattern of a loop's gathers and scatters: which granules each rank needs. An inspector finds it, and it is used
// again for as long as what the subscripts come from is unchanged on every rank.
import type { Call } from '../../../src/comm/call.js';
import { hashText, hashWords } from '../../../src/support/hash.js';
import { times } from '../../../src/support/lists.js';
import type { Extent } from './hulls.js';
import type { Given } from './operands.js';
import type { Connection, LoopPlan, Marking } from './plan-types.js';
import { hasLines } from './routes.js';
import type { Workspace } from './workspace.js';

/** Subscripts that are still changing after this many rounds of fetching get all granules. */
const MAX_ROUNDS = 4;
const STALE = -1;

/** For each rank, for each marking, 1 for each granule that it needs. */
type Marks = Uint8Array[][];

interface Pattern {
  stamp?: string;
  hash: number;
  /** Whether every rank needs everything, so that no change can need more. */
  isFull: boolean;
  /** One for each marking. Absent if they would take too much memory. */
  connections?: Connection[];
}

const lastPatterns = new WeakMap<LoopPlan, Pattern>();

/** Equal only if the inspector would find the same. Nothing, where the program may have written an array unseen. */
export function stampOf({ inspector, homes }: LoopPlan, workspace: Workspace, given: Given[]): string | undefined {
  const parts = (inspector?.slots ?? []).map((slot) => {
    const one = given[slot];
    if (one.kind === 'array') return one.view.storage.stamp;
    return one.kind === 'number' ? one.parts.join() : hashWords(workspace.numbers(homes[slot]));
  });
  return parts.includes(undefined) ? undefined : parts.join(' ');
}

function rangesOf(marks: Uint8Array, { granule, extent }: Marking): Extent[] {
  const ranges: Extent[] = [];
  for (
    let end = 0, first;
    (first = marks.indexOf(1, end)) >= 0;
    ranges.push([first * granule, Math.min(extent, end * granule)])
  ) {
    end = marks.indexOf(0, first);
    if (end < 0) end = marks.length;
  }
  return ranges;
}

function patternOf(plan: LoopPlan, all: Marks): Pattern {
  const hash = hashText(
    all
      .flat()
      .map((marks) => Buffer.from(marks).toString('latin1'))
      .join(),
  );
  const last = lastPatterns.get(plan);
  if (last?.hash === hash) return { ...last };
  const ranges = plan.markings.map((marking, i) => all.map((marks) => rangesOf(marks[i], marking)));
  const fits =
    hasLines(plan.element) ||
    plan.markings.every((marking, i) => ranges[i].every((own, rank) => marking.fits(rank, own)));
  return {
    hash,
    isFull: fits && all.flat().every((marks) => !marks.includes(0)),
    connections: fits ? plan.markings.map((marking, i) => marking.connect((rank) => ranges[i][rank])) : undefined,
  };
}

const fetch = (
  call: Call,
  { markings }: LoopPlan,
  workspace: Workspace,
  { connections = [] }: Pattern,
): Promise<unknown> | undefined =>
  workspace.move(
    () => call.nextTag(),
    connections.flatMap(({ transfer }, i) => (markings[i].group.role === 'accumulated' ? [] : transfer)),
  );

const allGranules = (call: Call, { markings, memories }: LoopPlan): Marks =>
  times(call.team.size, () => markings.map(({ marks }) => new Uint8Array(memories[marks].length).fill(1)));

/** It leaves the granules that are read fetched. What it reads before they have come is arbitrary, and so may mark too much. */
async function inspect(call: Call, plan: LoopPlan, workspace: Workspace): Promise<Pattern> {
  const { inspector, markings, tiles, halt } = plan;
  for (const { marks } of markings) workspace.fill(marks, 0);
  let pattern: Pattern | undefined;
  for (let round = 0; ; round++) {
    const givesUp = !inspector || round === MAX_ROUNDS;
    if (halt !== undefined) workspace.fill(halt, 0);
    if (!givesUp) inspector.program.run(workspace.launch, 0, tiles.units);
    const own = markings.map(({ marks }) => new Uint8Array(workspace.download(marks) as Float64Array));
    const next = patternOf(plan, givesUp ? allGranules(call, plan) : await call.allgather(own));
    if (next.hash === pattern?.hash) return next;
    await fetch(call, plan, workspace, (pattern = next));
    if (givesUp || !inspector.isChained || !next.connections) return next;
  }
}

/** Fetches what the loop gathers. Gives what moves each marking, or nothing if the loop must run in batches. */
export async function followPattern(
  call: Call,
  plan: LoopPlan,
  workspace: Workspace,
  stamp?: string,
): Promise<Connection[] | undefined> {
  let pattern = lastPatterns.get(plan);
  const own = pattern && (pattern.isFull || (stamp !== undefined && pattern.stamp === stamp)) ? pattern.hash : STALE;
  const agreed = await call.allreduce(own, (a, b) => (a === b ? a : STALE));
  if (pattern && agreed !== STALE) await fetch(call, plan, workspace, pattern);
  else lastPatterns.set(plan, (pattern = { ...(await inspect(call, plan, workspace)), stamp }));
  return pattern.connections;
}
