// Makes a replay: builds an assignment's skeleton on its operands, and finds each of them in the recording.
import { MAX_WRITTEN_OUT, type Node } from '../../pgas/graph/node.js';
import { countsAsInteger } from '../../pgas/graph/operands.js';
import { type Mark, recordWithMarks } from '../../pgas/graph/recording.js';
import { rootOf } from '../../pgas/graph/survey.js';
import type { View } from '../../pgas/moves/view.js';
import type { Section } from '../../pgas/section.js';
import type { Store } from '../../pgas/stores.js';
import { AXIS_PICK } from '../../src/abi/plans.js';
import { PanarrayError } from '../../src/support/errors.js';
import { compileAssignment, type Frame } from './compile.js';
import type { Assignment } from './parser.js';
import type { ExtentGuard, Replay } from './replay.js';
import { followsExtents, type Operand, type SectionOperand, type Skeleton, skeletonOf } from './skeleton.js';

/** Stands for an operand while the skeleton is built, so that its node can be told from the others. */
function standInFor({ kind }: Operand, place: number, value: unknown): unknown {
  if (kind === 'number') return 2 ** 40 + place + (countsAsInteger(value) ? 0 : 0.5);
  return kind === 'section' ? (value as Section).slice() : value;
}

/** Whether it would have the same structure for other extents of the same classes. */
function isElastic(node: Node): boolean {
  if (node.kind === 'view') return node.name === 'broadcast' || node.name === 'expandDims';
  if (node.kind !== 'reduce') return node.kind === 'scalar' || (node.kind === 'map' && !node.numbers);
  const { shape } = node.inputs[0];
  return shape.length === 1 || (shape.length === 2 && node.axes.every((axis) => shape[axis] > MAX_WRITTEN_OUT));
}

/** The extents of 0 and of 1 are classes of their own. */
function classOf(extent: number): [least: number, most: number] {
  if (extent < 2) return [extent, extent];
  return extent <= MAX_WRITTEN_OUT ? [2, MAX_WRITTEN_OUT] : [MAX_WRITTEN_OUT + 1, Infinity];
}

class Learner {
  readonly replay: Replay;
  /** Where each extent first stands among those of the sections. */
  private readonly extents = new Map<number, number>();

  constructor(
    entries: Float64Array,
    private readonly frame: Frame,
    private readonly mayResize: boolean,
  ) {
    this.replay = { entries, constants: [], sections: [], numbers: [], followers: [] };
  }

  private guardOf(extent: number, at: number): ExtentGuard {
    if (!this.mayResize) return { sameAs: -1, least: extent, most: extent };
    const sameAs = this.extents.get(extent) ?? -1;
    if (sameAs < 0) this.extents.set(extent, at);
    const [least, most] = classOf(extent);
    return { sameAs, least, most };
  }

  addSection(operand: SectionOperand, { shape }: View, { at, storage, storageAt }: Mark): void {
    const { picks, fixed } = (this.frame.values[operand.slot] as Section).place;
    const guards = shape.map((extent, axis) => this.guardOf(extent, at + AXIS_PICK.length * axis + AXIS_PICK.at.count));
    const axes = { axes: picks.length, droppedAxes: fixed.length };
    this.replay.sections.push({ operand, storage, storageAt, picksAt: at, guards, ...axes });
  }

  /** Gives false if an extent is none of the sections'. */
  addFollowers({ shape }: Node, at: number): boolean {
    for (const [axis, extent] of shape.entries()) {
      if (extent < 2) continue;
      const followed = this.extents.get(extent);
      if (followed === undefined) return false;
      this.replay.followers.push(at + axis, followed);
    }
    return true;
  }
}

function buildOn({ assignment }: Skeleton, values: unknown[]): Store | undefined {
  try {
    return compileAssignment(assignment)({ values, at: 0 })[0];
  } catch (error) {
    // A stand-in does not fit a narrow integer type.
    if (error instanceof PanarrayError) return undefined;
    throw error;
  }
}

/** For values whose graph has been built without an error. Nothing, if the recording has more that could change than the operands. */
export function learnReplay(assignment: Assignment, frame: Frame): Replay | undefined {
  const skeleton = skeletonOf(assignment, frame.values);
  const { operands, names } = skeleton;
  const given = operands.map(({ evaluate }) => evaluate(frame));
  const holdsObject = operands.some(({ kind }, i) => kind === 'other' && typeof given[i] === 'object');
  if (holdsObject || names.includes('random')) return undefined;
  const values = given.map((value, i) => standInFor(operands[i], i, value));
  const store = buildOn(skeleton, values);
  const recorded = store && !store.places ? recordWithMarks([rootOf(store.value, store.target)]) : undefined;
  if (!recorded) return undefined;

  const { entries, marks } = recorded;
  const mayResize = followsExtents(skeleton) && marks.every(({ node }) => !node || isElastic(node));
  const learner = new Learner(entries, frame, mayResize);
  for (const mark of marks) {
    if (!mark.view) continue;
    const operand = operands[values.indexOf(mark.view)] as SectionOperand | undefined;
    if (!operand) return undefined;
    learner.addSection(operand, mark.view, mark);
  }
  for (const { node, at } of marks)
    if (mayResize && node && node.kind !== 'map' && !learner.addFollowers(node, at)) return undefined;

  const { constants, numbers, sections } = learner.replay;
  for (const [i, operand] of operands.entries()) {
    const { kind, evaluate } = operand;
    if (kind === 'other') constants.push({ evaluate, value: given[i] });
    if (kind === 'section' && !sections.some((section) => section.operand === operand)) return undefined;
    if (kind !== 'number') continue;
    const found = marks.filter(({ node }) => node?.kind === 'scalar' && !node.isWhole && node.value === values[i]);
    if (found.length !== 1) return undefined;
    numbers.push({ evaluate, at: found[0].at, isInteger: countsAsInteger(given[i]) });
  }
  return learner.replay;
}
