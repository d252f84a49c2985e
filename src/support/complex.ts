// A complex result is a pair, and so is a list of two numbers. A mark that neither printing nor comparing shows tells them apart.

const MARK = Symbol.for('panarray.complex');
const MARKED = { value: true };

/** `[re, im]`, as panarray gives it. As an operand it is one number. */
export type ComplexValue = [re: number, im: number] & {
  /** Only for the type checker. It has no value. */
  readonly isComplex?: true;
};

export const markComplex = (pair: number[]): ComplexValue => Object.defineProperty(pair, MARK, MARKED) as ComplexValue;

export const complexValue = (re: number, im: number): ComplexValue => markComplex([re, im]);

export const isComplexValue = (value: unknown): value is ComplexValue => Array.isArray(value) && MARK in value;
