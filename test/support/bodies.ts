// Seeded random loops, each as text for forall and as a serial evaluation that shares no code with the library. All values
// are small whole numbers, so the order of a sum cannot matter. formulas.ts draws the others.
import type { Draw } from './draw.js';
import { crossed, flatIndex, range, sizeOf } from './model.js';

type Piece = { text: string; value: (index: number[]) => number };
const REAL_DTYPES = ['float64', 'float32', 'int32', 'int64'];
const INDICES = ['i', 'j', 'k'];
const OPERATORS = {
  '+': (a, b) => a + b,
  '-': (a, b) => a - b,
  '<': (a, b) => +(a < b),
  '===': (a, b) => +(a === b),
  '||': (a, b) => a || b,
  '&&': (a, b) => a && b,
};
const ACCUMULATIONS = { sum: (a, b) => a + b, min: Math.min, max: Math.max };

export class RandomLoop {
  /** Each has its shape, its values before and after, and how the ranks are to make it. */
  readonly operands = {};
  readonly options: { outside?: unknown; range?: number[][] } = {};
  readonly body: string;
  /** Whether a subscript left its array, where that is an error. */
  strays = false;
  private readonly shape: number[];
  private isCounting = false;
  private readonly assigned: string[] = [];
  private readonly accumulated: string[] = [];

  constructor(
    private readonly draw: Draw,
    private readonly ranks: number,
  ) {
    this.shape = draw.shape(3, 100, draw.integer(0, 15) ? 1 : 0);
    this.options.outside = draw.oneOf([undefined, 'periodic', 'periodic', 'nearest', -3]);
    if (!draw.integer(0, 3))
      this.options.outside = this.shape.map(() => draw.oneOf([null, 'periodic', 'nearest', -3, 4]));
    if (!draw.integer(0, 2))
      this.options.range = this.shape.map((n) => [
        draw.integer(0, n >> 1),
        draw.integer(n >> 1, n),
        draw.integer(1, 2),
      ]);
    this.assigned.push(this.array(this.shape));
    const statements = range(draw.integer(1, 3)).map(() => this.statement());
    this.body = `(${INDICES.slice(0, this.shape.length)}) => { ${statements.map(({ text }) => text).join(' ')} }`;
    const along = this.shape.map((n, axis) => {
      const [start, stop, step] = this.options.range?.[axis] ?? [0, n, 1];
      return range(n).filter((i) => i >= start && i < stop && (i - start) % step === 0);
    });
    for (const index of crossed(along)) for (const { run } of statements) run(index);
  }

  private operand(fields, size: number): string {
    const name = `a${Object.keys(this.operands).length}`;
    const [factor, offset] = [this.draw.integer(1, 6), this.draw.integer(0, 4)];
    const before = range(size).map((i) => ((i * factor) % 7) - offset);
    this.operands[name] = { ...fields, before, after: [...before] };
    return name;
  }

  /** An array under any distribution, a section of one, one like the loop's with shadows, or a table. */
  private array(shape: number[], mayBeTable = false): string {
    const { draw, ranks } = this;
    const dtype = draw.oneOf(REAL_DTYPES);
    if (mayBeTable && shape.length === 1 && draw.flag()) return this.operand({ shape, table: dtype }, shape[0]);
    const like = this.operands['a0'];
    if (like && !like.entries && String(shape) === String(this.shape) && draw.flag()) {
      const shadow = JSON.stringify(like.layout.dist).includes('cyclic') ? 0 : draw.integer(0, 2);
      return this.operand({ shape, dtype, layout: { ...like.layout, shadow } }, sizeOf(shape));
    }
    const { shape: whole, entries } = draw.integer(0, 3) ? { shape, entries: undefined } : draw.around(shape);
    const kinds = draw.oneOf([undefined, ['block', 'gblock']]);
    return this.operand({ shape, dtype, entries, layout: draw.layout(ranks, whole, kinds) }, sizeOf(shape));
  }

  private ruleFor(shape: number[], d: number) {
    const { outside } = this.options;
    return (Array.isArray(outside) ? outside[d + outside.length - shape.length] : outside) ?? undefined;
  }

  /** The flat index, or nothing where the subscripts lead nowhere. */
  private resolve(shape: number[], subscripts: number[]): number | undefined {
    const inside = subscripts.map((s, d) => {
      const outside = this.ruleFor(shape, d);
      const n = shape[d];
      if (s >= 0 && s < n) return s;
      this.strays ||= outside === undefined || (typeof outside === 'string' && n === 0);
      return outside === 'periodic'
        ? ((s % n) + n) % n
        : outside === 'nearest' && n
          ? Math.max(0, Math.min(n - 1, s))
          : NaN;
    });
    return inside.some(Number.isNaN) ? undefined : flatIndex(inside, shape);
  }

  /** Never below 0. Within a `for`, its counter comes after the indices. */
  private formula(axis: number): Piece {
    const { draw } = this;
    const constant = (value: number): string => {
      if (draw.flag()) return `${value}`;
      const name = this.operand({ number: true }, 1);
      this.operands[name].before[0] = this.operands[name].after[0] = value;
      return name;
    };
    const [a, b, n, other] = [
      draw.integer(1, 3),
      draw.integer(0, 3),
      draw.integer(2, 5),
      draw.integer(0, this.shape.length - (this.isCounting ? 0 : 1)),
    ];
    const [i, j] = [INDICES[axis], other < this.shape.length ? INDICES[other] : 'c'];
    const last = this.shape[axis];
    return draw.oneOf<() => Piece>([
      () => ({ text: `${constant(a)} * ${i} + ${constant(b)}`, value: (index) => a * index[axis] + b }),
      () => ({ text: `floor((${i} + ${b}) / ${constant(n)})`, value: (index) => Math.floor((index[axis] + b) / n) }),
      () => ({ text: `(${a} * ${i} + ${j}) % ${constant(n)}`, value: (index) => (a * index[axis] + index[other]) % n }),
      () => ({ text: `${constant(a)} * ${i} + ${j}`, value: (index) => a * index[axis] + index[other] }),
      () => ({ text: `${constant(last)} - ${i}`, value: (index) => last - index[axis] }),
      () => ({ text: `(${i} >> 1) + min(${j}, 2)`, value: (index) => (index[axis] >> 1) + Math.min(index[other], 2) }),
    ])();
  }

  /** Subscripts, and a shape that they mostly stay within. */
  private subscripts(depth: number): { shape: number[]; pieces: Piece[] } {
    const { draw } = this;
    const order = draw.flag()
      ? range(this.shape.length)
      : draw.permutation(this.shape.length).slice(0, draw.integer(1, 3));
    const strays = !draw.integer(0, 9);
    const shape = [];
    const pieces = order.map((axis, d): Piece => {
      const roams = strays || this.ruleFor(order, d) !== undefined;
      const kind = draw.oneOf(['index', 'index', 'index', 'index', 'constant', 'computed', 'formula', 'formula']);
      if (kind === 'formula') {
        const formula = this.formula(axis);
        const most = Math.max(0, ...crossed([...this.shape.map((n) => range(n)), range(3)]).map(formula.value));
        shape.push(roams ? draw.integer(1, most + 2) : most + 1);
        return roams && draw.flag()
          ? { text: `${formula.text} - 2`, value: (index) => formula.value(index) - 2 }
          : formula;
      }
      const offset = roams ? draw.oneOf([0, 0, -1, 1, 2, -9]) : 0;
      const extent = kind === 'index' ? this.shape[axis] + draw.oneOf([0, 0, 0, 1]) : draw.integer(1, 9);
      shape.push(extent);
      if (kind === 'index') return { text: `${INDICES[axis]} + ${offset}`, value: (index) => index[axis] + offset };
      if (kind === 'constant') return { text: `${extent - 1 + offset}`, value: () => extent - 1 + offset };
      const inner = this.expression(depth - 1);
      if (roams) return inner;
      return { text: `abs(${inner.text}) % ${extent}`, value: (index) => Math.abs(inner.value(index)) % extent };
    });
    return { shape, pieces };
  }

  private read(depth: number): Piece {
    const { shape, pieces } = this.subscripts(depth);
    const known = Object.keys(this.operands).filter(
      (name) =>
        !this.operands[name].number &&
        !this.accumulated.includes(name) &&
        String(this.operands[name].shape) === String(shape),
    );
    const name = known.length && this.draw.flag() ? this.draw.oneOf(known) : this.array(shape, true);
    const value = (index) => {
      const subscripts = pieces.map((piece) => piece.value(index));
      const beyond = subscripts.findLastIndex(
        (s, d) => (s < 0 || s >= shape[d]) && typeof this.ruleFor(shape, d) === 'number',
      );
      return this.operands[name].before[this.resolve(shape, subscripts)] ?? this.ruleFor(shape, beyond) ?? 0;
    };
    return { text: `${name}[${pieces.map(({ text }) => text)}]`, value };
  }

  private bare(): Piece {
    const { draw } = this;
    const shape = this.shape.slice(draw.integer(0, this.shape.length - 1)).map((n) => (draw.integer(0, 4) ? n : 1));
    const name = draw.flag() ? draw.oneOf(this.assigned) : this.array(shape, true);
    const { shape: own, after } = this.operands[name];
    return {
      text: name,
      value: (index) =>
        after[
          flatIndex(
            index.slice(this.shape.length - own.length, this.shape.length).map((i, d) => (own[d] === 1 ? 0 : i)),
            own,
          )
        ],
    };
  }

  private expression(depth: number): Piece {
    const { draw } = this;
    const kind = draw.oneOf(
      depth > 0 ? ['read', 'read', 'read', 'binary', 'binary', 'choice', 'bare'] : ['bare', 'index'],
    );
    if (kind === 'read') return this.read(depth);
    if (kind === 'bare') return this.bare();
    const axis = draw.integer(0, this.shape.length - 1);
    if (kind === 'index') return { text: INDICES[axis], value: (index) => index[axis] };
    const [a, b] = [this.expression(depth - 1), this.expression(depth - 1)];
    if (kind === 'choice')
      return {
        text: `(${INDICES[axis]} % 3 ? ${a.text} : ${b.text})`,
        value: (index) => (index[axis] % 3 ? a : b).value(index),
      };
    const operator = draw.oneOf(Object.keys(OPERATORS));
    const value = (index) => {
      const left = a.value(index);
      return operator === (left ? '||' : '&&') ? left : OPERATORS[operator](left, b.value(index));
    };
    return { text: `(${a.text} ${operator} ${b.text})`, value };
  }

  /** Up to three turns, whose number is an operand or comes from data, and some of which may be left. */
  private loop(): { text: string; run: (index: number[]) => void } {
    const { draw } = this;
    const turns = this.operand({ number: true }, 1);
    this.operands[turns].before[0] = this.operands[turns].after[0] = 3;
    const table = this.array(this.shape);
    const fromData = (index) => Math.abs(this.operands[table].before[flatIndex(index, this.shape)]) % 4;
    const [bound, isData] = draw.flag() ? [turns, false] : [`abs(${table}) % 4`, true];
    const jump = draw.oneOf(['', '', 'break', 'continue']);
    this.isCounting = true;
    const inner = this.statement();
    this.isCounting = false;
    const body = `${jump && `if (c === ${INDICES[0]} % 3) ${jump};`} ${inner.text}`;
    const text = draw.integer(0, 2)
      ? `for (let c = 0; c < ${bound}; c++) { ${body} }`
      : `{ let c = -1; while (c + 1 < ${bound}) { c++; ${body} } }`;
    const run = (index) => {
      for (let c = 0; c < (isData ? fromData(index) : 3); c++) {
        if (jump === 'break' && c === index[0] % 3) break;
        if (!jump || c !== index[0] % 3) inner.run([...index, c]);
      }
    };
    return { text, run };
  }

  private statement(): { text: string; run: (index: number[]) => void } {
    const { draw } = this;
    const kind = draw.oneOf(['assign', 'assign', 'scatter', 'scatter', 'total', 'if', 'loop']);
    if (kind === 'loop' && !this.isCounting) return this.loop();
    const source = this.expression(2);
    if (kind === 'if') {
      const inner = this.statement();
      return { text: `if (${source.text}) { ${inner.text} }`, run: (index) => source.value(index) && inner.run(index) };
    }
    if (kind === 'assign') {
      if (!draw.integer(0, 3)) this.assigned.push(this.array(this.shape));
      const name = draw.oneOf(this.assigned);
      return {
        text: `${name} = ${source.text};`,
        run: (index) =>
          (this.operands[name].after[flatIndex(index.slice(0, this.shape.length), this.shape)] = source.value(index)),
      };
    }
    const operation = draw.oneOf(['sum', 'sum', 'min', 'max']);
    const { shape, pieces } = kind === 'total' ? { shape: [], pieces: [] } : this.subscripts(1);
    const name = kind === 'total' ? this.operand({ number: true }, 1) : this.array(shape, true);
    this.accumulated.push(name);
    const target = kind === 'total' ? name : `${name}[${pieces.map(({ text }) => text)}]`;
    const { after } = this.operands[name];
    const run = (index) => {
      const [at, value] = [
        this.resolve(
          shape,
          pieces.map((piece) => piece.value(index)),
        ),
        source.value(index),
      ];
      if (at !== undefined) after[at] = ACCUMULATIONS[operation](after[at], value);
    };
    return {
      text:
        operation === 'sum' ? `${target} += ${source.text};` : `${target} = ${operation}(${target}, ${source.text});`,
      run,
    };
  }
}
