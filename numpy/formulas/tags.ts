// The template tags `expr` and `exec`. A formula is parsed (parser.ts) and turned into closures (compile.ts) once for each place
// in the program. Those call the functions that a program could call itself. Begin here.
import type { SparseMatrix } from '../../linalg/sparse/matrix.js';
import type { Dtype } from '../../pgas/layout/dtypes.js';
import type { Operand } from '../../pgas/operand-types.js';
import { type ArrayOrValue, expressionOf } from '../../pgas/tensor.js';
import { ArgumentError, PanarrayError } from '../../src/support/errors.js';
import { pointAt } from '../../src/support/format.js';
import { sum } from '../../src/support/lists.js';
import { compileFormula, type Frame } from './compile.js';
import { Statement } from './statement.js';
import { parseAssignment, parseFormula } from './parser.js';
import { MAX_FORMULA_CHARACTERS, Mistake, shownText } from './tokens.js';

/** An operand, a subscript, a sparse matrix, or the value of an option. */
export type FormulaValue = Operand | SparseMatrix | readonly Operand[] | string | null;

function partsOf(tag: string, strings: unknown, valueCount: number): readonly string[] {
  if (!Array.isArray(strings) || strings.length !== valueCount + 1)
    throw new ArgumentError(
      `${tag} is a template tag. Write np.${tag}\`…\` without round brackets, and each value as \${}.`,
    );
  if (strings.some((part) => typeof part !== 'string'))
    throw new ArgumentError(`${tag}: the formula has a backslash that JavaScript cannot read. Leave it out.`);
  const parts = strings as string[];
  const length = sum(parts.map((part) => part.length));
  if (length > MAX_FORMULA_CHARACTERS)
    throw new ArgumentError(
      `${tag}: the formula has ${length} characters, over the limit of 65,536. Make a formula of its own for a part.`,
    );
  return parts;
}

function withCaret(tag: string, parts: readonly string[], at: number, message: string): string {
  const text = shownText(parts);
  const { line, excerpt } = pointAt(text, at);
  return `${tag}${text.includes('\n') ? `, line ${line}` : ''}: ${message}\n${excerpt}`;
}

/** Gives what runs a template's formula on its values. */
function formulasOf<T>(
  tag: string,
  compile: (parts: readonly string[]) => (frame: Frame) => T,
): (strings: TemplateStringsArray, values: unknown[]) => T {
  const known = new WeakMap<TemplateStringsArray, (frame: Frame) => T>();
  return (strings, values) => {
    let run = known.get(strings);
    const parts = run ? strings : partsOf(tag, strings, values.length);
    const frame = { values, at: 0 };
    try {
      if (!run) {
        run = compile(parts);
        if (Object.isFrozen(strings)) known.set(strings, run);
      }
      return run(frame);
    } catch (error) {
      if (error instanceof Mistake) throw new ArgumentError(withCaret(tag, parts, error.at, error.message));
      if (error instanceof PanarrayError) rephrase(error, withCaret(tag, parts, frame.at, error.message));
      throw error;
    }
  };
}

function rephrase(error: Error, message: string): void {
  error.stack = error.stack?.replace(error.message, () => message);
  error.message = message;
}

const buildNode = formulasOf('expr', (parts) => compileFormula(parseFormula(parts)));
const runStatement = formulasOf('exec', (parts) => {
  const statement = new Statement(parseAssignment(parts));
  return (frame) => statement.run(frame);
});

/** The expression of a formula in NumPy's notation. The type checker cannot read it: name any other type than float64, as in `expr<'int64'>`. */
export function expr<D extends Dtype = 'float64'>(
  strings: TemplateStringsArray,
  ...values: FormulaValue[]
): ArrayOrValue<D> {
  return expressionOf(buildNode(strings, values));
}

/** Runs an assignment in NumPy's notation. Every right side sees the values from before. Collective. */
export function exec(strings: TemplateStringsArray, ...values: FormulaValue[]): Promise<void> {
  try {
    return runStatement(strings, values);
  } catch (error) {
    return Promise.reject(error as Error);
  }
}
