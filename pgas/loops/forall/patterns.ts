// The pattern of a loop's gathers and scatters: which granules each rank needs. An inspector finds it in every run, so no
// run can read a granule that was not fetched. Only the transfers that follow from a pattern are kept.
import type { Call } from '../../../src/comm/call.js';
import { hashText } from '../../../src/support/hash.js';
import { times } from '../../../src/support/lists.js';
import type { Extent } from './hulls.js';
import type { Connection, LoopPlan, Marking } from './plan-types.js';
import { hasLines } from './routes.js';
import type { Workspace } from './workspace.js';

/** Subscripts that are still changing after this many rounds of fetching get all granules. */
const MAX_ROUNDS = 4;
const STALE = -1;

/** For each rank, for each marking, 1 for each granule that it needs. */
type Marks = Uint8Array[][];

interface Pattern {
  marks: Marks;
  hash: number;
  /** Whether every rank needs everything, so that no change can need more. */
  isFull: boolean;
  /** One for each marking. Absent if they would take too much memory. */
  connections?: Connection[];
}

const lastPatterns = new WeakMap<LoopPlan, Pattern>();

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
  if (last?.hash === hash) return last;
  const ranges = plan.markings.map((marking, i) => all.map((marks) => rangesOf(marks[i], marking)));
  const fits =
    hasLines(plan.element) ||
    plan.markings.every((marking, i) => ranges[i].every((own, rank) => marking.fits(rank, own)));
  return {
    marks: all,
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

/** What an inspector reads before the granules have come is arbitrary, and so may mark too much. */
function markOwn({ inspector, markings, tiles, halt }: LoopPlan, workspace: Workspace): Uint8Array[] {
  if (halt !== undefined) workspace.fill(halt, 0);
  inspector?.program.run(workspace.launch, 0, tiles.units);
  return markings.map(({ marks }) => new Uint8Array(workspace.download(marks) as Float64Array));
}

function clearMarks({ markings }: LoopPlan, workspace: Workspace): void {
  for (const { marks } of markings) workspace.fill(marks, 0);
}

/** It leaves the granules that are read fetched. */
async function inspect(call: Call, plan: LoopPlan, workspace: Workspace): Promise<Pattern> {
  const { inspector } = plan;
  clearMarks(plan, workspace);
  let pattern: Pattern | undefined;
  for (let round = 0; ; round++) {
    const givesUp = !inspector || round === MAX_ROUNDS;
    const next = patternOf(plan, givesUp ? allGranules(call, plan) : await call.allgather(markOwn(plan, workspace)));
    if (next.hash === pattern?.hash) return next;
    await fetch(call, plan, workspace, (pattern = next));
    if (givesUp || !inspector.isChained || !next.connections) return next;
  }
}

/** Whether this rank needs just what it did in the pattern. Where subscripts are gathered themselves, that takes a full inspection. */
function needsTheSame(call: Call, plan: LoopPlan, workspace: Workspace, pattern: Pattern): boolean {
  if (pattern.isFull) return true;
  if (!plan.inspector || plan.inspector.isChained) return false;
  clearMarks(plan, workspace);
  const before = pattern.marks[call.team.rank];
  return markOwn(plan, workspace).every((marks, i) => Buffer.compare(marks, before[i]) === 0);
}

/** Fetches what the loop gathers. Gives what moves each marking, or nothing if the loop must run in batches. */
export async function followPattern(
  call: Call,
  plan: LoopPlan,
  workspace: Workspace,
): Promise<Connection[] | undefined> {
  let pattern = lastPatterns.get(plan);
  const own = pattern && needsTheSame(call, plan, workspace, pattern) ? pattern.hash : STALE;
  const agreed = await call.allreduce(own, (a, b) => (a === b ? a : STALE));
  if (pattern && agreed !== STALE) await fetch(call, plan, workspace, pattern);
  else lastPatterns.set(plan, (pattern = await inspect(call, plan, workspace)));
  return pattern.connections;
}
