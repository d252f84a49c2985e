// A direct plan: all that follows from a graph's structure. It has no offset, extent, address or number, and holds no
// array. Each call binds it, which gives a command list. Begin here, then plan.ts and bind.ts.
import type { LoopElement } from '../../../src/compiler/loops/element.js';
import type { Accumulation } from '../../../src/compiler/loops/loop-ir.js';
import type { LoopProgram } from '../../../src/device/device.js';
import type { LoopTraits } from '../../../src/executor/loops.js';
import type { Item } from '../../../src/memory/items.js';
import type { Cache } from '../../../src/support/cache.js';
import type { Access } from '../../binding/access.js';
import type { Dtype } from '../../layout/dtypes.js';
import type { Pass } from '../node.js';
import type { SlotTable } from '../sizes.js';
import type { Location } from '../tasks.js';

export interface Site extends Location {
  /** Its place in the plan's list. */
  id: number;
  /** The node that it is, or whose shape it has. */
  number: number;
  /** Set for a target and for a new array. */
  root: number | undefined;
  dtype: Dtype;
  item: Item;
  /** Whether it is an array that is spread, and a bit for each axis of its view that is. */
  isSpread: boolean;
  spreadAxes: number;
  /** Set if it is the memory of a new array that one rank holds, under its own node's shape. */
  isReshaped: boolean;
  /** For a temporary: whether there is one for all ranks, where each would otherwise have its own. */
  isShared: boolean;
  /** For a temporary without axes, its place among a list's doubles. */
  place: number;
}

export interface Reach {
  site: Site;
  access: Access;
  /** Whether it may pass the ends of any axis. */
  wraps: boolean;
}

/** What an argument of a kernel stands for. An operand at computed subscripts is one of the step's `computed`. */
export type Argument =
  | { kind: 'settings' | 'fault' }
  | { kind: 'read'; reach: Reach }
  | { kind: 'written'; reach: Reach }
  | { kind: 'origin' | 'owners'; computed: number }
  | { kind: 'pitch'; computed: number; axis: number };

/** Where one of a kernel's settings comes from. `from` is a node's number, a slot's place or one of the step's `computed`. */
export interface Setting {
  kind: 'real' | 'imaginary' | 'high' | 'low' | 'slot' | 'extent' | 'scale' | 'shift';
  from: number;
  axis: number;
}

export interface Kernel extends LoopTraits {
  element: LoopElement;
  args: Argument[];
  settings: Setting[];
  /** For each, the axis of its view along which the kernel finds the owners itself, if there is one. */
  computed: { site: Site; across: number | undefined }[];
  /** Whether it sums along some axes and keeps others. */
  keepsAxes: boolean;
  /** By their variants. */
  programs: (LoopProgram | undefined)[];
}

export interface Output extends Reach {
  /** Set if it is accumulated into. */
  operation?: Accumulation;
}

/** After which meeting a step may start: any, or one that is left out if no rank reads another's arrays. */
export type Wait = 'all' | 'readers' | undefined;

export interface Step {
  /** A loop has a kernel. A copy has one operand and a product two, and a pass has inputs. */
  kind: 'loop' | 'copy' | 'product' | 'pass';
  name: string;
  /** The places of the slots that hold its extents. */
  extents: number[];
  /** Those of its first indices, unless they are 0. */
  starts: number[] | undefined;
  /** Every rank does all of it, the ranks split it, or each does what it owns of the first output that is an array. */
  runBy: 'all' | 'split' | 'owners';
  /** Whose owners run it, or for a split are best placed to. */
  anchor: Reach | undefined;
  /** The axes that one rank must run whole. */
  unsplit: boolean[];
  reads: Reach[];
  outputs: Output[];
  kernel: Kernel | undefined;
  /** For a pass: its node, its inputs, and whether it may overwrite each. */
  pass: { number: number; inputs: Site[]; spent: boolean[]; known: Cache<Pass> } | undefined;
  /** Whether it stores into buffers first, since it reads what it assigns. */
  isRedirected: boolean;
  /** Whether it may read its outputs, or leave elements of them as they are. */
  assignsInPart: boolean;
  mayFail: boolean;
  /** If it may, where among a list's doubles it leaves the check that did, and the value. */
  fault: number | undefined;
  waitsFor: Wait;
  /** The temporaries that nothing needs after it. */
  spent: Site[];
}

export interface DirectPlan {
  slots: SlotTable;
  /** Pairs of slots that must be equal for it to serve. */
  guards: [number, number][];
  sites: Site[];
  steps: Step[];
  endsAfter: Wait;
  /** Of each root that gives a plain value. */
  values: (Site | undefined)[];
  hasPasses: boolean;
  /** One number: the elements of all of its calls so far, which is the same on all ranks. */
  heat: Float64Array;
  /** Whether a rank that owns nothing of the results has anything to do. */
  needsAllRanks: boolean;
  /** The doubles with which its lists start, the most that their first meeting takes, and the most in all. */
  fixedDoubles: number;
  announcedDoubles: number;
  doubles: number;
}
