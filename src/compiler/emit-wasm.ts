// Prints kernels as WebAssembly text with 128-bit SIMD.
import type { Precision } from '../memory/items.js';
import { times } from '../support/lists.js';
import type { Instruction, Kernel, Value } from './ir.js';

const SHAPES: Record<Precision, string> = { f64: 'f64x2', f32: 'f32x4' };
const PARAMETERS = '(param $args i32) (param $src i64) (param $dst i64) (param $index i64)';
const get = (value: Value): string => `(local.get $t${value.id})`;

/** A whole number below 2^51 is in the low bits of itself plus 1.5·2^52. V8's checked conversion costs far more. */
const integerOf = (real: string): string =>
  `(i64.sub (i64.reinterpret_f64 (f64.add ${real} (f64.const 0x1.8p52))) (i64.const 0x4338000000000000))`;

function expression({ op, args, literals }: Instruction, { target }: Kernel): string {
  const { element, elementBytes } = target;
  const [a, b, c] = args.map(get);
  const [literal] = literals;
  const shape = SHAPES[element];
  const bits = 8 * elementBytes;
  const address = `(i32.wrap_i64 ${a})`;
  const argument = `(f64.load offset=${8 * literal} (local.get $args))`;
  const product = `(${shape}.mul ${a} ${b})`;

  switch (op) {
    case 'integer':
      return `(i64.const ${literal})`;
    case 'argument':
      return integerOf(argument);
    case 'register':
      return `(local.get $${['src', 'dst', 'index'][literal]})`;
    case 'loadInt':
      return `(i64.load32_s offset=${literal} ${address})`;
    case 'plus':
      return `(i64.add ${a} ${b})`;
    case 'minus':
      return `(i64.sub ${a} ${b})`;
    case 'scaled':
      return `(i64.mul ${a} ${b})`;
    case 'shiftRight':
      return `(i64.shr_s ${a} ${b})`;
    case 'bitAnd':
      return `(i64.and ${a} ${b})`;
    case 'constant':
      return `(v128.const ${shape} ${Array(target.lanes).fill(literal).join(' ')})`;
    case 'realArgument':
      return `(${shape}.splat ${element === 'f32' ? `(f32.demote_f64 ${argument})` : argument})`;
    case 'load':
      return `(v128.load offset=${literal} ${address})`;
    case 'loadSplat':
      return `(v128.load${bits}_splat offset=${literal} ${address})`;

    case 'store':
    case 'stream':
      return `(v128.store offset=${literal} ${address} ${b})`;
    case 'storeFirst':
      return `(v128.store${bits}_lane offset=${literal} 0 ${address} ${b})`;
    case 'fence':
    case 'prefetch':
      return '';
    case 'add':
    case 'sub':
    case 'mul':
      return `(${shape}.${op} ${a} ${b})`;
    case 'neg':
      return `(${shape}.neg ${a})`;
    case 'fma':
      return `(${shape}.add ${c} ${product})`;
    case 'fnma':
      return `(${shape}.sub ${c} ${product})`;
    case 'fms':
      return `(${shape}.sub ${product} ${c})`;

    case 'shuffle':
      return `(i8x16.shuffle ${literals.flatMap((lane) => times(elementBytes, (i) => lane * elementBytes + i)).join(' ')} ${a} ${b})`;
    case 'variable':
      return a;
    case 'assign':
      return `(local.set $t${args[0].id} ${b})`;
    case 'loadHalves':
    case 'loop':
    case 'branch':
      throw new Error(`${op} is no WebAssembly expression`);
  }
}

function statements(body: Instruction[], kernel: Kernel): string {
  const lines = body.map((instruction) => {
    const { op, out, args } = instruction;
    const [first, second] = instruction.blocks.map((block) => statements(block, kernel));
    if (op === 'branch') return `(if (i64.eqz ${get(args[0])}) (then ${second}) (else ${first}))`;
    if (!out) return expression(instruction, kernel);
    if (op !== 'loop') return `(local.set $t${out.id} ${expression(instruction, kernel)})`;
    const more = `(i64.lt_s ${get(out)} ${get(args[0])})`;
    const advance = `(local.set $t${out.id} (i64.add ${get(out)} (i64.const 1)))`;
    return `(local.set $t${out.id} (i64.const 0)) (if ${more} (then (loop\n${first}\n${advance} (br_if 0 ${more}))))`;
  });
  return lines.join('\n');
}

/** A module that exports its memory and `run`, which takes the same programs as the C entry point. */
export function emitWasm(kernels: Map<string, Kernel>): string {
  const functions = [...kernels].map(([label, kernel]) => {
    const locals = kernel.values.map(({ id, type }) => `(local $t${id} ${type === 'int' ? 'i64' : 'v128'})`);
    return `(func $${label} ${PARAMETERS} ${locals.join(' ')}\n${statements(kernel.body, kernel)})`;
  });
  const word = (offset: number): string =>
    `(i32.wrap_i64 ${integerOf(`(f64.load offset=${offset} (local.get $call))`)})`;
  const registers = ['src', 'dst', 'index'].map((name) => integerOf(`(local.get $${name})`)).join(' ');
  return `(module
(type $kernel (func ${PARAMETERS}))
(memory (export "memory") 16)
(table funcref (elem ${[...kernels.keys()].map((label) => `$${label}`).join(' ')}))
${functions.join('\n')}
(func (export "run") (param $call i32) (param $src f64) (param $dst f64) (param $index f64)
  (loop (if (i32.ge_s ${word(0)} (i32.const 0)) (then
    (call_indirect (type $kernel) (i32.add (local.get $call) (i32.const 16)) ${registers} ${word(0)})
    (local.set $call (i32.add (local.get $call) (i32.shl ${word(8)} (i32.const 3))))
    (br 1))))))`;
}
