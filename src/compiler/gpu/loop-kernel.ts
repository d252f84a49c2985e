// Prints a loop for a GPU, where each element gets a thread. A launch runs one tile (see loops/nest.ts).
//
// The loop's axes are `kept` or `reduced`: along the reduced ones, elements add to the same contributions. A group's
// threads form a grid of `across` kept places by `along` reduced ones, and are combined in a fixed order. Each group takes
// consecutive kept places. Where those are too few to fill the GPU, the reduced ones are also dealt to several `slices` of
// groups. Each leaves its partial sums, which a second launch `combines` in their order.
import type { Element } from '../../memory/items.js';
import type { Accumulated, LoopElement, KernelArgument } from '../loops/element.js';
import { AXIS_FIELDS, tileAxes, tileWidth } from '../loops/nest.js';
import { type Dialect, renderInstructions, textOf } from '../loops/render-c.js';
import { combined, digitOf, foldAcross, type IndexType, lines, neutralOf } from './dialect.js';

const DIALECT: Dialect = {
  types: {
    bool: 'bool',
    i32: 'i32',
    i8: 'i8',
    u8: 'u8',
    b8: 'b8',
    i16: 'i16',
    u16: 'u16',
    u32: 'u32',
    i53: 'i64',
    i64: 'i64',
    u64: 'u64',
    f32: 'f32',
    f64: 'f64',
  },
  unsigned: 'u64',
  atomic: true,
  nan: 'NAN',
  infinity: 'INFINITY',
  library: (name, type) => (name === 'atan2' && type === 'f64' ? 'angle' : name),
  leadingZeros: (value) => `LEADING_ZEROS((u32)${value})`,
  longSuffix: 'UL',
};

const updater = (operation: Accumulated['operation'], type: Element): string => `
FUNCTION void ${operation}_${type}(GLOBAL ${type} *at, ${type} value) {
  for (u64 seen = 0, old = 1; seen != old;) {
    old = seen;
    const ${type} before = ${type === 'f64' ? 'F64_OF(old)' : 'old'}, after = ${combined(operation, type)('before', 'value')};
    seen = COMPARE_SWAP(at, old, ${type === 'f64' ? 'BITS_OF(after)' : 'after'});
  }
}`;

const HELPERS = `
FUNCTION i64 to_int64(f64 x) {
  if (fabs(x) < 0x1p63) return (i64)x;
  if (!(fabs(x) < INFINITY)) return 0;
  const u64 low = (u64)fmod(fabs(x), 0x1p64);
  return (i64)(x < 0 ? -low : low);
}
// Drivers lose bits of an angle that is subnormal.
FUNCTION f64 angle(f64 y, f64 x) { return fabs(y) < x * 0x1p-60 ? y / x : atan2(y, x); }
FUNCTION f64 modulo(f64 x, f64 y) { return fmod(x, y); }
FUNCTION f64 power(f64 x, f64 y) { return fabs(x) == 1 && !(fabs(y) < INFINITY) ? NAN : pow(x, y); }`;

type Held = KernelArgument & Required<Pick<KernelArgument, 'held'>> & { number: number };

/** The loop axes that an argument's contributions are summed over. */
function reducedAxesOf({ use }: KernelArgument, rank: number): number[] {
  const axes = [...Array(rank).keys()];
  return use.kind === 'contribution' ? axes.filter((axis) => !use.subscripts.some((one) => one.axis === axis)) : [];
}

export interface LoopShape {
  reduced: number[];
  /** Whether threads may divide the reduced axes, which they can if all contributions have the same. */
  divides: boolean;
}

export function shapeOfLoop({ args, indices }: LoopElement): LoopShape {
  const each = args.filter(({ use }) => use.kind === 'contribution').map((one) => reducedAxesOf(one, indices.length));
  const reduced = [...new Set(each.flat())].sort();
  return { reduced, divides: reduced.length > 0 && each.every((axes) => axes.length === reduced.length) };
}

/** The numbers that a slice leaves for each kept place. */
export const partialsAPlace = ({ args }: LoopElement): number =>
  args.reduce((count, { use, held }) => count + (use.kind === 'contribution' ? (held?.variables.length ?? 0) : 0), 0);

export interface LoopVariant {
  memories: number;
  /** It holds every offset from an argument's first element in the tile. */
  type: IndexType;
  threads: number;
  /** For each argument, one whose strides are the same. They then share registers, and their offset is computed once. */
  stridesOf: number[];
}

/** Where the numbers of an argument are, for the element whose positions have been declared. */
type Addressing = (arg: Held) => string;

class LoopWriter {
  private readonly axes: number;
  private readonly shape: LoopShape;
  private readonly held: Held[];

  constructor(
    private readonly element: LoopElement,
    private readonly variant: LoopVariant,
  ) {
    this.axes = tileAxes(element.indices.length);
    this.shape = shapeOfLoop(element);
    this.held = element.args.flatMap(({ held, ...arg }, number) => (held ? { ...arg, held, number } : []));
  }

  private ofKind(...kinds: string[]): Held[] {
    return this.held.filter(({ use }) => kinds.includes(use.kind));
  }

  private howOf({ use }: Held): Accumulated {
    return this.element.accumulated.get((use as { slot: number }).slot) as Accumulated;
  }

  private eachPart(args: Held[], line: (name: string, part: number, arg: Held, type: string) => string): string {
    return args
      .flatMap((arg) =>
        arg.held.variables.map((one, part) => line(textOf(DIALECT, one), part, arg, DIALECT.types[one.type])),
      )
      .join('\n');
  }

  /** The tile's fields and the settings are read once, before anything is stored. */
  private preamble(): string {
    const { element, axes } = this;
    const { type, memories } = this.variant;
    const pointers = element.args.map(({ pointer, held }, number) => {
      const start = tileWidth(axes, number);
      const chosen = `${lines(memories - 1, (i) => `tile[${start}] == ${i} ? m${i} :`)} m${memories - 1}`;
      return `GLOBAL ${pointer.element} *p${pointer.id} = (GLOBAL ${pointer.element} *)(${chosen}) + tile[${start + 1}];
        ${lines(held ? axes : 0, (axis) => `const ${type} stride${number}_${axis} = tile[${start + 2 + axis}];`)}`;
    });
    const settings = element.settings.map(
      ({ variable }, i) =>
        `const ${DIALECT.types[variable.type]} v${variable.id} = p${element.args[0].pointer.id}[${i}];`,
    );
    const extent = (axis: number): string =>
      `const ${type} count${axis} = tile[${AXIS_FIELDS * axis}];
      const i64 first${axis} = tile[${AXIS_FIELDS * axis + 1}], step${axis} = tile[${AXIS_FIELDS * axis + 2}];
      const i64 firstPosition${axis} = tile[${AXIS_FIELDS * axis + 3}], positionStep${axis} = tile[${AXIS_FIELDS * axis + 4}];`;
    const seats = `const i64 v${element.seat.id} = (i64)GROUP * ${this.variant.threads} + THREAD, v${element.seats.id} = (i64)GROUPS * ${this.variant.threads};`;
    return [seats, lines(axes, extent), ...pointers, ...settings].join('\n');
  }

  private positions(flat: string, axes: number[]): string {
    const { type } = this.variant;
    const digits = axes
      .toReversed()
      .map((axis, i) => digitOf(`${flat}Rest`, `at${axis}`, `count${axis}`, type, i === axes.length - 1));
    return `${type} ${flat}Rest = ${flat};\n${digits.join('\n')}`;
  }

  private strided =
    (axes: number[]): Addressing =>
    ({ pointer, number }) =>
      `(p${pointer.id} + (0${axes.map((axis) => ` + at${axis} * stride${this.variant.stridesOf[number]}_${axis}`).join('')}))`;

  /** Loads, the body, and stores. In a batch, each element has counters of its own. */
  private onElement(inMemory: Held[]): string {
    const { element } = this;
    const all = [...Array(this.axes).keys()];
    const flat = all.reduce((outer, axis) => `(${outer} * count${axis} + at${axis})`, '(i64)0');
    const counters = this.ofKind('logged', 'progress');
    const where: Addressing = (arg) =>
      counters.includes(arg)
        ? `(p${arg.pointer.id} + (firstElement + ${flat}) * countersWidth)`
        : this.strided(all)(arg);
    const args = [...inMemory, ...counters];
    const stored = (when: string): Held[] => args.filter(({ held }) => held.stored === when);
    const store = (name: string, part: number, arg: Held): string => `${where(arg)}[${part}] = ${name};`;
    return `${element.indices.map(({ id }, axis) => `const i64 v${id} = first${axis} + at${axis} * step${axis};`).join('\n')}
      ${element.positions.map(({ id }, axis) => `const i64 v${id} = firstPosition${axis} + at${axis} * positionStep${axis};`).join('\n')}
      ${this.eachPart(args, (name, part, arg, type) => `${type} ${name} = ${where(arg)}[${part}];`)}
      ${renderInstructions(DIALECT, element.instructions)}
      ${this.eachPart(stored('always'), store)}
      if (commits) { ${this.eachPart(stored('on commit'), store)} }`;
  }

  private start(args: Held[]): string {
    return this.eachPart(
      args,
      (name, _, arg, type) => `${type} ${name} = ${neutralOf(this.howOf(arg).operation, type as Element)};`,
    );
  }

  /** Numbers that combine alike share one loop, since some compilers take minutes over a dozen loops with barriers. */
  private fold(args: Held[], grid: Parameters<typeof foldAcross>[2]): string {
    const kinds = new Map<string, { type: string; operation: Accumulated['operation']; names: string[] }>();
    for (const arg of args)
      for (const variable of arg.held.variables) {
        const type = DIALECT.types[variable.type];
        const { operation } = this.howOf(arg);
        const kind = kinds.get(type + operation) ?? { type, operation, names: [] };
        kind.names.push(textOf(DIALECT, variable));
        kinds.set(type + operation, kind);
      }
    const folds = [...kinds.values()].map(
      ({ type, operation, names }) => `{
        ${type} parts[] = {${names.join(', ')}};
        for (u32 part = 0; part < ${names.length}; part++) {
          ${foldAcross(`((LOCAL ${type} *)cells)`, 'parts[part]', grid, combined(operation, type as Element))}
        }
        ${lines(names.length, (part) => `${names[part]} = parts[${part}];`)}
      }`,
    );
    return folds.join('\n');
  }

  /** Each group leaves its totals, and the fault of its first thread that has one. */
  private results(): string {
    const { threads } = this.variant;
    const totals = this.ofKind('total');
    const faults = this.ofKind('fault');
    const leave = (name: string, part: number, { pointer }: Held): string =>
      `p${pointer.id}[GROUP * resultsWidth + ${part}] = ${name};`;
    const group = { place: 'THREAD', count: String(threads), stride: '1' };
    const ofFault = faults.map(
      ({ held }) => `f64 culprit = v${held.variables[0].id} != 0 ? THREAD : ${threads - 1};
      ${foldAcross('cells', 'culprit', group, combined('min', 'f64'))}
      if (THREAD == cells[0]) { ${this.eachPart(faults, leave)} }
      SYNC();`,
    );
    return `${ofFault.join('')}\n${this.fold(totals, group)}\nif (THREAD == 0) { ${this.eachPart(totals, leave)} }`;
  }

  write(): string {
    const { element, shape } = this;
    const { type, threads, memories } = this.variant;
    const kept = [...Array(this.axes).keys()].filter((axis) => !shape.reduced.includes(axis));
    const sums = shape.divides ? this.ofKind('contribution') : [];
    const inMemory = this.ofKind('element', 'contribution', 'pitch').filter((arg) => !sums.includes(arg));
    const sizeOf = (axes: number[]): string => [1, ...axes.map((axis) => `count${axis}`)].join(' * ');
    const commits = element.settings.find(({ setting }) => setting.kind === 'commits')?.variable;
    const updaters = new Set(
      [...element.accumulated.values()].map(({ operation, item }) => updater(operation, item.element)),
    );
    const rowsFirst = shape.reduced.includes(this.axes - 1);
    const addSums = this.eachPart(sums, (name, part, arg, numberType) => {
      const target = `${this.strided(kept)(arg)}[${part}]`;
      return `${target} = ${combined(this.howOf(arg).operation, numberType as Element)(target, name)};`;
    });
    const names = sums.flatMap(({ held }) => held.variables.map((one) => textOf(DIALECT, one)));
    const partialOf = (name: string, numberType: string, slice: string): string =>
      `((GLOBAL ${numberType} *)partials)[((i64)${slice} * keptSize + kept) * ${names.length} + ${names.indexOf(name)}]`;
    const leavePartials = this.eachPart(
      sums,
      (name, _, __, numberType) => `${partialOf(name, numberType, 'slice')} = ${name};`,
    );
    const takePartials = this.eachPart(
      sums,
      (name, _, arg, numberType) =>
        `${name} = ${combined(this.howOf(arg).operation, numberType as Element)(name, partialOf(name, numberType, 'other'))};`,
    );
    return `${HELPERS}${[...updaters].join('')}
KERNEL(${threads})(${lines(memories, (i) => `GLOBAL char *m${i},`)} GLOBAL i64 *tiles, i64 start, i64 divided,
    i64 resultsWidth, i64 firstElement, i64 countersWidth, GLOBAL char *partials, i64 slices, i64 combines, i64 keptAGroup) {
  LOCAL f64 cells[${threads}];
  GLOBAL i64 *tile = tiles + start;
  ${this.preamble()}
  const bool commits = ${commits ? `v${commits.id}` : 'true'};
  const ${type} keptSize = ${sizeOf(kept)}, reducedSize = ${sizeOf(shape.reduced)};
  const u32 along = ${shape.divides ? 'divided' : 1}, across = ${threads} / along;
  const u32 x = ${rowsFirst ? 'THREAD / along' : 'THREAD % across'}, y = ${rowsFirst ? 'THREAD % along' : 'THREAD / across'};
  ${this.start(this.ofKind('total'))}
  ${this.eachPart(this.ofKind('fault'), (name) => `f64 ${name} = 0;`)}
  const ${type} slice = GROUP % (u32)slices;
  const ${type} firstRow = GROUP / (u32)slices * keptAGroup, endRow = min(firstRow + (${type})keptAGroup, keptSize);
  for (${type} row = firstRow; row < endRow; row += across) {
    const ${type} kept = row + x;
    ${this.positions('kept', kept)}
    ${this.start(sums)}
    for (i64 other = y; other < combines && kept < keptSize; other += along) { ${takePartials} }
    for (${type} reduced = slice * along + y; !combines && kept < keptSize && reduced < reducedSize; reduced += slices * along) {
      ${this.positions('reduced', shape.reduced)}
      ${this.onElement(inMemory)}
    }
    ${this.fold(sums, { place: 'y', count: 'along', stride: rowsFirst ? '1' : 'across' })}
    if (y == 0 && kept < keptSize && commits) {
      if (slices > 1) { ${leavePartials} } else { ${addSums} }
    }
  }
  ${this.results()}
}`;
  }
}

export const loopKernel = (element: LoopElement, variant: LoopVariant): string =>
  new LoopWriter(element, variant).write();
