// The interpreter's steps, before their registers are given places.
import type { STEP } from '../../../abi/kernels.js';
import type { LaneType } from './operations.js';

/** Holds one value for each element of a block. */
export interface Register {
  type: LaneType;
  /** Whether it is computed once, before the first block. */
  invariant?: boolean;
  /** Whether it may lie in an argument's memory, or keeps its lanes from block to block, and so shares its place with no other. */
  pinned?: boolean;
  /** Whether an integer in it may be a double's −0. */
  signedZero?: boolean;
}

/** The meaning of each step's operands and numbers is given in src/device/cpu/interpreter.c. */
export interface Step {
  /** One of the interpreter's own steps, `label`, or the name of an operation without its type. */
  name: keyof typeof STEP | 'label' | (string & {});
  out?: Register;
  /** Only a load has a second result. */
  second?: Register;
  operands: (Register | undefined)[];
  number?: number;
  other?: number;
  /** The label that it goes to. */
  target?: Step;
}

export const resultsOf = ({ out, second }: Step): Register[] => [out, second].filter((one) => one !== undefined);
export const operandsOf = ({ operands }: Step): Register[] => operands.filter((one) => one !== undefined);
