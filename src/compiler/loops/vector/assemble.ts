// Makes the interpreter's program for a loop: gives each register a place, and each step its numbers.
import { ELEMENT, PROGRAM, PROGRAM_STEP, STEP, TRAFFIC } from '../../../abi/kernels.js';
import { clamp } from '../../../support/integers.js';
import type { LoopElement } from '../element.js';
import { tileAxes } from '../nest.js';
import { vectorOperations } from './operations.js';
import { aimedAtArguments, fuseSteps, withoutUnused } from './optimise.js';
import { operandsOf, type Register, resultsOf, type Step } from './steps.js';
import { vectorise } from './vectorise.js';

/** What a program's registers may take of the level-1 cache. */
const REGISTER_BYTES = 2 ** 14;
const FEWEST_LANES = 64;
const MOST_LANES = 1024;
/** The memory is idle for most of a longer block. */
const MOST_LANES_BEYOND_CACHE = 256;

export interface Blocking {
  /** The axis that blocks lie along. By default each tile takes the one that suits it, which changes the order of sums. */
  axis?: number;
  /** Whether its operands are too large for the cache. */
  streaming: boolean;
  /** Whether an argument that is only written may be the memory of one that is read. */
  overwrites?: boolean;
}

const operationOf = ({ name, operands }: Step): { code: number; partial?: object } | undefined =>
  vectorOperations().get(`${name} ${operands.at(-1)?.type}`) ?? vectorOperations().get(`${name} f64`);

/** The last step that needs each register. One that comes from before a loop is needed until its end. */
function lastUses(steps: Step[]): Map<Register, number> {
  const first = new Map<Register, number>();
  const last = new Map<Register, number>();
  for (const [at, step] of steps.entries()) {
    for (const register of [...resultsOf(step), ...operandsOf(step)]) {
      if (!first.has(register)) first.set(register, at);
      last.set(register, at);
    }
    const start = step.name === 'jump' ? steps.indexOf(step.target as Step) : at;
    for (const register of steps.slice(start, at).flatMap((one) => [...resultsOf(one), ...operandsOf(one)]))
      if ((first.get(register) as number) < start) last.set(register, at);
  }
  return last;
}

function placeRegisters(steps: Step[]): Map<Register, number> {
  const last = lastUses(steps);
  const endingAt = steps.map((): Register[] => []);
  for (const [register, at] of last) if (!register.invariant && !register.pinned) endingAt[at].push(register);
  const places = new Map<Register, number>();
  const free: number[] = [];
  let count = 0;
  for (const [at, step] of steps.entries()) {
    const operation = operationOf(step);
    const mayBeOverwritten = (one: Register): boolean =>
      !!operation && !operation.partial && one !== step.out && one.type === step.out?.type;
    const release = (registers: Register[]): unknown => free.push(...registers.map((one) => places.get(one) as number));
    release(endingAt[at].filter(mayBeOverwritten));
    for (const register of resultsOf(step).filter((one) => !places.has(one)))
      places.set(register, (register.invariant || register.pinned ? undefined : free.pop()) ?? count++);
    release(endingAt[at].filter((one) => !mayBeOverwritten(one)));
  }
  return places;
}

export function assemble(
  element: LoopElement,
  { axis = -1, streaming, overwrites }: Blocking,
  seats: number,
): Int32Array {
  const written = vectorise(element, seats);
  const needed = withoutUnused([...written.prologue, ...written.steps]);
  const first = needed.filter(({ out }) => out?.invariant).length;
  const all = [...needed.slice(0, first), ...aimedAtArguments(fuseSteps(needed.slice(first)))];
  const places = placeRegisters(all);
  const steps = all.filter(({ name }) => name !== 'label');
  const addresses = new Map<Step, number>();
  for (const [at, step] of all.entries()) if (step.name === 'label') addresses.set(step, at - addresses.size);
  const numbersOf = (step: Step): number[] => {
    const { name, out, second, operands, number = 0, other = 0, target } = step;
    const placeOf = (register?: Register): number => (register ? (places.get(register) as number) : -1);
    return PROGRAM_STEP.pack({
      code: operationOf(step)?.code ?? STEP[name as keyof typeof STEP],
      out: placeOf(out),
      a: placeOf(operands[0]),
      b: placeOf(operands[1]),
      c: placeOf(operands[2]),
      d: placeOf(second ?? operands[3]),
      number: target ? (addresses.get(target) as number) : number,
      other,
    });
  };
  const registers = new Set(places.values()).size;
  const suited = clamp(
    2 ** Math.round(Math.log2(REGISTER_BYTES / 8 / (registers || 1))),
    FEWEST_LANES,
    streaming ? MOST_LANES_BEYOND_CACHE : MOST_LANES,
  );
  const lanes = Math.min(suited, seats);
  const { args, indices } = element;
  return Int32Array.from([
    ...PROGRAM.pack({
      first,
      end: steps.length,
      registers,
      lanes,
      args: args.length,
      axes: tileAxes(indices.length),
      axis,
      traffic: TRAFFIC[!streaming ? 'cached' : overwrites ? 'prefetched' : 'streamed'],
    }),
    ...steps.flatMap(numbersOf),
    ...args.map(({ pointer }) => ELEMENT[pointer.element]),
  ]);
}
