// Prints a loop kernel as C, and its instructions in a GPU's dialect of C. A kernel includes no header, so that it compiles quickly, and where only the compiler is installed.
import { type Element, ELEMENT_BYTES } from '../../memory/items.js';
import {
  allInstructions,
  BIT_OPERATIONS,
  INFIX,
  isConstant,
  isFloat,
  isPointer,
  type Accumulation,
  type Atom,
  type Constant,
  type Instruction,
  type LoopKernel,
  type ScalarType,
  type Total,
  type Variable,
} from './loop-ir.js';

export interface Dialect {
  types: Record<ScalarType | Element, string>;
  nan: string;
  infinity: string;
  longSuffix: string;
  library: (name: string, type: ScalarType) => string;
  leadingZeros: (value: string) => string;
  /** Set if signed integers may not overflow. They then wrap as this type. */
  unsigned?: string;
  /** Whether memory is combined into by functions such as `sum_f64`, which are atomic. */
  atomic?: boolean;
  /** Whether it has the functions of `EXTREMES`. */
  hasExtremes?: boolean;
}

const PLAIN_C: Dialect = {
  types: {
    bool: '_Bool',
    i32: 'int',
    i8: 'signed char',
    u8: 'unsigned char',
    b8: 'unsigned char',
    i16: 'short',
    u16: 'unsigned short',
    u32: 'unsigned',
    i53: 'long long',
    i64: 'long long',
    u64: 'unsigned long long',
    f32: 'float',
    f64: 'double',
  },
  nan: '__builtin_nan("")',
  infinity: '__builtin_inf()',
  longSuffix: 'ull',
  library: (name, type) => `__builtin_${name}${type === 'f32' ? 'f' : ''}`,
  leadingZeros: (value) => `${value} ? __builtin_clz((unsigned)${value}) : 32`,
  hasExtremes: true,
};

/** Where JavaScript's arithmetic differs from C's. */
export const JAVASCRIPT_ARITHMETIC = `
static inline long long to_int64(double x) {
  if (__builtin_fabs(x) < 0x1p63) return (long long)x;
  if (!(__builtin_fabs(x) < __builtin_inf())) return 0;
  unsigned long long low = (unsigned long long)__builtin_fmod(__builtin_fabs(x), 0x1p64);
  return (long long)(x < 0 ? -low : low);
}
static inline double modulo(double x, double y) {
  if (x > 0 && x < 0x1p31 && y >= 1 && y < 0x1p31 && (int)x == x && (int)y == y) return (int)x % (int)y;
  return __builtin_fmod(x, y);
}
static inline double power(double x, double y) {
  return __builtin_fabs(x) == 1 && !(__builtin_fabs(y) < __builtin_inf()) ? __builtin_nan("") : __builtin_pow(x, y);
}`;

export function textOf({ types, nan, infinity, longSuffix }: Dialect, atom: Atom): string {
  if (!isConstant(atom)) return `v${atom.id}`;
  if (!isFloat(atom)) return `((${types[atom.type]})${BigInt.asUintN(64, BigInt(atom.value))}${longSuffix})`;
  const size = Math.abs(Number(atom.value));
  const digits = Number.isNaN(size) ? nan : size === Infinity ? infinity : size.toExponential();
  return `((${types[atom.type]})${Number(atom.value) < 0 || Object.is(atom.value, -0) ? '-' : ''}${digits})`;
}

export function combination(
  { library, unsigned, hasExtremes }: Dialect,
  operation: Accumulation,
  type: ScalarType,
  a: string,
  b: string,
): string {
  if (operation === 'sum') return unsigned && type === 'i64' ? `(${unsigned})${a} + ${b}` : `${a} + ${b}`;
  if (hasExtremes && isFloat({ type })) return `${operation}_${type}(${a}, ${b})`;
  const order = operation === 'min' ? '<' : '>';
  const one = type === 'f32' ? '1.0f' : '1.0';
  const ties = ` | (${b} != ${b}) | ((${b} == ${a}) & (${library('copysign', type)}(${one}, ${b}) ${order} 0))`;
  return `((${b} ${order} ${a})${isFloat({ type }) ? ties : ''} ? ${b} : ${a})`;
}

type Computation = Extract<Instruction, { kind: 'compute' }>;

function expression(dialect: Dialect, { operation, operands, result }: Computation): string {
  const texts = operands.map((operand) => textOf(dialect, operand));
  const [a, b, c] = texts;
  const float = isFloat(operands[0]);
  if (dialect.unsigned && operands[0].type === 'i64') {
    if (operation === 'negate') return `-(${dialect.unsigned})${a}`;
    if (['+', '-', '*', '<<'].includes(operation)) return `(${dialect.unsigned})${a} ${operation} ${b}`;
  }
  // Both sides are already computed, and a branch would stop the vectoriser.
  if (operation === '&&' || operation === '||') return `${a} ${operation[0]} ${b}`;
  if (([...INFIX, ...BIT_OPERATIONS] as string[]).includes(operation)) return `${a} ${operation} ${b}`;
  switch (operation) {
    case '%':
      return float ? `modulo(${a}, ${b})` : `${a} % ${b}`;
    case 'floorDivide': {
      const shift = Math.log2(Number((operands[1] as Constant).value));
      return Number.isInteger(shift) ? `${a} >> ${shift}` : `(${a} < 0 ? ${a} - ${b} + 1 : ${a}) / ${b}`;
    }
    case 'lowBits':
      return `${a} & (${b} - 1)`;
    case 'quotient':
      return `${a} / ${b}`;
    case 'pow':
      return `power(${a}, ${b})`;
    case 'negate':
      return `-${a}`;
    case 'not':
      return `!${a}`;
    case 'select':
      return `${a} ? ${b} : ${c}`;
    case 'convert':
      // GCC 12 vectorises a choice, but no conversion of a truth value.
      return operands[0].type === 'bool' && isFloat(result) && !dialect.atomic ? `${a} ? 1.0 : 0.0` : a;
    case 'toInt32':
      return `(int)${float ? `to_int64(${a})` : a}`;
    case 'toInt64':
      return `to_int64(${a})`;
    case 'imul':
      return `(int)(${a} * ${b})`;
    case 'min':
    case 'max':
      return combination(dialect, operation, operands[0].type, a, b);
    case 'clz32':
      return dialect.leadingZeros(a);
    default:
      return `${dialect.library(operation === 'abs' ? 'fabs' : operation, operands[0].type)}(${texts.join(', ')})`;
  }
}

export const renderInstructions = (dialect: Dialect, instructions: Instruction[]): string =>
  `{\n${instructions.map((one) => statement(dialect, one)).join('\n')}\n}`;

function statement(dialect: Dialect, instruction: Instruction): string {
  const { types } = dialect;
  const text = (atom: Atom): string => textOf(dialect, atom);
  const block = (instructions: Instruction[]): string => renderInstructions(dialect, instructions);
  const declare = (result: Atom, value: string): string => `${types[result.type]} ${text(result)} = ${value};`;
  switch (instruction.kind) {
    case 'compute':
      return declare(instruction.result, expression(dialect, instruction));
    case 'define':
      return declare(instruction.result, text(instruction.value));
    case 'set':
      return `${text(instruction.result)} = ${text(instruction.value)};`;
    case 'load':
      return declare(instruction.result, `p${instruction.pointer.id}[${text(instruction.offset)}]`);
    case 'store':
      if (dialect.atomic && instruction.isMark)
        return `COMPARE_SWAP(p${instruction.pointer.id} + ${text(instruction.offset)}, 0, BITS_OF(${text(instruction.value)}));`;
      return `p${instruction.pointer.id}[${text(instruction.offset)}] = ${text(instruction.value)};`;
    case 'accumulate': {
      const { operation, total, value } = instruction;
      if (total.type === 'bool') return `${text(total)} ${TRUTHS[operation]}= (unsigned char)${text(value)};`;
      const isKeyed = isFloat(value) && !isFloat(total);
      const amount = isKeyed ? `${operation}_key(${text(value)})` : text(value);
      return `${text(total)} = ${combination(dialect, operation, total.type, text(total), amount)};`;
    }
    case 'combine': {
      const { operation, pointer, offset, value } = instruction;
      const place = `p${pointer.id}[${text(offset)}]`;
      if (dialect.atomic) return `${operation}_${pointer.element}(&${place}, ${text(value)});`;
      return `${place} = ${combination(dialect, operation, value.type, place, text(value))};`;
    }
    case 'fail': {
      const [check, culprit] = instruction.fault.map(text);
      return `if (${check} == 0) ${check} = ${instruction.check}, ${culprit} = ${text(instruction.value)};`;
    }
    case 'point': {
      const { pointer, base, offset } = instruction;
      const type = `${types[pointer.element]} *`;
      return `${type}p${pointer.id} = ${isPointer(base) ? `p${base.id}` : `(${type})(long long)memories[${text(base)}]`} + ${text(offset)};`;
    }
    case 'if':
      return `if (${text(instruction.test)}) ${block(instruction.yes)} else ${block(instruction.no)}`;
    case 'mark':
      return '';
    case 'hint':
      return block(instruction.body);
    case 'prefetch':
      return `__builtin_prefetch(p${instruction.pointer.id} + ${text(instruction.offset)});`;
    case 'repeat':
      return instruction.independent?.length
        ? loopWithTotals(dialect, instruction)
        : plainLoop(dialect, instruction, '0');
  }
}

type Repeat = Extract<Instruction, { kind: 'repeat' }>;

function simdPragma(dialect: Dialect, totals?: Total[]): string {
  const clauses = totals?.map(
    ({ variable, operation }) => ` reduction(${operation === 'sum' ? '+' : operation}: ${textOf(dialect, variable)})`,
  );
  return clauses ? `#pragma omp simd${clauses.join('')}\n` : '';
}

function plainLoop(dialect: Dialect, { counter, count, body, independent, until }: Repeat, first: string): string {
  const text = (atom: Atom): string => textOf(dialect, atom);
  const name = text(counter);
  const goesOn = `${name} < ${text(count)}${until ? ` && !${text(until)}` : ''}`;
  return `${simdPragma(dialect, independent)}for (long long ${name} = ${first}; ${goesOn}; ${name}++) ${renderInstructions(dialect, body)}`;
}

/** Whether all that the body accumulates into the total are truth values. */
function takesOnlyTruths(body: Instruction[], total: Variable): boolean {
  const all = allInstructions(body);
  const truths = new Set<Atom>();
  const isTruth = (atom: Atom): boolean => atom.type === 'bool' || truths.has(atom);
  for (const one of all) {
    const converts = one.kind === 'compute' && one.operation === 'convert';
    if ((converts && isTruth(one.operands[0])) || (one.kind === 'define' && isTruth(one.value))) truths.add(one.result);
  }
  for (const one of all) if (one.kind === 'set' && truths.has(one.result)) return false;
  return all.every((one) => one.kind !== 'accumulate' || one.total !== total || isTruth(one.value));
}

const VECTOR_BYTES = 32;
const SHORTEST_LANED_ROW = 128;

/**
 * A compiler keeps a sum in one vector, so that each addition waits for the last. A long row is accumulated in so many lanes
 * instead: enough for a whole vector of its narrowest numbers. Nothing, if those would not fit the registers.
 */
function lanesOf({ body, independent = [] }: Repeat): number | undefined {
  const widths = allInstructions(body).map((one) => ('pointer' in one ? ELEMENT_BYTES[one.pointer.element] : 8));
  const lanes = Math.max(VECTOR_BYTES / Math.min(...widths), independent.length === 1 ? 16 : 8);
  return lanes * independent.length <= 32 ? lanes : undefined;
}

function accumulatingLoop(dialect: Dialect, repeat: Repeat): string {
  const { counter, count, body, independent: totals = [] } = repeat;
  const lanes = lanesOf(repeat);
  if (!lanes) return plainLoop(dialect, repeat, '0');
  const { types } = dialect;
  const forTotals = (line: (name: string, total: Total) => string): string =>
    totals.map((total) => line(textOf(dialect, total.variable), total)).join('\n');
  const eachLane = `for (int lane = 0; lane < ${lanes}; lane++)`;
  return `{
long long first = 0;
if (${textOf(dialect, count)} >= ${SHORTEST_LANED_ROW}) {
${forTotals((name, total) => `${types[total.variable.type]} lanes_${name}[${lanes}] = {0};`)}
${forTotals((name, { operation }) => (operation === 'sum' ? '' : `${eachLane} lanes_${name}[lane] = ${name};`))}
for (; first + ${lanes} <= ${textOf(dialect, count)}; first += ${lanes})
#pragma omp simd
${eachLane} {
long long ${textOf(dialect, counter)} = first + lane;
${forTotals((name, { variable }) => `${types[variable.type]} ${name} = lanes_${name}[lane];`)}
${renderInstructions(dialect, body)}
${forTotals((name) => `lanes_${name}[lane] = ${name};`)}
}
${simdPragma(dialect, totals)}${eachLane} {
${forTotals((name, { variable, operation }) => `${name} = ${combination(dialect, operation, variable.type, name, `lanes_${name}[lane]`)};`)}
}
}
${plainLoop(dialect, repeat, 'first')}
}`;
}

/**
 * These have no branch to mispredict, even in a loop that is not vectorised. The two choices differ only for a NaN, whose
 * bits then prevail, and for zeros, of which −0 does.
 */
const extremesOf = (type: 'f32' | 'f64', real: string, word: string): string => `
static inline ${real} min_${type}(${real} a, ${real} b) {
  union { ${real} value; ${word} bits; } one = {a < b ? a : b}, other = {b < a ? b : a};
  one.bits |= other.bits;
  return one.value;
}
static inline ${real} max_${type}(${real} a, ${real} b) { return -min_${type}(-a, -b); }`;
const EXTREMES = extremesOf('f32', 'float', 'int') + extremesOf('f64', 'double', 'long long');

/** Integers in the order of the doubles, with −0 below 0. A NaN gets a key that wins, and that stands for a NaN again. */
const KEYS = `
static inline long long flipped(long long bits) { return bits < 0 ? bits ^ 0x7fffffffffffffffll : bits; }
static inline long long key_of(double x) { long long bits; __builtin_memcpy(&bits, &x, 8); return flipped(bits); }
static inline long long max_key(double x) { long long key = key_of(x); return x != x ? 0x7ff8000000000000ll : key; }
static inline long long min_key(double x) { long long key = key_of(x); return x != x ? ~0x7ff8000000000000ll : key; }
static inline double value_of(long long key) { double x; key = flipped(key); __builtin_memcpy(&x, &key, 8); return x != x ? __builtin_nan("") : x; }`;

function withTotals(instructions: Instruction[], replace: (total: Variable) => Variable): Instruction[] {
  return instructions.map((one) => {
    if (one.kind === 'accumulate') return { ...one, total: replace(one.total) };
    if (one.kind === 'if') return { ...one, yes: withTotals(one.yes, replace), no: withTotals(one.no, replace) };
    return 'body' in one ? { ...one, body: withTotals(one.body, replace) } : one;
  });
}

/** A compiler vectorises no least or greatest of doubles that minds NaN and −0. So within the loop, those are keys of the same name. */
function loopWithKeys(dialect: Dialect, repeat: Repeat): string {
  const { body, independent = [] } = repeat;
  const keyed = independent.filter(({ variable, operation }) => operation !== 'sum' && isFloat(variable));
  if (keyed.length === 0) return accumulatingLoop(dialect, repeat);
  const asKey = (total: Variable): Variable =>
    keyed.some(({ variable }) => variable === total) ? { ...total, type: 'i64' } : total;
  const forKeys = (line: (name: string, operation: Accumulation) => string): string =>
    keyed.map(({ variable, operation }) => line(textOf(dialect, variable), operation)).join('\n');
  const totals = independent.map(({ variable, operation }) => ({ variable: asKey(variable), operation }));
  return `{
${forKeys((name, operation) => `long long key_${name} = ${operation}_key(${name});`)}
{
${forKeys((name) => `long long ${name} = key_${name};`)}
${accumulatingLoop(dialect, { ...repeat, body: withTotals(body, asKey), independent: totals })}
${forKeys((name) => `key_${name} = ${name};`)}
}
${forKeys((name) => `${name} = value_of(key_${name});`)}
}`;
}

const TRUTHS: Partial<Record<Accumulation, string>> = { sum: '+', max: '|' };
/** The count of so many truth values fits 16 bits. */
const TRUTHS_AT_ONCE = 2048;

/** Truth values are counted in narrow lanes, a stretch at a time. A loop that only looks for one ends once it has found it. */
function loopOverTruths(dialect: Dialect, { counter, count, body }: Repeat, { variable, operation }: Total): string {
  const [total, position, length] = [variable, counter, count].map((atom) => textOf(dialect, atom));
  const effects = allInstructions(body).filter(({ kind }) => kind === 'store' || kind === 'combine');
  const narrowed = withTotals(body, (one) => (one === variable ? { ...one, type: 'bool' } : one));
  return `for (long long first = 0; first < ${length}${operation === 'max' && effects.length === 0 ? ` && ${total} < 1` : ''}; first += ${TRUTHS_AT_ONCE}) {
long long found, end = first + ${TRUTHS_AT_ONCE} < ${length} ? first + ${TRUTHS_AT_ONCE} : ${length};
{
unsigned ${operation === 'sum' ? 'short' : 'char'} ${total} = 0;
#pragma omp simd reduction(${TRUTHS[operation]}: ${total})
for (long long ${position} = first; ${position} < end; ${position}++) ${renderInstructions(dialect, narrowed)}
found = ${total};
}
${total} = ${combination(dialect, operation, variable.type, total, 'found')};
}`;
}

function loopWithTotals(dialect: Dialect, repeat: Repeat): string {
  const [total, ...others] = repeat.independent as Total[];
  const { variable, operation } = total;
  const isOfTruths = operation in TRUTHS && variable.type === 'i64' && takesOnlyTruths(repeat.body, variable);
  return isOfTruths && others.length === 0 ? loopOverTruths(dialect, repeat, total) : loopWithKeys(dialect, repeat);
}

export const renderC = ({ tiles, count, instructions }: LoopKernel): string =>
  `${JAVASCRIPT_ARITHMETIC}${EXTREMES}${KEYS}\nvoid run(const double *p${tiles.id}, long long v${count.id}, const double *memories) ${renderInstructions(PLAIN_C, instructions)}\n`;
