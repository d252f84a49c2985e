// Prints a loop kernel as JavaScript, for what the interpreter cannot run: loops in batches, and all loops where the
// addon is missing. A pointer is a typed array and an offset.
import {
  allInstructions,
  BIT_OPERATIONS,
  INFIX,
  isConstant,
  isFloat,
  isLong,
  isPointer,
  type Accumulation,
  type Atom,
  type Instruction,
  type LoopKernel,
  type Operation,
  type Pointer,
  type ScalarType,
} from './loop-ir.js';

const SHORT_BODY = 64;

/** By a series whose terms all have one sign. */
const ERF = `function erf(x) {
  if (Math.abs(x) > 6) return Math.sign(x);
  let sum = x;
  for (let term = x, n = 3; Math.abs(term) > 1e-18 * Math.abs(sum); n += 2) sum += term *= 2 * x * x / n;
  return Math.max(-1, Math.min(1, 2 / Math.sqrt(Math.PI) * Math.exp(-x * x) * sum));
}`;

function text(atom: Atom): string {
  if (!isConstant(atom)) return `v${atom.id}`;
  return `(${Object.is(atom.value, -0) ? '-0' : atom.value}${isLong(atom) ? 'n' : ''})`;
}

function conversion(from: Atom, to: ScalarType): string {
  const value = text(from);
  if (to === from.type) return value;
  if (isLong({ type: to })) return `BigInt(${value})`;
  if (isLong(from) || from.type === 'bool') return `Number(${value})`;
  // V8 keeps to quick integer arithmetic only if it sees small integers.
  return to === 'i53' ? `(${value} | 0) === ${value} ? ${value} | 0 : ${value}` : value;
}

function combination(operation: Accumulation, type: ScalarType, a: string, b: string): string {
  if (operation === 'sum') return inType(type, `${a} + ${b}`);
  return isLong({ type })
    ? `${b} ${operation === 'min' ? '<' : '>'} ${a} ? ${b} : ${a}`
    : `Math.${operation}(${a}, ${b})`;
}

/** The operands have 32 bits, signed or not, and the result has all of its bits. */
function onShortBits(operation: Operation, a: string, b: string): string {
  if (operation === '<<') return `${a} * 2 ** ${b}`;
  if (operation === '>>') return `${a} < 0 ? ${a} >> ${b} : ${a} >>> ${b}`;
  return operation === '&' ? `${a} < 0 && ${b} < 0 ? ${a} & ${b} : (${a} & ${b}) >>> 0` : `${a} ${operation} ${b}`;
}

function expression(operation: Operation, operands: Atom[], type: ScalarType): string {
  const [a, b, c] = operands.map(text);
  const [first] = operands;
  if (operation === '==' || operation === '!=') return `${a} ${operation}= ${b}`;
  // An integer has no −0, which adding 0 removes.
  const unsigned =
    type === 'i53' && !operands.some((one) => isConstant(one) && Number(one.value) > 0 && operation === '*')
      ? ' + 0'
      : '';
  if (operation === '*' || operation === '%') return `${a} ${operation} ${b}${unsigned}`;
  if (type === 'i53' && (BIT_OPERATIONS as readonly string[]).includes(operation)) return onShortBits(operation, a, b);
  if (([...INFIX, ...BIT_OPERATIONS] as string[]).includes(operation)) return `${a} ${operation} ${b}`;
  switch (operation) {
    case 'negate':
      return type === 'i53' ? `0 - ${a}` : `-${a}`;
    case 'not':
      return `!${a}`;
    case 'select':
      return `${a} ? ${b} : ${c}`;
    case 'copysign':
      return `${b} < 0 || 1 / ${b} < 0 ? -Math.abs(${a}) : Math.abs(${a})`;
    case 'min':
    case 'max':
      return combination(operation, type, a, b);
    case 'convert':
      return conversion(first, type);
    case 'lowBits':
      return `${a} - Math.floor(${a} / ${b}) * ${b}`;
    case 'floorDivide':
      return `Math.floor(${a} / ${b})`;
    case 'quotient':
      return `${a} / ${b}`;
    case 'erf':
      return `erf(${a})`;
    case 'toInt32':
      return isFloat(first) || first.type === 'i53' ? `${a} | 0` : `Number(BigInt.asIntN(32, ${a}))`;
    case 'toInt64':
      return `Number.isFinite(${a}) ? BigInt(Math.trunc(${a})) : 0n`;
    default:
      return `Math.${operation}(${operands.map(text).join(', ')})`;
  }
}

function inType(type: ScalarType, value: string): string {
  if (isLong({ type })) return `BigInt.${type === 'i64' ? 'asIntN' : 'asUintN'}(64, ${value})`;
  return type === 'f32' ? `Math.fround(${value})` : value;
}

const element = ({ id }: Pointer, offset: Atom): string => `a${id}[p${id} + ${text(offset)}]`;
const block = (instructions: Instruction[]): string => `{\n${instructions.map(statement).join('\n')}\n}`;

function statement(instruction: Instruction): string {
  switch (instruction.kind) {
    case 'compute': {
      const { result, operation, operands } = instruction;
      return `const ${text(result)} = ${inType(result.type, expression(operation, operands, result.type))};`;
    }
    case 'define':
      return `let ${text(instruction.result)} = ${text(instruction.value)};`;
    case 'set':
      return `${text(instruction.result)} = ${text(instruction.value)};`;
    case 'load':
      return `const ${text(instruction.result)} = ${element(instruction.pointer, instruction.offset)};`;
    case 'store':
      return `${element(instruction.pointer, instruction.offset)} = ${text(instruction.value)};`;
    case 'accumulate':
    case 'combine': {
      const { operation, value } = instruction;
      const place = 'total' in instruction ? text(instruction.total) : element(instruction.pointer, instruction.offset);
      return `${place} = ${combination(operation, value.type, place, text(value))};`;
    }
    case 'fail': {
      const [check, culprit] = instruction.fault.map(text);
      return `if (${check} === 0) ${check} = ${instruction.check}, ${culprit} = ${text(instruction.value)};`;
    }
    case 'point': {
      const { pointer, base, offset } = instruction;
      const [array, start] = isPointer(base) ? [`a${base.id}`, `p${base.id} + `] : [`memories[${text(base)}]`, ''];
      return `const a${pointer.id} = ${array}, p${pointer.id} = ${start}${text(offset)};`;
    }
    case 'if':
      return `if (${text(instruction.test)}) ${block(instruction.yes)} else ${block(instruction.no)}`;
    case 'mark':
    case 'hint':
    case 'prefetch':
      return '';
    case 'repeat': {
      const name = text(instruction.counter);
      const count = text(instruction.count);
      const body = block(instruction.body);
      if (!instruction.independent || instruction.body.length > SHORT_BODY)
        return `for (let ${name} = 0; ${name} < ${count}${instruction.until ? ` && !${text(instruction.until)}` : ''}; ${name}++) ${body}`;
      // V8 checks each array again on every turn, unless it has just done so.
      return `{ let ${name} = 0; while (${name} + 3 < ${count}) { ${`${body} ${name}++;`.repeat(4)} } for (; ${name} < ${count}; ${name}++) ${body} }`;
    }
  }
}

/** Node 20's optimiser aborts the process where two 64-bit values meet in a variable, so those live in typed arrays. */
function withCells(instructions: Instruction[]): { cells: string; body: string } {
  const longs = allInstructions(instructions).flatMap((one) =>
    one.kind === 'define' && isLong(one.result) ? [one.result] : [],
  );
  const places = new Map(longs.map((variable, i) => [text(variable), `${variable.type}[${i}]`]));
  return {
    cells: `const i64 = new BigInt64Array(${longs.length}), u64 = new BigUint64Array(${longs.length});`,
    body: block(instructions).replace(/(?:let )?\b(v\d+)\b/g, (all, name: string) => places.get(name) ?? all),
  };
}

/** The body of a function that returns the kernel, which also takes the offset of its first tile. */
export function renderJs({ tiles, count, instructions }: LoopKernel): string {
  const { cells, body } = withCells(instructions);
  return `'use strict'; ${ERF} ${cells} return (a${tiles.id}, p${tiles.id}, ${text(count)}, memories) => ${body};`;
}
