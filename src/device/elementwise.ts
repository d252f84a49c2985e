// The library's elementwise statements. Each assigns `to` from `a`, and perhaps `b` and a `factor`.
import { assignment, callTerm, infix, type Formula } from '../compiler/loops/build.js';
import type { Memory } from '../memory/memory.js';
import { isBig, isFloating, type Item } from '../memory/items.js';
import type { LoopDevice } from './device.js';
import { runAt, statementsOf } from './statement.js';

export type Elementwise = 'copy' | 'scale' | 'add' | 'multiply' | 'axpy' | 'conjugate' | 'min' | 'max';

/** Its arrays are `to`, `a` and, for those of two inputs, `b`. The inputs have the type of `to` unless they are given. */
export const elementwise = statementsOf((name: Elementwise, to, a = to, b = a) => {
  const times = (x: Formula, y: Formula): Formula =>
    isFloating(to.element) || isBig(to.element) ? infix(x, '*', y) : callTerm('imul', x, y);
  const formulas: Record<Elementwise, Formula> = {
    copy: 'a',
    scale: times('factor', 'a'),
    add: infix('a', '+', 'b'),
    multiply: times('a', 'b'),
    axpy: infix('a', '+', times('factor', 'b')),
    conjugate: callTerm('conj', 'a'),
    min: callTerm('min', 'a', 'b'),
    max: callTerm('max', 'a', 'b'),
  };
  const isUnary = name === 'copy' || name === 'scale' || name === 'conjugate';
  return {
    clauses: [assignment('to', formulas[name])],
    arrays: { to, a, ...(!isUnary && { b }) },
    numbers: { factor: to },
  };
});

/** The statement on `count` contiguous items of one type. Each operand is a memory and a byte offset. */
export function applyToRun(
  device: LoopDevice,
  name: Elementwise,
  item: Item,
  count: number,
  operands: [Memory, number][],
  factor?: readonly number[],
): void {
  elementwise(name, item).run(
    device,
    [count],
    operands.map(([memory, offset]) => runAt(memory, offset, item)),
    factor,
  );
}
