// The loops of an exact plan, as `forall` takes them. Views are subscripts, so halos and gathers are the loop engine's.
import { elementTerm, type Formula } from '../../../src/compiler/loops/build.js';
import { identityOf } from '../../../src/device/loop-results.js';
import { type Complex, isComplex, ITEMS } from '../../layout/dtypes.js';
import type { Place } from '../../layout/place.js';
import type { Parsed } from '../../loops/forall/loop.js';
import { BodyWriter } from '../bodies.js';
import type { Vertex } from '../fusion.js';
import { formulaOf, type Index, keyOf, sumOf } from '../indices.js';
import type { Node, NodeOf } from '../node.js';
import type { Stage } from '../schedule.js';
import type { NodeSizes } from '../sizes.js';
import { broadcastIndices } from '../views.js';
import type { Location, Task } from './tasks.js';

/** What a name in the body stands for. A reduction of all elements goes into its location seen as a vector of one. */
export type Binding =
  | { location: Location; part?: Place; asVector?: boolean }
  | { scalar: number }
  | { total: Location; start: number | Complex };

export interface LoopBody {
  parsed: Parsed;
  bindings: [name: string, Binding][];
  outside?: 'periodic';
  double: boolean;
  gathers: boolean;
  mayFail: boolean;
}

class ExactWriter extends BodyWriter<Location, Task> {
  readonly bindings: LoopBody['bindings'] = [];
  isPeriodic = false;
  private readonly names = new Map<unknown, string>();

  /** With `mayWrap`, a subscript may be left to go round its axis. It rules out gathers. */
  constructor(
    locations: Map<Vertex, Location>,
    private readonly shape: readonly number[],
    private readonly mayWrap: boolean,
  ) {
    super(locations, shape.length);
  }

  private nameOf(key: unknown, binding: Binding): string {
    if (this.names.has(key)) return this.names.get(key) as string;
    const name = `a${this.bindings.length}`;
    this.bindings.push([name, binding]);
    this.names.set(key, name);
    return name;
  }

  protected sizesOf({ node }: Vertex): NodeSizes {
    return {
      number: (place) => (node.numbers as number[])[place],
      extent: (axis) => node.shape[axis],
      innerExtent: (axis) => node.inputs[0].shape[axis],
      isPacked: false,
    };
  }

  protected scalar(vertex: Vertex): Formula {
    return this.nameOf(vertex, { scalar: vertex.number });
  }

  protected load(location: Location, { shape }: Node, indices: Index[]): Formula {
    const name = this.nameOf(location, { location });
    const broadcast = shape.length <= this.shape.length && broadcastIndices(this.here, this.shape, shape);
    const isBare =
      broadcast &&
      indices.every(
        (index, axis) =>
          keyOf(index) === keyOf(broadcast[axis]) && (shape[axis] === 1 || broadcast[axis].summands.length),
      );
    if (isBare) return name;
    const wraps = (index: Index, axis: number): boolean => this.mayWrap && index.period === shape[axis];
    this.isPeriodic ||= indices.some(wraps);
    return elementTerm(
      name,
      indices.map((index, axis) => (wraps(index, axis) ? sumOf(index) : formulaOf(index))),
    );
  }

  protected destination({ location, part }: Task): Formula {
    return this.nameOf(location, { location, part });
  }

  protected total({ location, vertex }: Task, kept: Index[]): Formula {
    const { operation, dtype } = vertex.node as NodeOf<'reduce'>;
    const start: number | Complex = isComplex(dtype) ? [0, 0] : identityOf({ operation, item: ITEMS[dtype] });
    if (location.kind === 'total') return this.nameOf(location, { total: location, start });
    return elementTerm(
      this.nameOf(location, { location, asVector: kept.length === 0 }),
      kept.length ? kept.map(sumOf) : [0],
    );
  }
}

export function bodyOfStage(stage: Stage<Task>, locations: Map<Vertex, Location>, mayWrap = true): LoopBody {
  const writer = new ExactWriter(locations, stage.tasks[0].domain.shape, mayWrap);
  const parsed = writer.bodyOf(stage);
  const { bindings, gathers, mayFail, isPeriodic, isDouble } = writer;
  if (isPeriodic && gathers) return bodyOfStage(stage, locations, false);
  return { parsed, bindings, outside: isPeriodic ? 'periodic' : undefined, double: isDouble, gathers, mayFail };
}
