// An inspector is a loop cut down to what decides its subscripts. It writes nothing but marks, on the granules of spread
// operands that the loop will need.
import type { LoopElement } from './element.js';
import { allInstructions, constant, type Atom, type Instruction, type Pointer } from './loop-ir.js';

export interface Inspector {
  element: LoopElement;
  /** Whether its marks depend on values that were themselves marked, so that it must run again once those have come. */
  isChained: boolean;
  /** Whether it has a loop that might not end on values that have yet to come. */
  maySpin: boolean;
}

/** Keeps what the marks need. `needed` has the ids of variables and pointers, and grows. */
function pruneSteps(
  instructions: Instruction[],
  needed: Set<number>,
  isScratch: (pointer: Pointer) => boolean,
): Instruction[] {
  const keep = (one: Instruction, ...inputs: (Atom | Pointer | undefined)[]): Instruction[] => {
    for (const input of inputs) if (input && 'id' in input) needed.add(input.id);
    return [one];
  };
  const within = (body: Instruction[]): Instruction[] => pruneSteps(body, needed, isScratch);
  const prune = (one: Instruction): Instruction[] => {
    if ('result' in one && !needed.has(one.result.id)) return [];
    switch (one.kind) {
      case 'mark':
        return keep({ ...one, kind: 'store', value: constant('f64', 1), isMark: true }, one.offset);
      case 'compute':
        return keep(one, ...one.operands);
      case 'define':
      case 'set':
        return keep(one, one.value);
      case 'load':
        return keep(one, one.pointer, one.offset);
      case 'store':
        return isScratch(one.pointer) && needed.has(one.pointer.id) ? keep(one, one.offset, one.value) : [];
      case 'if': {
        const yes = within(one.yes);
        const no = within(one.no);
        return yes.length + no.length ? keep({ ...one, yes, no }, one.test) : [];
      }
      case 'repeat': {
        const body = within(one.body);
        return body.length ? keep({ ...one, body }, one.count, one.until) : [];
      }
      default:
        return [];
    }
  };
  return instructions.toReversed().flatMap(prune).reverse();
}

export function inspectorOf(element: LoopElement): Inspector {
  const { args } = element;
  const scratch = new Set(args.flatMap(({ use, pointer }) => (use.kind === 'scratch' ? pointer : [])));
  const needed = new Set<number>();
  let instructions: Instruction[] = [];
  // A loop carries values backwards, so one pass may not find all.
  for (let known = -1; known < needed.size;) {
    known = needed.size;
    instructions = pruneSteps(element.instructions, needed, (pointer) => scratch.has(pointer));
  }
  const used = args
    .filter(({ pointer, held }) => [pointer, ...(held?.variables ?? [])].some(({ id }) => needed.has(id)))
    .map(({ use }) => use);
  const marked = args.flatMap(({ use }) => (use.kind === 'marks' ? use.group : []));
  return {
    element: {
      ...element,
      instructions,
      args: args.map((arg) => (arg.held ? { ...arg, held: { ...arg.held, stored: 'never' } } : arg)),
    },
    isChained: used.some((use) => use.kind === 'origin' && marked.includes(use.group)),
    maySpin: allInstructions(instructions).some((one) => one.kind === 'repeat' && one.until),
  };
}
