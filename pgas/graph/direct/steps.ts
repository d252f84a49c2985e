// What follows from a list of steps, whoever has planned them: where the ranks meet, and the room that a call needs.
import type { Communicator } from '../../../src/comm/communicator.js';
import { sum } from '../../../src/support/lists.js';
import { announcedDoubles } from '../../binding/binder.js';
import type { Node } from '../node.js';
import type { DirectPlan, Output, Site, Step, Wait } from './types.js';

export const emptyStep = (kind: Step['kind'], name: string, extents: number[], runBy: Step['runBy']): Step => ({
  kind,
  name,
  extents,
  starts: undefined,
  runBy,
  anchor: undefined,
  unsplit: extents.map(() => false),
  reads: [],
  outputs: [],
  kernel: undefined,
  pass: undefined,
  isRedirected: false,
  assignsInPart: false,
  mayFail: false,
  fault: undefined,
  waitsFor: undefined,
  spent: [],
});

/** Whether the ranks meet at the end of a step anyway, to add up what they have found. */
export const mergesOutput = ({ runBy }: Step, { operation, site }: Output): boolean =>
  operation !== undefined && (runBy === 'split' ? !site.isShared : runBy === 'owners' && site.kind === 'total');

/** Says before which steps the ranks must meet, and gives that for the end. */
function placeMeetings(steps: Step[], isAssigned: (site: Site) => boolean): Wait {
  const NOTHING = { shared: false, arrays: false, targets: false };
  // What other ranks may still be using.
  let open = NOTHING;
  for (const step of steps) {
    const read = [...step.reads, ...(step.kernel?.computed ?? [])].map(({ site }) => site);
    const usesShared = [...read, ...step.outputs.map(({ site }) => site)].some(({ isShared }) => isShared);
    const assigns = !step.isRedirected && step.outputs.some(({ site }) => site.kind === 'target');
    // A pass may throw, which must find no rank still reading.
    if (open.shared && (usesShared || step.pass)) step.waitsFor = 'all';
    else if ((assigns && open.targets) || (step.pass && open.arrays)) step.waitsFor = 'readers';
    if (step.waitsFor) open = { ...NOTHING, shared: open.shared && step.waitsFor !== 'all' };
    const spread = read.filter(({ isSpread }) => isSpread);
    open = {
      shared: open.shared || usesShared,
      arrays: open.arrays || spread.length > 0,
      targets: open.targets || spread.some(isAssigned),
    };
    if (step.mayFail || step.outputs.some((output) => mergesOutput(step, output))) open = NOTHING;
    else if (step.isRedirected) open = { ...NOTHING, shared: open.shared };
  }
  return open.shared ? 'all' : open.arrays ? 'readers' : undefined;
}

/** Each reach past an end may need a number on either side of each axis. */
function doublesOf({ kernel, reads }: Step, ranks: number): number {
  const beyond = sum(
    reads.map(({ access }) => 2 * (3 ** access.filter(({ ends }) => ends?.rule === 'number').length - 1)),
  );
  return kernel ? kernel.settings.length + kernel.args.length + kernel.computed.length * ranks + beyond + 2 : 0;
}

/** `isAssigned` says of a site that is read whether it may share elements with a target. */
export function planOfSteps(
  steps: Step[],
  { slots, guards, sites, values }: Pick<DirectPlan, 'slots' | 'guards' | 'sites' | 'values'>,
  { team, nodes, isAssigned }: { team: Communicator; nodes: readonly Node[]; isAssigned: (site: Site) => boolean },
): DirectPlan {
  const arrays = sites.filter(({ isSpread }) => isSpread).length;
  const announced = team.size > 1 ? announcedDoubles(team, arrays, sites.filter(({ isShared }) => isShared).length) : 0;
  let fixedDoubles = 0;
  const takePair = (): number => (fixedDoubles += 2) - 2;
  for (const site of sites) if (nodes[site.number].shape.length === 0) site.place = takePair();
  for (const step of steps) if (step.mayFail) step.fault = takePair();
  const isForAll = ({ runBy, pass, outputs }: Step): boolean =>
    runBy === 'split' || !!pass || outputs.some(({ site }) => site.root !== undefined && !site.isSpread);
  return {
    slots,
    guards,
    sites,
    steps,
    endsAfter: team.size > 1 ? placeMeetings(steps, isAssigned) : undefined,
    values,
    hasPasses: steps.some(({ pass }) => pass),
    needsAllRanks: steps.some(isForAll) || values.some(Boolean),
    heat: new Float64Array(1),
    fixedDoubles,
    announcedDoubles: announced,
    doubles: announced + sum(steps.map((step) => doublesOf(step, team.size))) + fixedDoubles,
  };
}
