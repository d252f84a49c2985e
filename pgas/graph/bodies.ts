// Writes the body of the loop that does a stage's tasks. A direct plan and an exact one each say how it names memory.
import {
  accumulation,
  assignment,
  bodyOf,
  callTerm,
  castTo,
  checkTerm,
  constantOf,
  type Formula,
  infix,
} from '../../src/compiler/loops/build.js';
import { type Clause, nodesIn } from '../../src/compiler/loops/syntax.js';
import { Cache } from '../../src/support/cache.js';
import { hashText, mixHashes } from '../../src/support/hash.js';
import { combinations, times } from '../../src/support/lists.js';
import { ITEMS } from '../layout/dtypes.js';
import type { Parsed } from '../loops/forall/loop.js';
import type { Vertex } from './fusion.js';
import { type Index, indexAt, indexOf, keyOf, loopIndices, withLongTermsNamed } from './indices.js';
import type { Node, NodeOf } from './node.js';
import type { Stage } from './schedule.js';
import type { NodeSizes } from './sizes.js';
import type { Location, Task } from './tasks.js';
import { broadcastIndices } from './views.js';

/** Equal bodies are one object, so that they share their kernels. */
const bodies = new Cache<Parsed, number>(1024);

const textOf = (clauses: Clause[]): string =>
  JSON.stringify(clauses, (_, value: unknown) =>
    typeof value === 'bigint' || typeof value === 'number'
      ? `${typeof value} ${Object.is(value, -0) ? '-0' : value}`
      : value,
  );

export abstract class BodyWriter<L extends Location, T extends Task<L>> {
  isDouble = false;
  /** Whether it has subscripts from data, whether it has checks, and whether it does more than rearrange elements. */
  gathers = false;
  mayFail = false;
  computes = false;
  /** The loop's own indices. */
  protected readonly here: Index[];
  private readonly clauses: Clause[] = [];
  private readonly values = new Map<string, Formula>();
  private readonly namedIndices = new Map<string, Index>();
  private readonly ids = new Map<Vertex, number>();
  /** What the loop has stored so far. */
  private readonly stored = new Map<L, Formula>();

  constructor(
    protected readonly locations: Map<Vertex, L>,
    private readonly rank: number,
  ) {
    this.here = loopIndices(rank);
  }

  protected abstract sizesOf(vertex: Vertex): NodeSizes;
  protected abstract scalar(vertex: Vertex): Formula;
  protected abstract load(location: L, node: Node, indices: Index[]): Formula;
  /** What a task assigns. */
  protected abstract destination(task: T): Formula;
  /** What a task accumulates into, at the indices that it keeps. */
  protected abstract total(task: T, kept: Index[]): Formula;

  private readonly bind = (value: Formula): Formula => {
    const [clause, term] = constantOf(value, `v${this.clauses.length}`);
    this.clauses.push(clause);
    return term;
  };

  /** Equal terms get one name, so that what is read through them is read once. */
  private readonly nameIndex = (key: string, formula: Formula): Index => {
    if (!this.namedIndices.has(key))
      this.namedIndices.set(key, indexOf(`n${this.namedIndices.size}`, this.bind(formula)));
    return this.namedIndices.get(key) as Index;
  };

  private compute(vertex: Vertex, indices: Index[]): Formula {
    const { node, inputs, number } = vertex;
    this.computes ||= node.kind !== 'view' && node.name !== 'place';
    switch (node.kind) {
      case 'scalar':
        return this.scalar(vertex);
      case 'map': {
        const values = inputs.map((input) =>
          this.valueOf(input, broadcastIndices(indices, node.shape, input.node.shape)),
        );
        const sizes = this.sizesOf(vertex);
        if (node.requirement) {
          this.mayFail = true;
          this.bind(checkTerm(node.requirement.holds(values[0], sizes), values[0], number));
        }
        return node.formula(values, this.bind, indices, sizes);
      }
      case 'view':
        return this.valueOf(
          inputs[0],
          node.indices(indices, this.sizesOf(vertex)).map((index) => withLongTermsNamed(index, this.nameIndex)),
        );
      case 'gather': {
        this.gathers = true;
        const [places, complete] = node.split(indices);
        const found = places.map((place, list) => {
          const index = this.valueOf(inputs[1 + list], place);
          return indexOf(`g${this.clauses.length}`, this.bind(index));
        });
        return this.valueOf(inputs[0], complete(found));
      }
      default: {
        const { operation, axes } = node as NodeOf<'reduce'>;
        const terms = combinations(axes.map((axis) => times(inputs[0].node.shape[axis], indexAt))).map((fixed) =>
          this.valueOf(
            inputs[0],
            axes.reduce((all, axis, i) => all.toSpliced(axis, 0, fixed[i]), indices),
          ),
        );
        return operation === 'sum' ? terms.reduce((a, b) => infix(a, '+', b), 0) : callTerm(operation, ...terms);
      }
    }
  }

  private valueOf(vertex: Vertex, indices: Index[], computes = false): Formula {
    const location = computes ? undefined : this.locations.get(vertex);
    const { dtype, kind } = vertex.node;
    const stored = location && this.stored.get(location);
    if (stored) return stored;
    if (!this.ids.has(vertex)) this.ids.set(vertex, this.ids.size);
    const key = `${this.ids.get(vertex)} ${indices.map(keyOf).join()}`;
    if (this.values.has(key)) return this.values.get(key) as Formula;
    this.isDouble ||= ITEMS[dtype].element === 'f64';
    const value = location ? this.load(location, vertex.node, indices) : this.compute(vertex, indices);
    const named = !location && kind === 'view' ? value : this.bind(castTo(ITEMS[dtype], value));
    this.values.set(key, named);
    return named;
  }

  /** Gives the statement, which must wait until all values have been read. */
  private write(task: T, isInner: boolean): Clause[] {
    const { role, vertex, location, part, computes } = task;
    if (role === 'store') {
      const value = this.valueOf(vertex, this.here, computes);
      if (!part) this.stored.set(location, value);
      return isInner ? [] : [assignment(this.destination(task), value)];
    }
    const { operation, axes } = vertex.node as NodeOf<'reduce'>;
    const value = this.valueOf(vertex.inputs[0], this.here);
    this.computes = true;
    return [
      accumulation(
        operation,
        this.total(
          task,
          this.here.filter((_, axis) => !axes.includes(axis)),
        ),
        value,
      ),
    ];
  }

  bodyOf({ tasks, inner }: Pick<Stage<T>, 'tasks' | 'inner'>): Parsed {
    const statements = tasks.flatMap((task) => this.write(task, inner.has(task.location)));
    const clauses = [...this.clauses, ...statements];
    const hash = mixHashes(hashText(textOf(clauses)), this.rank);
    const make = (): Parsed => {
      const usesIndices = clauses.flatMap(nodesIn).some(({ kind }) => kind === 'index');
      return { body: bodyOf('an expression', clauses, usesIndices ? this.rank : undefined), hash, text: '' };
    };
    return bodies.get(hash, make, () => 2 ** 10 * clauses.length);
  }
}
