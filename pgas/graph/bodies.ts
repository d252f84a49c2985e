// Writes the body of the loop that does a stage's tasks.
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
  elementTerm,
} from '../../src/compiler/loops/build.js';
import { type Clause, nodesIn } from '../../src/compiler/loops/syntax.js';
import { identityOf } from '../../src/device/loop-results.js';
import { Cache } from '../../src/support/cache.js';
import { hashText, mixHashes } from '../../src/support/hash.js';
import { combinations, times } from '../../src/support/lists.js';
import { type Complex, isComplex, ITEMS } from '../layout/dtypes.js';
import type { Place } from '../layout/place.js';
import type { Parsed } from '../loops/forall/loop.js';
import type { Vertex } from './fusion.js';
import { formulaOf, type Index, indexAt, indexOf, keyOf, loopIndices, sumOf, withLongTermsNamed } from './indices.js';
import type { Node, NodeOf } from './node.js';
import type { Stage } from './schedule.js';
import type { Location, Task } from './tasks.js';
import { broadcastIndices } from './views.js';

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
  /** Whether it has subscripts from data, and whether it has checks. */
  gathers: boolean;
  mayFail: boolean;
}

/** Equal bodies are one object, so that they share their kernels. */
const bodies = new Cache<Parsed, number>(1024);

class BodyWriter {
  readonly clauses: Clause[] = [];
  readonly bindings: LoopBody['bindings'] = [];

  isPeriodic = false;
  isDouble = false;
  gathers = false;
  mayFail = false;
  private readonly names = new Map<unknown, string>();
  private readonly values = new Map<string, Formula>();
  private readonly namedIndices = new Map<string, Index>();
  private readonly ids = new Map<Vertex, number>();
  private readonly here: Index[];

  /** What the loop has stored so far. */
  private readonly stored = new Map<Location, Formula>();

  /** With `mayWrap`, a subscript may be left to go round its axis. It rules out gathers. */
  constructor(
    private readonly locations: Map<Vertex, Location>,
    private readonly shape: readonly number[],
    private readonly mayWrap: boolean,
  ) {
    this.here = loopIndices(shape.length);
  }

  private nameOf(key: unknown, binding: Binding): string {
    if (!this.names.has(key))
      this.names.set(key, this.bindings[this.bindings.push([`a${this.bindings.length}`, binding]) - 1][0]);
    return this.names.get(key) as string;
  }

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

  private load(location: Location, { shape }: Node, indices: Index[]): Formula {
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

  private compute(vertex: Vertex, indices: Index[]): Formula {
    const { node, inputs, number } = vertex;
    switch (node.kind) {
      case 'scalar':
        return this.nameOf(vertex, { scalar: number });
      case 'map': {
        const values = inputs.map((input) =>
          this.valueOf(input, broadcastIndices(indices, node.shape, input.node.shape)),
        );
        if (node.requirement) {
          this.mayFail = true;
          this.bind(checkTerm(node.requirement.holds(values[0]), values[0], number));
        }
        return node.formula(values, this.bind, indices);
      }
      case 'view':
        return this.valueOf(
          inputs[0],
          node.indices(indices).map((index) => withLongTermsNamed(index, this.nameIndex)),
        );
      case 'gather': {
        this.gathers = true;
        const [places, complete] = node.split(indices);
        const found = this.valueOf(inputs[1], places);
        return this.valueOf(inputs[0], complete(indexOf(`g${this.clauses.length}`, this.bind(found))));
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
  write({ role, vertex, location, part, computes }: Task, isInner: boolean): Clause[] {
    const { node } = vertex;
    if (role === 'store') {
      const value = this.valueOf(vertex, this.here, computes);
      if (!part) this.stored.set(location, value);
      return isInner ? [] : [assignment(this.nameOf(location, { location, part }), value)];
    }
    const { operation, axes, dtype } = node as NodeOf<'reduce'>;
    const value = this.valueOf(vertex.inputs[0], this.here);
    const start = identityOf({ operation, item: ITEMS[dtype] });
    if (location.kind === 'total')
      return [
        accumulation(
          operation,
          this.nameOf(location, { total: location, start: isComplex(dtype) ? [0, 0] : start }),
          value,
        ),
      ];
    const kept = this.here.filter((_, axis) => !axes.includes(axis)).map(sumOf);
    return [
      accumulation(
        operation,
        elementTerm(this.nameOf(location, { location, asVector: kept.length === 0 }), kept.length ? kept : [0]),
        value,
      ),
    ];
  }
}

const textOf = (clauses: Clause[]): string =>
  JSON.stringify(clauses, (_, value: unknown) =>
    typeof value === 'bigint' || typeof value === 'number'
      ? `${typeof value} ${Object.is(value, -0) ? '-0' : value}`
      : value,
  );

export function bodyOfStage({ tasks, inner }: Stage, locations: Map<Vertex, Location>, mayWrap = true): LoopBody {
  const { shape } = tasks[0].domain;
  const writer = new BodyWriter(locations, shape, mayWrap);
  const statements = tasks.flatMap((task) => writer.write(task, inner.has(task.location)));
  const { bindings, gathers, mayFail, isPeriodic, isDouble } = writer;
  if (isPeriodic && gathers) return bodyOfStage({ tasks, inner, spent: [] }, locations, false);
  const clauses = [...writer.clauses, ...statements];
  const hash = hashText(textOf(clauses));
  const usesIndices = clauses.flatMap(nodesIn).some(({ kind }) => kind === 'index');
  const parsed = bodies.get(
    mixHashes(hash, shape.length),
    () => ({
      body: bodyOf('an expression', clauses, usesIndices ? shape.length : undefined),
      hash: mixHashes(hash, shape.length),
      text: '',
    }),
    () => 2 ** 10 * clauses.length,
  );
  return { parsed, bindings, outside: isPeriodic ? 'periodic' : undefined, double: isDouble, gathers, mayFail };
}
