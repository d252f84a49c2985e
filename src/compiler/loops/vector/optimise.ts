// Makes a list of steps take fewer passes over a block.
import { vectorOperations } from './operations.js';
import { operandsOf, type Register, resultsOf, type Step } from './steps.js';

const EFFECTS = ['store', 'accumulate', 'scatter', 'combine', 'fail', 'skipIfNone', 'jump', 'label'];

/** Without the steps whose results nothing needs. */
export function withoutUnused(steps: Step[]): Step[] {
  const needed = new Set<Register>();
  const isNeeded = (step: Step): boolean =>
    EFFECTS.includes(step.name) || resultsOf(step).some((one) => needed.has(one));
  // A loop carries values backwards, so one pass may not find all.
  for (let known = -1; known < needed.size;) {
    known = needed.size;
    for (const step of steps.toReversed())
      if (isNeeded(step)) for (const operand of operandsOf(step)) needed.add(operand);
  }
  return steps.filter(isNeeded);
}

function countsOf(steps: Step[], registersOf: (step: Step) => Register[]): Map<Register, number> {
  const counts = new Map<Register, number>();
  for (const register of steps.flatMap(registersOf)) counts.set(register, (counts.get(register) ?? 0) + 1);
  return counts;
}

const operationOf = ({ name, operands }: Step): ReturnType<ReturnType<typeof vectorOperations>['get']> =>
  vectorOperations().get(`${name} ${operands.at(-1)?.type}`);

/** The step with the steps that compute its operands, as one, if there is such a step. */
function joinSteps(step: Step, left?: Step, right?: Step): [joined: Step, parts: Step[]] | undefined {
  const { name, operands } = step;
  const [a, b] = operands;
  if (name === 'accumulate')
    return left?.name === '*' && a?.type === 'f64' && (step.other ?? 0) < 2
      ? [{ ...step, operands: left.operands }, [left]]
      : undefined;
  const commutes = name === '+' || name === '*';
  const candidates: [name: string, operands: Step['operands'], parts: (Step | undefined)[]][] = [
    [`(${left?.name})${name}(${right?.name})`, [...(left?.operands ?? []), ...(right?.operands ?? [])], [left, right]],
    [`(${left?.name})${name}`, [...(left?.operands ?? []), b], [left]],
    [commutes ? `(${right?.name})${name}` : `${name}(${right?.name})`, [...(right?.operands ?? []), a], [right]],
  ];
  const found = candidates.find(([name, operands, parts]) => parts.every(Boolean) && operationOf({ name, operands }));
  return found && [{ ...step, name: found[0], operands: found[1] }, found[2] as Step[]];
}

/** Joins a step with those that compute its operands, where nothing else uses them. */
export function fuseSteps(steps: Step[]): Step[] {
  const uses = countsOf(steps, operandsOf);
  const writes = countsOf(steps, resultsOf);
  const absorbed = new Set<Step>();
  // The steps that may still be moved down to their use.
  const movable = new Map<Register | undefined, Step>();
  const result = steps.map((given) => {
    const [step, parts] = joinSteps(given, movable.get(given.operands[0]), movable.get(given.operands[1])) ?? [
      given,
      [],
    ];
    for (const part of parts) absorbed.add(part);
    const { out } = step;
    if (step.name === 'label' || step.target || (out && writes.get(out) !== 1)) movable.clear();
    else if (out && uses.get(out) === 1) movable.set(out, step);
    return step;
  });
  return result.filter((step) => !absorbed.has(step));
}

/** Lets the step that computes a stored value write it to its argument, where nothing reads the argument's old value later. */
export function aimedAtArguments(steps: Step[]): Step[] {
  const result = [...steps];
  const writes = countsOf(steps, resultsOf);
  const aimed = new Set<Register>();
  for (const store of steps.filter(({ name }) => name === 'store')) {
    const [value, imaginary] = store.operands as Register[];
    const old = steps.find(({ name, number }) => name === 'load' && number === store.number)?.out;
    store.other = Number(!old);
    const at = result.findIndex(({ out }) => out === value);
    if (imaginary || at < 0 || value.pinned || aimed.has(value) || writes.get(value) !== 1) continue;
    // An operation that takes a mask reads its operands again after writing.
    const readers = result.slice(operationOf(result[at]) && !operationOf(result[at])?.partial ? at + 1 : at);
    if (old && readers.some(({ operands }) => operands.includes(old))) continue;
    value.pinned = true;
    aimed.add(value);
    result.splice(at, 0, { name: 'aim', out: value, operands: [], number: store.number, other: store.other });
  }
  return result;
}
