// A subscript that depends on no array's data has a form: a formula of the loop's indices, its numbers and its counters.
// Evaluated on intervals, the form tells which elements some indices can reach, before the loop runs.
import { termOf } from './build.js';
import type { Term, TermOf } from './syntax.js';

const OPERATIONS = [
  '+',
  '-',
  '*',
  '/',
  '%',
  '>>',
  '&',
  'min',
  'max',
  'floor',
  'ceil',
  'trunc',
  'round',
  'abs',
  'either',
] as const;
type FormOperation = (typeof OPERATIONS)[number];

export type Form =
  | { kind: 'index'; axis: number }
  | { kind: 'number'; slot: number }
  | { kind: 'constant'; value: number }
  | { kind: FormOperation; operands: Form[] }
  /** That of a `for`. Its operands are its start and its bound. */
  | { kind: 'counter'; operands: Form[]; step: number; inclusive: boolean };

/** Both ends belong to it. */
export interface Interval {
  low: number;
  high: number;
  whole: boolean;
}

/** What the leaves of forms stand for. A number that is absent is not known. */
export interface Valuation {
  indices: readonly (readonly [first: number, last: number])[];
  numbers: readonly (number | undefined)[];
}

/** A larger formula is treated as data. */
const MAX_NODES = 96;

const nodesOf = (form: Form): Form[] => ('operands' in form ? [form, ...form.operands.flatMap(nodesOf)] : [form]);
export const axesIn = (form?: Form): number[] =>
  form ? nodesOf(form).flatMap((node) => (node.kind === 'index' ? node.axis : [])) : [];
export const numbersIn = (form?: Form): number[] =>
  form ? nodesOf(form).flatMap((node) => (node.kind === 'number' ? node.slot : [])) : [];

export const followsIndices = (form?: Form): boolean =>
  !!form && axesIn(form).length > 0 && nodesOf(form).every(({ kind }) => kind !== 'counter' && kind !== '%');

/** `ofName` gives the forms of names and of what the body declares. */
export function formOf(term: Term, ofName: (term: TermOf<'name' | 'declared'>) => Form | undefined): Form | undefined {
  const joined = (kind: string, terms: Term[]): Form | undefined => {
    if (!OPERATIONS.includes(kind as FormOperation)) return undefined;
    const form = { kind, operands: terms.map((one) => formOf(one, ofName)) } as Extract<Form, { operands: Form[] }>;
    return form.operands.every(Boolean) && nodesOf(form).length <= MAX_NODES ? form : undefined;
  };
  switch (term.kind) {
    case 'literal':
      return { kind: 'constant', value: Number(term.value) };
    case 'index':
      return { kind: 'index', axis: term.axis };
    case 'name':
    case 'declared':
      return ofName(term);
    case 'binary':
      return joined(term.operator, [term.left, term.right]);
    case 'unary':
      return joined(term.operator, [termOf(0), term.operand]);
    case 'call':
      return joined(term.name === 'either' ? '' : term.name, term.operands);
    case 'choice':
      return joined('either', [term.yes, term.no]);
    default:
      return undefined;
  }
}

/** The form of a whole value that is known to stand in this order to a limit. */
export function narrowForm(form: Form, ordering: '<' | '<=' | '>' | '>=', limit: Form): Form {
  const isAbove = ordering.startsWith('>');
  const isStrict = ordering.length === 1;
  const rounded: Form = { kind: isAbove === isStrict ? 'floor' : 'ceil', operands: [limit] };
  const end: Form = { kind: isAbove ? '+' : '-', operands: [rounded, { kind: 'constant', value: Number(isStrict) }] };
  return { kind: isAbove ? 'max' : 'min', operands: [form, end] };
}

/** Equal for forms that differ only by constants that they add, and so reach neighbouring elements. */
export function familyOf(form?: Form): string {
  if (!form) return '?';
  if (!('operands' in form))
    return form.kind === 'constant' ? 'c' : form.kind === 'index' ? `i${form.axis}` : `n${form.slot}`;
  const parts = form.operands.map((one) =>
    one.kind === 'constant' && '*/%'.includes(form.kind) ? `${one.value}` : familyOf(one),
  );
  if (form.kind === '+' && parts.includes('c')) return parts[1 - parts.indexOf('c')];
  return form.kind === '-' && parts[1] === 'c' ? parts[0] : `${form.kind}(${parts.join()})`;
}

const spanning = (values: number[], whole: boolean): Interval => ({
  low: Math.min(...values),
  high: Math.max(...values),
  whole,
});
const isInt32 = ({ low, high, whole }: Interval): boolean => whole && low >= -(2 ** 31) && high < 2 ** 31;

function remainder(a: Interval, b: Interval): Interval | undefined {
  if (b.low <= 0) return undefined;
  const whole = a.whole && b.whole;
  if (whole && b.low === b.high && a.low >= 0 && a.high - a.low === (a.high % b.low) - (a.low % b.low))
    return spanning([a.low % b.low, a.high % b.low], true);
  const most = b.high - Number(whole);
  return { low: Math.max(Math.min(0, a.low), -most), high: Math.min(Math.max(0, a.high), most), whole };
}

function counterInterval(start: Interval, bound: Interval, step: number, inclusive: boolean): Interval {
  const whole = start.whole && Number.isInteger(step);
  const [sign, end] = step > 0 ? [1, bound.high] : [-1, -bound.low];
  const last = sign * (!whole ? end : inclusive ? Math.floor(end) : Math.ceil(end) - 1);
  return step > 0
    ? { low: start.low, high: Math.max(start.low, last), whole }
    : { low: Math.min(start.high, last), high: start.high, whole };
}

/** Rounding never changes an order, so the ends can be computed as the kernel would. */
function applyToIntervals(kind: FormOperation, all: Interval[]): Interval | undefined {
  const [a, b] = all;
  const whole = all.every((one) => one.whole);
  const corners = (f: (x: number, y: number) => number): number[] => [
    f(a.low, b.low),
    f(a.low, b.high),
    f(a.high, b.low),
    f(a.high, b.high),
  ];
  switch (kind) {
    case '+':
      return { low: a.low + b.low, high: a.high + b.high, whole };
    case '-':
      return { low: a.low - b.high, high: a.high - b.low, whole };
    case '*':
      return spanning(
        corners((x, y) => x * y),
        whole,
      );
    case '/':
      return b.low > 0 || b.high < 0
        ? spanning(
            corners((x, y) => x / y),
            false,
          )
        : undefined;
    case '%':
      return remainder(a, b);
    case '>>':
      return isInt32(a) && b.whole && b.low >= 0 && b.high < 32
        ? spanning(
            corners((x, y) => x >> y),
            true,
          )
        : undefined;
    case '&':
      return all.every(isInt32) && Math.max(a.low, b.low) >= 0
        ? spanning([0, Math.min(...all.map(({ low, high }) => (low < 0 ? Infinity : high)))], true)
        : undefined;
    case 'min':
    case 'max':
      return { low: Math[kind](...all.map(({ low }) => low)), high: Math[kind](...all.map(({ high }) => high)), whole };
    case 'abs':
      return { low: Math.max(0, a.low, -a.high), high: Math.max(-a.low, a.high), whole };
    case 'either':
      return spanning(
        all.flatMap(({ low, high }) => [low, high]),
        whole,
      );
    default:
      return spanning(
        [a.low, a.high].map((end) => Math[kind](end)),
        true,
      );
  }
}

/** All values that the form can take. Nothing, if they may be NaN, or too large to be exact. */
function intervalOf(form: Form | undefined, valuation: Valuation): Interval | undefined {
  let result: Interval | undefined;
  if (!form) return undefined;
  if (form.kind === 'index') result = spanning([...valuation.indices[form.axis]], true);
  else if (!('operands' in form)) {
    const value = (form.kind === 'number' ? valuation.numbers[form.slot] : form.value) ?? NaN;
    result = spanning([value], Number.isInteger(value));
  } else {
    const all = form.operands.map((one) => intervalOf(one, valuation));
    if (!all.every((one) => one !== undefined)) return undefined;
    result =
      form.kind === 'counter'
        ? counterInterval(all[0], all[1], form.step, form.inclusive)
        : applyToIntervals(form.kind, all);
  }
  return result && result.low > -(2 ** 52) && result.high < 2 ** 52 ? result : undefined;
}

/** Of several forms together. */
export function unionOf(forms: (Form | undefined)[], valuation: Valuation): Interval | undefined {
  const all = forms.map((form) => intervalOf(form, valuation));
  return all.every((one) => one !== undefined) ? applyToIntervals('either', all) : undefined;
}
