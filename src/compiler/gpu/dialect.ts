// The kernels of a GPU are written in what OpenCL C and CUDA C share. All that differs is in this prelude. Every kernel
// is named `run`, and has one dimension of work-groups.
import { type Element, isFloating } from '../../memory/items.js';

export const OPENCL_PRELUDE = `
#pragma OPENCL EXTENSION cl_khr_fp64 : enable
#pragma OPENCL EXTENSION cl_khr_int64_base_atomics : enable
#pragma OPENCL FP_CONTRACT OFF
typedef char i8;
typedef unsigned char u8;
typedef unsigned char b8;
typedef short i16;
typedef unsigned short u16;
typedef int i32;
typedef unsigned u32;
typedef long i64;
typedef unsigned long u64;
typedef float f32;
typedef double f64;
#define KERNEL(threads) __kernel __attribute__((reqd_work_group_size(threads, 1, 1))) void run
#define FUNCTION static inline __attribute__((always_inline))
#define GLOBAL __global
#define LOCAL __local
#define THREAD ((u32)get_local_id(0))
#define GROUP ((u32)get_group_id(0))
#define GROUPS ((u32)get_num_groups(0))
#define SYNC() barrier(CLK_LOCAL_MEM_FENCE | CLK_GLOBAL_MEM_FENCE)
#define BITS_OF(x) as_ulong(x)
#define F64_OF(bits) as_double(bits)
#define LEADING_ZEROS(x) clz(x)
#define COMPARE_SWAP(pointer, expected, value) atom_cmpxchg((volatile __global u64 *)(pointer), expected, value)
`;

/** The type of a pair of numbers, with the members x and y. */
export const pairOf = (element: Element): string => (element === 'f32' ? 'float2' : 'double2');

/** Division is far quicker in 32 bits, so kernels count in those where all of their offsets fit. */
export type IndexType = 'i32' | 'i64';
export const indexTypeFor = (largest: number): IndexType => (largest < 2 ** 30 ? 'i32' : 'i64');

export const lines = (count: number, line: (i: number) => string): string =>
  Array.from({ length: count }, (_, i) => line(i)).join('\n');

/** Declares `name` as digit after digit of `rest`, which loses them. The last digit takes all that is left. */
export function digitOf(rest: string, name: string, count: string, type: IndexType, isLast: boolean): string {
  if (isLast) return `const ${type} ${name} = ${rest};`;
  const unsigned = type === 'i32' ? 'u32' : 'u64';
  return `const ${type} ${name} = (${unsigned})${rest} % (${unsigned})${count}; ${rest} = (${unsigned})${rest} / (${unsigned})${count};`;
}

/** Combines the `value` of a group's first `count` threads, `stride` apart, in a fixed order. The first one gets the result. */
export function foldAcross(
  cells: string,
  value: string,
  { place, count, stride }: Record<'place' | 'count' | 'stride', string>,
  combine: (a: string, b: string) => string,
): string {
  return `${cells}[THREAD] = ${value};
for (u32 reach = ${count} / 2; reach > 0; reach /= 2) {
  SYNC();
  if (${place} < reach) ${cells}[THREAD] = ${combine(`${cells}[THREAD]`, `${cells}[THREAD + reach * ${stride}]`)};
}
${value} = ${cells}[THREAD];
SYNC();`;
}

export type Combination = 'sum' | 'min' | 'max';

/** NaN wins, −0 is below 0, and integers wrap. */
export const combined =
  (operation: Combination, type: Element) =>
  (a: string, b: string): string => {
    const isReal = isFloating(type);
    if (operation === 'sum') return isReal ? `${a} + ${b}` : `(${type})((u64)${a} + (u64)${b})`;
    const order = operation === 'min' ? '<' : '>';
    const otherwise = isReal
      ? ` || ${b} != ${b} || (${b} == ${a} && copysign((${type})1, (${type})${b}) ${order} 0)`
      : '';
    return `(${b} ${order} ${a}${otherwise} ? ${b} : ${a})`;
  };

export function neutralOf(operation: Combination, type: Element): string {
  if (operation === 'sum') return '0';
  const most = type === 'i64' ? '0x7fffffffffffffffL' : type === 'i32' ? '0x7fffffff' : 'INFINITY';
  return operation === 'min' ? most : isFloating(type) ? `-${most}` : `(-${most} - 1)`;
}
