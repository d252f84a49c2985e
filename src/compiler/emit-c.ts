// Prints kernels as C with GCC's vector extensions, which Clang also accepts.
import type { Precision } from '../memory/items.js';
import type { Instruction, Kernel, Target, Value } from './ir.js';

// Integer lanes are unsigned so that overflow wraps; comparisons go through the signed type.
const SCALARS: Record<Precision, string> = { f64: 'double', f32: 'float' };
const name = (value: Value): string => `t${value.id}`;

const vectorTypeOf = ({ element, vectorBytes }: Target): string => `v${element}_${vectorBytes}`;

/** Only arm64 has multiply-adds on vectors of 128 bits. */
const isNeon = ({ hasFma, vectorBytes }: Target): boolean => hasFma && vectorBytes === 16;
const isAvx = (target: Target): boolean => target.hasFma && !isNeon(target);

function expression({ op, args, literals }: Instruction, { target }: Kernel): string {
  const { element, lanes, elementBytes, vectorBytes } = target;
  const [a, b, c] = args.map(name);
  const [literal] = literals;
  const vector = vectorTypeOf(target);
  const mask = `m${8 * elementBytes}_${vectorBytes}`;
  const prefix = `_mm${8 * vectorBytes}`;
  const suffix = element === 'f64' ? 'pd' : 'ps';

  const intrinsics = isAvx(target);
  const onNeon = (call: string, ...operands: string[]): string =>
    `(${vector})${call}_${element}(${operands.map((one) => `(float${8 * elementBytes}x${lanes}_t)${one}`).join()})`;
  if (isNeon(target) && ['fma', 'fnma', 'fms'].includes(op))
    return onNeon(op === 'fnma' ? 'vfmsq' : 'vfmaq', op === 'fms' ? `-${c}` : c, a, b);
  const splat = (scalar: string): string =>
    `({ ${SCALARS[element]} s = ${scalar}; (${vector}){${Array(lanes).fill('s').join()}}; })`;
  const place = (type: string, base = a): string => `*(${type} *)((char *)${base} + ${literal})`;

  switch (op) {
    case 'integer':
      return `${literal}`;
    case 'argument':
      return `(int64_t)args[${literal}]`;
    case 'register':
      return ['src', 'dst', 'index'][literal];
    case 'loadInt':
      return place('const int32_t');
    case 'plus':
    case 'add':
      return `${a} + ${b}`;
    case 'minus':
    case 'sub':
      return `${a} - ${b}`;
    case 'scaled':
    case 'mul':
      return `${a} * ${b}`;
    case 'shiftRight':
      return `${a} >> ${b}`;
    case 'bitAnd':
      return `${a} & ${b}`;
    case 'constant':
      return splat(`${literal}`);
    case 'realArgument':
      return splat(`args[${literal}]`);
    case 'load':
      return place(vector);
    case 'loadSplat':
      return splat(place(`s${element}`));
    case 'loadHalves':
      return `(${vector})_mm256_insertf128_pd(_mm256_castpd128_pd256(${place('half')}), ${place('half', b)}, 1)`;

    case 'store':
      return `${place(vector)} = ${b}`;
    case 'stream':
      return isAvx(target)
        ? `${prefix}_stream_pd(&${place('double')}, (__m${8 * vectorBytes}d)${b})`
        : `${place(vector)} = ${b}`;
    case 'fence':
      return isAvx(target) ? '_mm_sfence()' : '';
    case 'storeFirst':
      return `${place(`s${element}`)} = ${b}[0]`;
    case 'prefetch':
      return `__builtin_prefetch(&${place('char')}, 0, 2)`;
    case 'neg':
      return `-${a}`;
    case 'fma':
      return intrinsics ? `${prefix}_fmadd_${suffix}(${a}, ${b}, ${c})` : `${c} + ${a} * ${b}`;
    case 'fnma':
      return intrinsics ? `${prefix}_fnmadd_${suffix}(${a}, ${b}, ${c})` : `${c} - ${a} * ${b}`;
    case 'fms':
      return intrinsics ? `${prefix}_fmsub_${suffix}(${a}, ${b}, ${c})` : `${a} * ${b} - ${c}`;

    case 'shuffle':
      return `SHUFFLE(${mask}, ${a}, ${b}, ${literals.join()})`;
    case 'variable':
      return a;
    case 'assign':
      return `${a} = ${b}`;
    case 'loop':
    case 'branch':
      throw new Error(`${op} is a statement`);
  }
}

function statements(body: Instruction[], kernel: Kernel): string {
  const lines = body.map((instruction) => {
    const { op, out, args } = instruction;
    const [first, second] = instruction.blocks.map((block) => `{\n${statements(block, kernel)}\n}`);
    if (op === 'branch') return `if (${name(args[0])}) ${first} else ${second}`;
    if (!out) return `${expression(instruction, kernel)};`;
    if (op === 'loop')
      return `for (int64_t ${name(out)} = 0; ${name(out)} < ${name(args[0])}; ${name(out)}++) ${first}`;
    return `${out.type === 'int' ? 'int64_t' : vectorTypeOf(kernel.target)} ${name(out)} = ${expression(instruction, kernel)};`;
  });
  return lines.join('\n');
}

/** One translation unit. `entry` runs a program: records of [kernel number, length, ...arguments], ended by −1. */
export function emitC(entry: string, kernels: Map<string, Kernel>): string {
  const [{ target }] = kernels.values();
  const widths = [...new Set([...kernels.values()].map((kernel) => kernel.target.vectorBytes))];
  const loose = (bytes: number): string => `__attribute__((vector_size(${bytes}), aligned(1), may_alias))`;
  const parameters = 'const double *args, int64_t src, int64_t dst, int64_t index';
  return [
    '#include <stdint.h>',
    isAvx(target) ? '#include <immintrin.h>' : isNeon(target) ? '#include <arm_neon.h>' : '',
    '#ifdef __clang__\n#define SHUFFLE(mask, a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)',
    '#else\n#define SHUFFLE(mask, a, b, ...) __builtin_shuffle(a, b, (mask){__VA_ARGS__})\n#endif',
    `typedef double half ${loose(16)};`,

    ...widths.flatMap((bytes) => [32, 64].map((bits) => `typedef int${bits}_t m${bits}_${bytes} ${loose(bytes)};`)),
    ...Object.entries(SCALARS).flatMap(([element, scalar]) => [
      ...widths.map((bytes) => `typedef ${scalar} v${element}_${bytes} ${loose(bytes)};`),
      `typedef ${scalar} s${element} __attribute__((aligned(1), may_alias));`,
    ]),
    ...[...kernels].map(
      ([label, kernel]) => `static void ${label}(${parameters}) {\n${statements(kernel.body, kernel)}\n}`,
    ),
    `static void (*const kernels[])(${parameters}) = {${[...kernels.keys()].join()}};`,
    `void ${entry}(${parameters}) {`,
    'for (; args[0] >= 0; args += (int64_t)args[1]) kernels[(int64_t)args[0]](args + 2, src, dst, index);',

    '}',
  ].join('\n');
}
