// The plan of an evaluation for its exact extents, which large passes, cyclic arrays, GPUs and long messages need. Begin here.
// It refers to the graph by the numbers of its nodes, and holds none of its arrays.
import type { Communicator } from '../../../src/comm/communicator.js';
import type { Device } from '../../../src/device/device.js';
import { identityOf } from '../../../src/device/loop-results.js';
import { sum } from '../../../src/support/lists.js';
import { ITEMS } from '../../layout/dtypes.js';
import { wholeOf } from '../../layout/place.js';
import type { LoopOptions } from '../../loops/forall/planning.js';
import { capacityBytes } from '../../moves/storage.js';
import { decideWhatIsKept, findOwners, type Vertex, verticesOf } from '../fusion.js';
import type { Pass } from '../node.js';
import { schedule, type Stage } from '../schedule.js';
import type { Root, Survey } from '../survey.js';
import { withBands } from './bands.js';
import { bodyOfStage, type LoopBody } from './bodies.js';
import { type Location, type Task, tasksOf } from './tasks.js';

interface Lives {
  name: string;
  /** The temporaries that begin with the step, and those that end with it. */
  made: Location[];
  spent: Location[];
}

export interface LoopStep extends Lives {
  kind: 'loop';
  body: LoopBody;
  options: LoopOptions;
  /** What it accumulates into, and from which values. */
  starts: [Location, number][];
}

export interface PassStep extends Lives {
  kind: 'pass';
  pass: Pass;
  output: Location;
  inputs: Location[];
  /** The loops that it runs itself, on bands of so many rows. */
  before?: LoopStep;
  after?: LoopStep;
  rows?: number;
}

export type Step = LoopStep | PassStep;

export interface Plan {
  steps: Step[];
  /** Of each root. A target has none. */
  results: (Location | undefined)[];
  /** The most that its temporaries take on a rank at once. */
  peakBytes: number;

  resultBytes: number;
  hasPasses: boolean;
}

export const bytesOf = (location: Location): number => (location.kind === 'new' ? capacityBytes(location.layout) : 0);

const nameOf = ({ tasks }: Stage<Task>): string =>
  [...new Set(tasks.map(({ vertex, computes }) => (computes ? vertex.node.name : 'copy')))].join(', ');

function stepOf(
  stage: Stage<Task>,
  locations: Map<Vertex, Location>,
  made: Location[],
  team: Communicator,
  device: Device,
): Step {
  const { tasks, spent } = stage;
  const [{ vertex, location, inputs, domain: layout, role }] = tasks;
  const common = { name: nameOf(stage), made, spent };
  if (role === 'pass') return { ...common, kind: 'pass', pass: vertex.pass as Pass, output: location, inputs };
  const body = bodyOfStage(stage, locations);
  const on = { dtype: layout.dtype, shape: layout.shape, place: wholeOf(layout), storage: { team, layout, device } };
  const starts = tasks.flatMap(({ role, location, vertex: { node } }): [Location, number][] =>
    role === 'reduce' && node.kind === 'reduce' && location.kind !== 'total'
      ? [[location, identityOf({ operation: node.operation, item: ITEMS[node.dtype] })]]
      : [],
  );
  return { ...common, kind: 'loop', body, starts, options: { on, outside: body.outside, double: body.double } };
}

export function planOf(graph: Survey, roots: readonly Root[], team: Communicator, device: Device): Plan {
  const all = verticesOf(graph, roots, true);
  const { vertices } = all;
  findOwners(all, roots, team, device);
  decideWhatIsKept(all);
  const { tasks, locations, results } = tasksOf(all, roots, team);
  const exists = new Set<Location>();
  const stages = schedule(tasks, results);
  const plain = stages.map((stage) => {
    const isNew = (location: Location): boolean =>
      location.kind === 'new' &&
      location.root === undefined &&
      !stage.inner.has(location) &&
      !exists.has(location) &&
      !!exists.add(location);
    const made = stage.tasks.map(({ location }) => location).filter(isNew);

    return stepOf(stage, locations, made, team, device);
  });
  const steps = device.worksInUnits ? withBands(plain, stages) : plain;
  let bytes = 0;
  let peakBytes = 0;
  for (const { made, spent } of steps) {
    peakBytes = Math.max(peakBytes, (bytes += sum(made.map(bytesOf))));
    bytes -= sum(spent.map(bytesOf));
  }
  return {
    steps,
    results: roots.map(({ target }, root) => (target ? undefined : results[root])),
    peakBytes,

    resultBytes: sum([...new Set(results)].map((location) => (location ? bytesOf(location) : 0))),
    hasPasses: vertices.some(({ pass }) => pass),
  };
}
