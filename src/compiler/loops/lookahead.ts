// Computed subscripts into a large operand miss the cache, and one element's checks fill the processor's window, so the
// misses would come one after the other. A copy of the body therefore runs some elements ahead, and only prefetches.
import { ELEMENT_BYTES } from '../../memory/items.js';
import type { LoopElement } from './element.js';
import { type Atom, constant, type Instruction, type Pointer, truth } from './loop-ir.js';

export const ELEMENTS_AHEAD = 16;
/** A smaller operand stays in the cache, where computing its subscripts twice would only cost time. */
const LEAST_BYTES = 2 ** 22;

/** The arguments that subscripts from data reach directly. */
const scatteredArguments = ({ args, groups }: LoopElement): { slot: number; pointer: Pointer }[] =>
  args.flatMap(({ use, pointer }) =>
    use.kind === 'origin' && groups[use.group].forms.flat().includes(undefined) ? [{ slot: use.slot, pointer }] : [],
  );

/** Whether to look ahead, which depends on the operands' sizes. Nothing if there is no reason to at any size. */
export function worthLookingAhead(element: LoopElement): Atom | undefined {
  const { code, settings, batched } = element;
  const scattered = scatteredArguments(element);
  if (batched || element.scratch.length || scattered.length === 0) return undefined;
  const isLarge = ({ slot, pointer }: (typeof scattered)[0]): Atom => {
    const bytes = settings
      .filter(({ setting }) => setting.kind === 'extent' && setting.slot === slot)
      .reduce(
        (all: Atom, { variable }) => code.apply('*', all, code.convert(variable, 'f64')),
        constant('f64', ELEMENT_BYTES[pointer.element]),
      );
    return code.apply('>=', bytes, LEAST_BYTES);
  };
  return scattered.map(isLarge).reduce((any, one) => code.apply('||', any, one), truth(false));
}

/**
 * The element's instructions with prefetches, and without their effects or their inner loops. The checks stay, so no load
 * strays. The C compiler then drops whatever no subscript needs.
 */
export function scoutingCopy(element: LoopElement): Instruction[] {
  const scattered = new Set(scatteredArguments(element).map(({ pointer }) => pointer));
  // The arguments that run along a row are loaded afresh for the element ahead. All others hold the loop's own state.
  const own = new Set(element.args.flatMap(({ held }) => (held?.alongRows ? held.variables : [])));
  const copyOf = (instruction: Instruction): Instruction[] => {
    switch (instruction.kind) {
      case 'define':
        own.add(instruction.result);
        return [instruction];
      case 'set':
        return own.has(instruction.result) ? [instruction] : [];
      case 'load': {
        const { pointer, offset } = instruction;
        return scattered.has(pointer) ? [{ kind: 'prefetch', pointer, offset }, instruction] : [instruction];
      }
      case 'combine':
        return [{ kind: 'prefetch', pointer: instruction.pointer, offset: instruction.offset }];
      case 'if':
        return [{ ...instruction, yes: instruction.yes.flatMap(copyOf), no: instruction.no.flatMap(copyOf) }];
      case 'compute':
        return [instruction];
      default:
        return [];
    }
  };
  return element.instructions.flatMap(copyOf);
}
