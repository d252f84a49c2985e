// What a body is compiled for, and what lowering makes of it: the work on one element, and the memory that it needs.
// A renderer for a processor wraps that in loops (nest.ts); that for a GPU gives each element a thread.
import type { Item } from '../../support/items.js';
import type { Builder } from './builder.js';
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
  /** Whether some of its elements are on other ranks only. */
  spread: boolean;
  /** Whether even an index plus a constant is to be treated as computed, in reads and in accumulations. */
  computedReads: boolean;
  computedWrites: boolean;
}

export type OutsideMode = 'error' | 'periodic' | 'nearest' | 'number';

/** A body has one kernel for each of these. No size is part of it, and of a value at most its rough bounds. */
export interface Signature {
  /** Each name's place among the operands. Names of one array have the same. */
  slots: [name: string, slot: number][];
  operands: OperandType[];
  rank: number;
  outside: OutsideMode;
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
export const LOG_PARTS = ['asked', 'known', 'answers', 'starts', 'knownStarts', 'targets', 'amounts'] as const;
export type LogPart = (typeof LOG_PARTS)[number];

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
  /** All of an operand, and all that is accumulated for it, for computed subscripts. */
  | { kind: 'whole' | 'partial'; slot: number }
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
    /** Whether the elements of a row only add to them. */
    summed?: boolean;
  };
}

/** A number that is the same for all elements. */
export type Setting =
  /** Of a bigint, the parts are its high and its low 32 bits. */
  | { kind: 'number'; slot: number; part: number }
  | { kind: 'extent' | 'stride'; slot: number; axis: number }
  | { kind: 'capacity'; slot: number }
  | { kind: 'outside' | 'commits' };

export interface Check {
  at: number;
  /** Absent for the limit on a `for`. */
  subscript?: { slot: number; axis: number };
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
  args: KernelArgument[];
  settings: { setting: Setting; variable: Variable }[];
  checks: Check[];
  accumulated: Map<number, Accumulated>;
  /** Whether it runs in batches, since computed subscripts reach other ranks. */
  batched: boolean;
  instructions: Instruction[];
}
