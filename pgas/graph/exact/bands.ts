// Hands the loops beside a transform to it, so that they work on each band of rows while that is in the cache.
import { threadCount } from '../../../src/device/threads.js';
import { product } from '../../../src/support/lists.js';
import type { Layout } from '../../layout/layout.js';
import type { Stage } from '../schedule.js';
import type { LoopStep, PassStep, Step } from './plan.js';
import { familyOf, type Location, type Task } from './tasks.js';

// All ranks must decide alike, so these are no machine's own.
/** A band should fit the level-2 cache, and must fit the last. */
const BAND_BYTES = { best: 2 ** 18, most: 2 ** 22 };
/** A smaller part stays in the last cache as a whole. */
const LEAST_PART_BYTES = 2 ** 23;

const familiesOf = (locations: Location[]): unknown[] => locations.map(familyOf).filter(Boolean);

/** Whether the loop only stores, and has the temporary's owners. */
const runsOn = ({ tasks }: Stage<Task>, step: Step, location: Location): step is LoopStep =>
  step.kind === 'loop' &&
  !step.body.gathers &&
  !step.body.mayFail &&
  location.kind === 'new' &&
  tasks.every(({ role, part, domain }) => role === 'store' && !part && domain.ownership === location.layout.ownership);

/** `steps` are those of the stages, one each. */
export function withBands(steps: Step[], stages: Stage<Task>[]): Step[] {
  const taken = new Set<Step>();
  const writtenBy = (at: number): Location[] => stages[at].tasks.map(({ location }) => location);
  const readBy = (at: number): Location[] => stages[at].tasks.flatMap(({ reads }) => [...reads.keys()]);

  function banded(step: PassStep, at: number): PassStep {
    const {
      pass,
      output,
      inputs: [input],
    } = step;
    if (!pass.bands || pass.output.meanBytes < LEAST_PART_BYTES) return step;
    const layouts = [pass.inputs[0], pass.output];
    const rowBytes = Math.max(...layouts.map(({ blockShape, itemBytes }) => product(blockShape.slice(1)) * itemBytes));

    const unitRows = Math.max(pass.bands.fewestRows, Math.floor(BAND_BYTES.best / rowBytes));
    if (unitRows * rowBytes > BAND_BYTES.most) return step;
    const previous = steps.at(at - 1) as Step;
    const next = steps.at(at + 1);
    const feeds =
      pass.bands.before &&
      at > 0 &&
      !taken.has(previous) &&
      runsOn(stages[at - 1], previous, input) &&
      (input as { layout: Layout }).layout.key === pass.inputs[0].key &&
      previous.made.includes(input) &&
      step.spent.includes(input);
    const first = feeds ? at - 1 : at;
    const drains =
      pass.bands.after &&
      next &&
      runsOn(stages[at + 1], next, output) &&
      next.spent.includes(output) &&
      stages[at + 1].tasks.every(
        ({ reads }) =>
          reads.get(output) !== false &&
          !writtenBy(first).some((location) => location !== output && reads.has(location)),
      ) &&
      !familiesOf(writtenBy(at + 1)).some((family) => familiesOf([...readBy(first), ...readBy(at)]).includes(family));
    const [before, after] = [feeds && previous, drains && next].map((loop) =>
      loop ? (taken.add(loop), { ...loop, options: { ...loop.options, unitRows } }) : undefined,
    );
    const all = [before, step, after].filter((one) => one !== undefined);
    return {
      ...step,
      before,
      after,
      rows: unitRows * threadCount(),
      made: all.flatMap(({ made }) => made),
      spent: all.flatMap(({ spent }) => spent),
    };
  }

  const result = steps.map((step, at) => (step.kind === 'pass' ? banded(step, at) : step));
  return result.filter((step) => !taken.has(step));
}
