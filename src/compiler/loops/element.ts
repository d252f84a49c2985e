// What a body is compiled for, and what lowering makes of it: the work on one element, and the memory that it needs.
// A renderer for a processor wraps that in loops (nest.ts); that for a GPU gives each element a thread.
import type { Item } from '../../memory/items.js';
import type { Builder } from './builder.js';
import type { Form } from './forms.js';
import type { Accumulation, Instruction, Pointer, Variable } from './loop-ir.js';
import type { Bounds, Subscript } from './quantities.js';

export interface OperandType {
  /** One of its names, for errors. */
  name: string;
  kind: 'number' | 'table' | 'array';
  item: Item;
  /** Set for a table of unsigned 64-bit integers. */
  unsigned?: boolean;
  /** Set for a bigint, and for a whole number that may meet an exact integer. */
  bounds?: Bounds;
  /** The other operands that may share elements with it. */
  overlaps?: number[];
  rank: number;
  /** Whether, named bare, it changes along the loop's last axis. */
  alongRows: boolean;
  /** What a subscript past an end means, on each of its axes. */
  outside: OutsideMode[];
  /** Whether even an index plus a constant is to be treated as computed, in reads and in accumulations. */
  computedReads: boolean;
  computedWrites: boolean;
  /** For all of its groups, unless the signature has another. */
  route?: Route;
}

export type OutsideMode = 'error' | 'periodic' | 'nearest' | 'number';

/** Computed accesses to one operand that reach neighbouring elements, and so share its memory or one copy. */
export interface Group {
  key: string;
  slot: number;
  /** Lines are read and assigned. */
  role: 'read' | 'lines' | 'accumulated';
  /** For each axis of the operand, the form of each access's subscript. */
  forms: (Form | undefined)[][];
  /** Where each access stands in the body. */
  mentions: number[];
}

/** How the kernel reaches a group. Each list has an entry for each axis of the operand. */
export interface Route {
  /** A `near` subscript is whole, and one wrap or clamp brings it inside. */
  checks: ('none' | 'near' | 'full')[];
  /** Whether the subscript is the index of a cyclic axis, which counts by its position among the rank's own. */
  byPosition: boolean[];
  /** Whether neighbours along the last axis are neighbours in memory. */
  unitStride: boolean;
  /** The spread axis along which data decides what is needed. An inspector marks its granules. */
  marked?: number;
  batched?: boolean;
  /** The axis along which it lies in blocks in several memories, among which the kernel chooses. */
  across?: number;
}

/** A body has one kernel for each of these. No size is part of it, and of a value at most its rough bounds. */
export interface Signature {
  /** Each name's place among the operands. Names of one array have the same. */
  slots: [name: string, slot: number][];
  operands: OperandType[];
  rank: number;
  /** The axis of the lines that each element has to itself, among the axes of the arrays that have one more than the loop. */
  along?: number;
  /** By the key of a group. One that has none is checked in full. */
  routes?: Record<string, Route>;
  /** For each scratch vector, whether its subscripts need no check. */
  provenScratch?: boolean[];
  /** Whether every floating array is in single precision. */
  single: boolean;

  /** The most that an index can be. */
  indexBound: number;
  /** Whether a neighbour that is read under a condition may lie outside its array. */
  guarded: boolean;
}

/**
 * The memories through which a batch of elements reaches a spread array. A kernel lists the coordinates that it `asked`
 * for, and finds the `answers` to those that it asked in its last run, which are `known`. It lists each element's first
 * question in `starts`, where `knownStarts` has those of the last run. Accumulations are `targets` and `amounts`.
 */
export type LogPart = 'asked' | 'known' | 'answers' | 'starts' | 'knownStarts' | 'targets' | 'amounts';

/** Where it stands in the body, and whether every element gets there. */
export interface Mention {
  at: number;
  conditional: boolean;
}

export type Use =
  /** The operand's element at fixed subscripts, or at the loop's index if there are none. */
  | ({ kind: 'element'; slot: number; subscripts?: Subscript[]; written?: number } & Mention)
  /** What is accumulated at fixed subscripts. */
  | ({ kind: 'contribution'; slot: number; subscripts: Subscript[] } & Mention)
  /** Where a group's element with subscripts of 0 would lie, and the granules that the group needs. */
  | { kind: 'origin' | 'marks'; slot: number; group: number }
  /** For each block of a group that lies across several memories, how much further its origin is. */
  | { kind: 'owners'; slot: number; group: number }
  /** The numbers between neighbours along an axis of that memory. */
  | { kind: 'pitch'; slot: number; group: number; axis: number }
  /** One of the atoms of a scratch vector. Element k of a seat lies at k · seats + seat. */
  | { kind: 'scratch'; vector: number; atom: number }
  /** Set once an inner loop has passed its limit, after which none starts. */
  | { kind: 'halt' }
  /** What is accumulated for a number. */
  | { kind: 'total'; slot: number }
  | { kind: 'log'; slot: number; part: LogPart }
  /** How many coordinates have been listed as `asked` and as `targets`. */
  | { kind: 'logged'; slot: number }
  /** How many of a batch's elements have run, and how many of their reads were not known. */
  | { kind: 'progress' }
  /** The number of the first check that failed, counted from 1, and the value that failed it. */
  | { kind: 'fault' }
  | { kind: 'settings' };

/** Memory that the kernel is given. */
export interface KernelArgument {
  use: Use;
  pointer: Pointer;
  /** Variables that stand for the numbers at the argument. The loops around the element load and store them. */
  held?: {
    variables: Variable[];
    alongRows: boolean;
    /** A batch first runs only to list what it needs, and then `commits`. */
    stored: 'never' | 'on commit' | 'always';
    /** Set if the elements of a row only accumulate into them. */
    operation?: Accumulation;
  };
}

/** A number that is the same for all elements. */
export type Setting =
  /** Of a bigint, the parts are its high and its low 32 bits. */
  | { kind: 'number'; slot: number; part: number }
  | { kind: 'extent' | 'outside'; slot: number; axis: number }
  /** A subscript times the scale, plus the shift, is within the number of its block and the next. */
  | { kind: 'scale' | 'shift'; slot: number }
  /** The inverse of the indices in a granule. */
  | { kind: 'granularity'; group: number }
  | { kind: 'capacity'; slot: number }
  | { kind: 'commits' };

export interface Check {
  at: number;
  /** Set for a `#check`. */
  isExplicit?: boolean;
  /** With none of the three, it is the limit on the turns of a loop. */
  subscript?: { slot: number; axis: number };
  scratch?: string;
}

export interface Accumulated {
  operation: Accumulation;
  /** What contributions are combined in. */
  item: Item;
  /** Set for the least or greatest of unsigned integers, which are combined as signed ones after adding 2^63. */
  biased?: boolean;
  /** Whether any of them has only fixed subscripts, and so must be added in a fixed order. */
  repeatable: boolean;
}

export interface LoopElement {
  code: Builder;
  indices: Variable[];
  /** Each index's place among those that the rank owns along its axis. */
  positions: Variable[];
  /** Elements that run at the same time have different seats, below `seats`. */
  seat: Variable;
  seats: Variable;
  groups: Group[];
  /** The lengths that each scratch vector is declared with, and the subscripts that it is given. */
  scratch: { at: number; lengths: Form[]; subscripts: (Form | undefined)[] }[];
  args: KernelArgument[];
  settings: { setting: Setting; variable: Variable }[];
  checks: Check[];
  accumulated: Map<number, Accumulated>;
  /** Whether it runs in batches, since computed subscripts reach other ranks. */
  batched: boolean;
  instructions: Instruction[];
}
