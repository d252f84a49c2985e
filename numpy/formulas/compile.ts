// Turns a formula's tree into closures, which take the values of a template.
import type { Node } from '../../pgas/graph/node.js';
import { Section } from '../../pgas/section.js';
import type { Store } from '../../pgas/stores.js';
import { Tensor } from '../../pgas/tensor.js';
import { ArgumentError } from '../../src/support/errors.js';
import { show } from '../../src/support/format.js';
import { times } from '../../src/support/lists.js';
import { type Combine, ELLIPSIS, selectionOf, Slice, storeOf, type Subscript, subscripted } from '../indexing.js';
import { attributeNamed, constantNamed, functionNamed, MODULES } from './names.js';
import { numberOf } from './numbers.js';
import { binaryOperator, unaryOperator, updateBy } from './operators.js';
import type { Assignment, Link, Syntax } from './parser.js';
import { bindingOf } from './signatures.js';
import { Mistake } from './tokens.js';
import { itemsOf, nodeOfValue, plainOf, Sequence, sliceEndOf, subscriptOf, tensorOf } from './values.js';

/** One use of a formula. */
export interface Frame {
  values: readonly unknown[];
  /** The place in the text of what is being applied, in case that fails. */
  at: number;
}

export type Compiled<T = unknown> = (frame: Frame) => T;
type Step = (value: unknown, frame: Frame) => unknown;
type LinkOf<Kind extends Link['kind']> = Extract<Link, { kind: Kind }>;
type Chain = Extract<Syntax, { kind: 'chain' }>;

const always =
  (value: unknown): Compiled =>
  () =>
    value;

/** Gives what fails in `find` a place. */
function resolveAt<T>(at: number, find: () => T): T {
  try {
    return find();
  } catch (error) {
    throw error instanceof ArgumentError ? new Mistake(at, error.message) : error;
  }
}

function evaluateAll(items: readonly Compiled[], frame: Frame): unknown[] {
  const values: unknown[] = [];
  for (let i = 0; i < items.length; i++) values.push(items[i](frame));
  return values;
}

/** Whether it is the same for all values of the template. */
function isFixed(syntax: Syntax | undefined): boolean {
  if (syntax?.kind === 'unary') return isFixed(syntax.operand);
  return syntax?.kind === 'slice' ? syntax.ends.every(isFixed) : syntax === undefined || syntax.kind === 'number';
}

function compileSlice({ ends, at }: Extract<Syntax, { kind: 'slice' }>): Compiled {
  const [start, stop, step] = times(3, (i) => (ends[i] ? compileExpression(ends[i]) : always(null)));
  const endOf = (end: Compiled, frame: Frame): number | null => {
    const value = end(frame);
    frame.at = at;
    return sliceEndOf(value);
  };
  return (frame) => new Slice(endOf(start, frame), endOf(stop, frame), endOf(step, frame));
}

function compileSubscripts({ items, at }: LinkOf<'subscript'>): Compiled<Subscript[]> {
  const compiled = items.map(compileExpression);
  const evaluate: Compiled<Subscript[]> = (frame) => {
    const values = evaluateAll(compiled, frame);
    frame.at = at;
    for (let i = 0; i < values.length; i++) values[i] = subscriptOf(values[i]);
    return values as Subscript[];
  };
  if (!items.every(isFixed)) return evaluate;
  let fixed: Subscript[] | undefined;
  return (frame) => {
    frame.at = at;
    return (fixed ??= evaluate(frame));
  };
}

/** A shape, and a list of arrays such as `gradient` gives, have subscripts of their own. */
function itemAt(value: unknown, subscripts: Subscript[]): unknown {
  const items = itemsOf(value);
  const [index] = subscripts;
  if (!items || subscripts.length !== 1) return undefined;
  if (typeof index === 'number') return items.at(index);
  if (!(index instanceof Slice && index.step === null && value instanceof Sequence)) return undefined;
  return new Sequence(items.slice(index.start ?? 0, index.stop ?? undefined), value.isTuple);
}

function subscriptStep(link: LinkOf<'subscript'>): Step {
  const compiled = compileSubscripts(link);
  return (value, frame) => {
    const subscripts = compiled(frame);
    if (value instanceof Tensor) return subscripted(value, selectionOf(value.shape, subscripts));
    const item = itemAt(value, subscripts);
    if (item !== undefined) return item;
    const tensor = tensorOf('A subscript', value);
    return subscripted(tensor, selectionOf(tensor.shape, subscripts));
  };
}

/** A method has its array as the first argument. */
function callStep(given: string, at: number, { positional, named }: LinkOf<'call'>, isMethod: boolean): Step {
  const { name, call } = resolveAt(at, () => functionNamed(given));
  // These methods take their tuple without its brackets too.
  const isSpread = isMethod && (name === 'reshape' || name === 'transpose') && positional.length > 1;
  const byPlace: Syntax[] = isSpread ? [{ kind: 'tuple', at, items: positional }] : positional;
  const compiled = [...byPlace, ...named.map(([, value]) => value)].map(compileExpression);
  const bind = resolveAt(at, () =>
    bindingOf(
      name,
      byPlace.length + Number(isMethod),
      named.map(([key]) => key),
    ),
  );
  return (array, frame) => {
    const values = evaluateAll(compiled, frame);
    if (isMethod) values.unshift(array);
    frame.at = at;
    const result = call(...bind(values));
    return Array.isArray(result) ? new Sequence(result, true) : result;
  };
}

function binaryStep({ operator, right, at }: LinkOf<'binary'>): Step {
  const apply = binaryOperator(operator);
  const compiled = compileExpression(right);
  return (left, frame) => {
    const value = compiled(frame);
    frame.at = at;
    return apply(left, value);
  };
}

function attributeStep({ name, at }: LinkOf<'attribute'>): Step {
  const attribute = resolveAt(at, () => attributeNamed(name));
  return (value, frame) => {
    frame.at = at;
    return attribute(tensorOf(`.${name}`, value));
  };
}

function stepsOf(links: readonly Link[]): Step[] {
  const steps: Step[] = [];
  for (let i = 0; i < links.length; i++) {
    const link = links[i];
    const next = links.at(i + 1);
    if (link.kind === 'call') throw new Mistake(link.at, 'Only a function of np is called. For a product, write *.');
    if (link.kind === 'binary') steps.push(binaryStep(link));
    else if (link.kind === 'subscript') steps.push(subscriptStep(link));
    else if (next?.kind !== 'call') steps.push(attributeStep(link));
    else {
      steps.push(callStep(link.name, link.at, next, true));
      i++;
    }
  }
  return steps;
}

/** A name with its module, such as `fft.fft`, and with its call if it has one. It takes those links off the list. */
function compileName(first: string, at: number, links: Link[]): Compiled {
  let name = first;
  const takeAttribute = (): string | undefined =>
    links.at(0)?.kind === 'attribute' ? (links.shift() as LinkOf<'attribute'>).name : undefined;
  if (name === 'np') name = takeAttribute() ?? name;
  if (MODULES.some((module) => module === name)) name += `.${takeAttribute() ?? name}`;
  if (links.at(0)?.kind !== 'call') return always(resolveAt(at, () => constantNamed(name)));
  const step = callStep(name, at, links.shift() as LinkOf<'call'>, false);
  return (frame) => step(undefined, frame);
}

function compileChain({ first, links: all }: Chain): Compiled {
  const links = [...all];
  const start = first.kind === 'name' ? compileName(first.text, first.at, links) : compileExpression(first);
  const steps = stepsOf(links);
  return (frame) => {
    let value = start(frame);
    for (let i = 0; i < steps.length; i++) value = steps[i](value, frame);
    return value;
  };
}

export function compileExpression(syntax: Syntax): Compiled {
  switch (syntax.kind) {
    case 'value': {
      const { slot } = syntax;
      return ({ values }) => values[slot];
    }
    case 'number':
      return always(numberOf(syntax.text));
    case 'string':
      return always(syntax.text.slice(1, -1));
    case 'ellipsis':
      return always(ELLIPSIS);
    case 'name':
      return compileName(syntax.text, syntax.at, []);
    case 'tuple':
    case 'list': {
      const items = syntax.items.map(compileExpression);
      return (frame) => new Sequence(evaluateAll(items, frame), syntax.kind === 'tuple');
    }
    case 'slice':
      return compileSlice(syntax);
    case 'unary': {
      const apply = unaryOperator(syntax.operator);
      const operand = compileExpression(syntax.operand);
      return (frame) => {
        const value = operand(frame);
        frame.at = syntax.at;
        return apply(value);
      };
    }
    case 'chain':
      return compileChain(syntax);
  }
}

export function compileFormula(syntax: Syntax): Compiled<Node> {
  if (syntax.kind === 'tuple')
    throw new Mistake(syntax.at, 'A formula gives one expression, not a tuple. Write one for each, or stack them.');
  const compiled = compileExpression(syntax);
  return (frame) => nodeOfValue('The formula', compiled(frame));
}

const NO_SUBSCRIPTS: Subscript[] = [];

/** Gives what makes the store of a value into the target. */
function compileTarget(target: Syntax, at: number, combine?: Combine): (value: unknown, frame: Frame) => Store {
  const last = target.kind === 'chain' ? target.links.at(-1) : undefined;
  const hasSubscripts = target.kind === 'chain' && last?.kind === 'subscript';
  const base = compileExpression(hasSubscripts ? { ...target, links: target.links.slice(0, -1) } : target);
  const subscripts = hasSubscripts ? compileSubscripts(last) : () => NO_SUBSCRIPTS;
  return (value, frame) => {
    const array = base(frame);
    frame.at = target.at;
    if (!(array instanceof Section))
      throw new ArgumentError(
        `A target must be an array or a section, with or without subscripts, not ${show(plainOf(array))}. Await an expression first, to have an array.`,
      );
    const selection = selectionOf(array.shape, subscripts(frame));
    frame.at = at;
    return storeOf('exec', array, selection, nodeOfValue('The right side', value), combine);
  };
}

export function compileAssignment({ targets, unpacks, operator, value, at }: Assignment): Compiled<Store[]> {
  if (targets.length === 0) throw new Mistake(at, 'The statement has no target. Name an array.');
  const right = compileExpression(value);
  const stores = targets.map((target) =>
    compileTarget(target, at, operator === undefined ? undefined : updateBy(operator)),
  );
  if (!unpacks) return (frame) => [stores[0](right(frame), frame)];
  return (frame) => {
    const values = itemsOf(right(frame));
    frame.at = at;
    if (values?.length !== stores.length)
      throw new ArgumentError(
        `There are ${stores.length} targets, but ${values?.length ?? 1} on the right. Give one value for each target.`,
      );
    return stores.map((store, i) => store(values[i], frame));
  };
}
