// Prints the interpreter's operations as C, at build time.
import { JAVASCRIPT_ARITHMETIC } from '../render-c.js';
import { type LaneType, type VectorOperation, vectorOperations } from './operations.js';

const TYPES: Record<LaneType, string> = { f64: 'double', f32: 'float', i64: 'int64_t', u64: 'uint64_t' };

function emitOperation(
  { result, operands, formula, partial }: VectorOperation,
  number: number,
  hasFma: boolean,
): string {
  const loads = operands
    .map((type, i) => `const ${TYPES[type]} ${'abcd'[i]} = ((const ${TYPES[type]} *)in${i})[i];`)
    .join(' ');
  const out = `((${TYPES[result]} *)out)[i]`;
  const each = (statement: string): string => `for (long i = 0; i < n; i++) { ${loads} ${statement} }`;
  const inVectors = (statement: string): string => `\n#pragma GCC ivdep\n${each(statement)}`;
  const matters = `(((const double *)in${operands.length})[i] != 0)`;
  const ordinary = partial && (hasFma || !partial.needsFma) ? partial.ordinary : '0';
  const body = !partial
    ? inVectors(`${out} = ${formula};`)
    : `int64_t others = 0;
      ${inVectors(`${out} = ${ordinary === '0' ? 0 : formula}; others |= bits_of((${ordinary}) ? 0.0 : 1.0);`)}
      if (others) ${each(`if (${matters} && !(${ordinary})) ${out} = ${partial.general};`)}`;
  return `static void operation${number}(OPERANDS) { ${body} }`;
}

export function emitOperations(hasFma: boolean): string {
  const all = [...vectorOperations().values()];
  return `${JAVASCRIPT_ARITHMETIC}
#define OPERANDS void *out, const void *in0, const void *in1, const void *in2, const void *in3, long n
${all.map((operation, number) => emitOperation(operation, number, hasFma)).join('\n')}
static void (*const operations[])(OPERANDS) = {${all.map((_, number) => `operation${number}`).join()}};
`;
}
