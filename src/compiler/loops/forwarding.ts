// A recurrence along a line reads what its last turn stored, and a trip through memory doubles the time of a turn. So the
// last number that was stored at each pointer stays in a variable, and a load at its offset takes that. The branch is predictable.
import type { LoopElement } from './element.js';
import { allInstructions, constant, type Instruction, integer, scalarTypeOf } from './loop-ir.js';

const NOWHERE = integer(-(2 ** 52));

export function withForwarding({ code, args, instructions }: LoopElement): Instruction[] {
  const stored = new Set(allInstructions(instructions).flatMap((one) => (one.kind === 'store' ? one.pointer : [])));
  const last = new Map(
    args.flatMap(({ use, pointer }) =>
      (use.kind === 'scratch' || use.kind === 'origin') && stored.has(pointer)
        ? [[pointer, { offset: code.variable('i53'), value: code.variable(scalarTypeOf(pointer.element)) }] as const]
        : [],
    ),
  );
  const rewrite = (one: Instruction): Instruction[] => {
    if (one.kind === 'if') return [{ ...one, yes: one.yes.flatMap(rewrite), no: one.no.flatMap(rewrite) }];
    if (one.kind === 'repeat') return [{ ...one, body: one.body.flatMap(rewrite) }];
    const kept = (one.kind === 'load' || one.kind === 'store') && last.get(one.pointer);
    if (!kept) return [one];
    if (one.kind === 'store')
      return [
        one,
        { kind: 'set', result: kept.offset, value: one.offset },
        { kind: 'set', result: kept.value, value: one.value },
      ];
    const isElsewhere = code.variable('bool');
    const loaded = code.variable(one.result.type);
    return [
      { kind: 'define', result: one.result, value: kept.value },
      { kind: 'compute', result: isElsewhere, operation: '!=', operands: [one.offset, kept.offset] },
      {
        kind: 'if',
        test: isElsewhere,
        yes: [
          { ...one, result: loaded },
          { kind: 'set', result: one.result, value: loaded },
        ],
        no: [],
      },
    ];
  };
  const opening = [...last.values()].flatMap(({ offset, value }): Instruction[] => [
    { kind: 'define', result: offset, value: NOWHERE },
    { kind: 'define', result: value, value: constant(value.type, 0) },
  ]);
  return [...opening, ...instructions.flatMap(rewrite)];
}
