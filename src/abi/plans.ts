// What the executor needs to bind a plan itself: one call's graph, the plan, and the layouts and the team, all as doubles.
import { defineConstants, defineEnum, defineStruct } from './define.js';

/**
 * A call with more nodes or elements is bound in JavaScript. A team of more ranks plans its exchanges, since in binding every
 * rank looks at every other's piece. A sum of more than `totalled` terms is cut into units.
 */
export const BINDING_LIMIT = defineConstants('most', {
  nodes: 512,
  elements: 2 ** 20,
  ranks: 128,
  axes: 7,
  totalled: 2 ** 20,
});

/** A plan may rest on which of these a node's elements exceed. */
export const SIZE_LIMIT = defineConstants('size', { small: 2 ** 12, replicated: 2 ** 15 });

/** What decides between the variants of a loop, and between the ways to copy. */
export const TUNING = defineConstants('', {
  /** A shorter last axis does not fill the vectors. */
  shortestRow: 16,
  /** A loop is compiled if it has so many elements, or if its plan's calls have had `hotElements` in all. */
  leastCompiled: 2 ** 16,
  hotElements: 2 ** 21,
  /** For deciding on threads, each argument of an element is taken to cost as much as copying this many bytes. */
  bytesAnArgument: 16,
  /** With fewer for each rank, an outer axis is not dealt evenly enough. */
  fewestIndices: 16,
  longestStridedCopy: 2 ** 16,
  longestContiguousCopy: 2 ** 22,
});

/**
 * A graph is a series of entries, each node before its inputs. One starts with its kind plus `ENTRY_KINDS` times a count.
 * All ranks must have the same series, so what may differ between them is in a second one, their own.
 *
 * | kind | count | then |
 * | again | an earlier node | |
 * | array | picks + 8 · dropped axes + 64 · its storage | a `sharedStorage` if that is new, and the picks |
 * | scalar, ownScalar | | its hash, and its two parts |
 * | map | inputs | its hash. Its shape is that of its inputs together |
 * | other | inputs | its hash, its shape and its numbers, each list behind its length |
 * | root | 1 for a new array, 2 for a target | |
 * | output | a root | an array |
 */
export const ENTRY = defineEnum('entry', ['again', 'array', 'scalar', 'ownScalar', 'map', 'other', 'root', 'output']);
export const { entryKinds: ENTRY_KINDS } = defineConstants('', { entryKinds: 8 });
export const AXIS_PICK = defineStruct('axisPick', 'double', ['axis', 'start', 'step', 'count']);
defineStruct('sharedStorage', 'double', ['name', 'layoutHash', 'family']);
defineStruct('ownStorage', 'double', ['address', 'arenaOffset', 'layout']);

/** `spreadAxes` has a bit for each. A `PIECE` follows for each rank. */
export const LAYOUT = defineStruct('packedLayout', 'double', [
  'dtype',
  'ownership',
  'elements',
  'spreadAxes',
  'blockWidth',
  'blockOffset',
  'replicas',
]);
/** Its low ends, its high ends and its strides follow, each with room for the most axes. */
export const PIECE = defineStruct('packedPiece', 'double', ['replicaShift', 'block', 'offset', 'length', 'isEmpty']);

/** `plans` is a table of `planSlots` pairs, a key and an address. A `MEMBER` follows for each rank. */
export const TEAM = defineStruct('packedTeam', 'double', [
  'rank',
  'size',
  'isInPlace',
  'schedule',
  'steps',
  'code',
  'isWorld',
  'firstPartner',
  'plans',
  'planSlots',
]);
export const MEMBER = defineStruct('packedMember', 'double', ['peer', 'arena', 'route', 'eagerBytes']);

// The parts of a plan are those of pgas/graph/direct/types.ts. A list is the place of its first item among the plan's
// doubles, and its length stands before that. −1 stands for what is absent.
export const PLAN = defineStruct('packedPlan', 'double', [
  'id',
  'next',
  'heat',
  'rules',
  'guards',
  'sites',
  'steps',
  'endsAfter',
  'needsAllRanks',
  'fixedDoubles',
  'announcedDoubles',
]);
export const RULE_KIND = defineEnum('rule', ['constant', 'number', 'value', 'extent', 'sum', 'product']);
export const RULE = defineStruct('slotRule', 'double', ['kind', 'a', 'b']);
export const SITE_KIND = defineEnum('site', ['given', 'target', 'new', 'total']);
export const SITE = defineStruct('packedSite', 'double', [
  'kind',
  'node',
  'root',
  'element',
  'parts',
  'isSpread',
  'isReshaped',
  'place',
]);
export const END_RULE = defineEnum('end', ['periodic', 'nearest', 'number']);
export const AXIS_ACCESS = defineStruct('axisAccess', 'double', ['start', 'terms', 'rule', 'extent', 'value']);
export const TERM = defineStruct('accessTerm', 'double', ['axis', 'step']);
/** `operation` is a `MERGE`. */
export const REACH = defineStruct('packedReach', 'double', ['site', 'access', 'operation', 'isMerged']);
export const ARGUMENT_KIND = defineEnum('argument', [
  'settings',
  'fault',
  'read',
  'written',
  'origin',
  'owners',
  'pitch',
]);
export const ARGUMENT = defineStruct('packedArgument', 'double', ['kind', 'from', 'axis']);
export const SETTING_KIND = defineEnum('setting', [
  'real',
  'imaginary',
  'high',
  'low',
  'slot',
  'extent',
  'scale',
  'shift',
]);
export const COMPUTED = defineStruct('computedOperand', 'double', ['site', 'across']);
export const VARIANT = defineStruct('loopVariant', 'double', ['code', 'isProgram']);
export const RUN_BY = defineEnum('runBy', ['all', 'split', 'owners']);
export const WAIT = defineEnum('wait', ['none', 'readers', 'all']);
/** A copy has one read and a product two, and neither has variants. `unsplit` has a bit for each axis. A setting is an `ARGUMENT` too. */
export const PLAN_STEP = defineStruct('packedStep', 'double', [
  'extents',
  'starts',
  'runBy',
  'anchor',
  'unsplit',
  'reads',
  'outputs',
  'args',
  'settings',
  'computed',
  'variants',
  'weight',
  'usesIndices',
  'keepsAxes',
  'hasTotals',
  'isRedirected',
  'assignsInPart',
  'fault',
  'waitsFor',
]);

/** A list that has `stopped` goes on in JavaScript. A plan is `missing` if it or a loop's variant has yet to be packed. */
export const BINDING_OUTCOME = defineEnum('bound', ['done', 'stopped', 'missing', 'declined', 'surveyed']);

/** One call. With `onlySurveys` it gives `extentsKey`, which is equal for graphs whose results have the same layouts. */
export const REQUEST = defineStruct('bindRequest', 'double', [
  // The graph. `ownKey` is what else the plan rests on.
  'entries',
  'length',
  'ownEntries',
  'ownKey',
  'onlySurveys',
  // The collective, and the second word of a packet of doubles and of one of integers.
  'team',
  'sequence',
  'salt',
  'freed',
  'doublesContent',
  'integersContent',
  // The list, and the least bytes of a loop that is for the threads.
  'run',
  'mostWords',
  'mostMemories',
  'elements',
  'scratchDoubles',
  'room',
  'roomBytes',
  'threadedBytes',
  // The answers.
  'outcome',
  'key',
  'extentsKey',
  'plan',
  'entry',
  'steps',
  'isExchange',
  // A coarse clock at the end of the call, or 0 where the system has none.
  'tick',
]);
