// Writes one call's graph as numbers, for the executor to read and for the ranks to compare. It is all that a repeated
// small evaluation does with its graph. src/abi/plans.ts has the format.
import { BINDING_LIMIT, ENTRY, ENTRY_KINDS } from '../../src/abi/plans.js';
import type { Communicator } from '../../src/comm/communicator.js';
import { expectUse } from '../../src/memory/arena.js';
import { hashText, hashWords } from '../../src/support/hash.js';
import { product } from '../../src/support/lists.js';
import { type PackedLayout, packedLayoutOf } from '../binding/packed-layouts.js';
import type { AxisPick } from '../layout/place.js';
import { isSettled } from '../moves/queue.js';
import type { Storage } from '../moves/storage.js';
import type { View } from '../moves/view.js';
import { nextVisit, NO_AXES, type Node, type NodeOf, partOfScalar } from './node.js';
import { whatChanged } from './staleness.js';
import { type Root, survey, wholeRangeOf } from './survey.js';

export interface Recording {
  /** Of the first array, or of a node that has one. */
  team: Communicator | undefined;
  /** Those that are read or assigned, each once. */
  storages: Storage[];
  /** Whether the executor can take it from here: it knows all of its parts, and none has to wait or is stale. */
  isReady: boolean;
}

const {
  again: AGAIN,
  array: ARRAY,
  scalar: SCALAR,
  ownScalar: OWN_SCALAR,
  map: MAP,
  other: OTHER,
  root: ROOT,
  output: OUTPUT,
} = ENTRY;

/** No entry is longer, apart from its numbers. */
const LONGEST_ENTRY = 512;
/** A part this large gets its pages all at once. */
const PREPARED_ELEMENTS = 2 ** 15;
/** Nodes may be nested deeper than calls can be. */
const DEEPEST_CALLS = 512;

/** What ranks have in common, and what is this rank's own. */
let entries = new Float64Array(2 ** 13);
let ownEntries = new Float64Array(entries.length);
let length = 0;
let ownLength = 0;
let lastStart = entries.length - LONGEST_ENTRY;
let nodeCount = 0;
let visit = 0;

export const recordedLength = (): number => length;
/** The executor reads only graphs that fit these first buffers. */
export const [FIRST_ENTRIES, FIRST_OWN_ENTRIES] = [entries, ownEntries];

function makeRoom(recording: Recording, more: number): void {
  const longer = new Float64Array(2 * (entries.length + more));
  longer.set(entries);
  entries = longer;
  ownEntries = new Float64Array(longer.length);
  lastStart = entries.length - LONGEST_ENTRY;
  recording.isReady = false;
}

function writeStorage(recording: Recording, storage: Storage): void {
  const { usage, team } = storage;
  const { storages } = recording;
  const layout = (storage.packedLayout ??= packedLayoutOf(storage));
  storage.visit = visit;
  storage.number = storages.length;
  storages.push(storage);
  entries[length] = storage.nameHash;
  entries[length + 1] = layout.hash;
  entries[length + 2] = usage.borrowers === 0 ? storage.number : storages.findIndex((other) => other.usage === usage);
  length += 3;
  ownEntries[ownLength] = storage.address;
  ownEntries[ownLength + 1] = storage.arenaOffset;
  ownEntries[ownLength + 2] = layout.address;
  ownLength += 3;
  if ((recording.team ??= team) !== team || !layout.isBindable || !isSettled(storage)) recording.isReady = false;
}

function preparePages({ storage, shape }: View): void {
  const { layout } = storage;
  if (layout.pieces.own.length >= PREPARED_ELEMENTS) {
    if (2 * product(shape) < (storage.packedLayout as PackedLayout).elements) return;
    expectUse(storage.memory, layout.ownBytes);
  }
  storage.hasPages = true;
}

function writePicks(picks: readonly AxisPick[]): void {
  for (let i = 0; i < picks.length; i++) {
    const pick = picks[i];
    entries[length] = pick.axis;
    entries[length + 1] = pick.start;
    entries[length + 2] = pick.step;
    entries[length + 3] = pick.count;
    length += 4;
  }
}

function writeView(recording: Recording, view: View): void {
  const { storage, place } = view;
  const { picks, fixed, source } = place;
  const head = length++;
  if (storage.visit !== visit) writeStorage(recording, storage);
  entries[head] = ARRAY + ENTRY_KINDS * (picks.length + 8 * fixed.length + 64 * storage.number);
  writePicks(picks);
  writePicks(fixed);
  if (source !== storage.layout) {
    entries[length++] = hashText(source.key);
    recording.isReady = false;
  } else if (!storage.hasPages && recording.isReady) preparePages(view);
}

function writeScalar(node: NodeOf<'scalar'>): void {
  const { value, mayDiffer, isWhole } = node;
  const into = mayDiffer ? ownEntries : entries;
  entries[length] = mayDiffer ? OWN_SCALAR : SCALAR;
  entries[length + 1] = isWhole ? node.hash + 32 * wholeRangeOf(node) : node.hash;
  length += 2;
  const at = mayDiffer ? (ownLength += 2) - 2 : (length += 2) - 2;
  if (typeof value === 'number' && !isWhole) {
    // Of all NaNs, ranks compare one.
    into[at] = value === value ? value : NaN;
    into[at + 1] = 0;
  } else {
    into[at] = partOfScalar(node, 0);
    into[at + 1] = partOfScalar(node, 1);
  }
}

function writeList(recording: Recording, list: readonly number[]): void {
  if (length + list.length > lastStart) makeRoom(recording, list.length);
  entries[length++] = list.length;
  for (let i = 0; i < list.length; i++) entries[length++] = list[i];
}

function writeOperation(recording: Recording, node: Node): void {
  const { kind, inputs, numbers } = node;
  const isPlainMap = kind === 'map' && numbers === undefined;
  entries[length] = (isPlainMap ? MAP : OTHER) + ENTRY_KINDS * inputs.length;
  entries[length + 1] = node.hash;
  length += 2;
  if (!isPlainMap) {
    writeList(recording, node.shape);
    writeList(recording, kind === 'constant' ? [hashWords(node.data)] : (numbers ?? NO_AXES));
    if (kind === 'constant' || (kind === 'pass' && !node.factorAxes)) recording.isReady = false;
  } else if (node.team !== undefined && (recording.team ??= node.team) !== node.team) recording.isReady = false;
  for (let i = 0; i < inputs.length; i++) writeNode(recording, inputs[i]);
}

function writeNode(recording: Recording, node: Node): void {
  if (length > lastStart) makeRoom(recording, 0);
  if (node.visit === visit) return void (entries[length++] = AGAIN + ENTRY_KINDS * node.place);
  node.visit = visit;
  node.place = nodeCount++;
  if (node.kind === 'array') {
    const { view } = node;
    if (node.writes !== view.storage.usage.log.count && whatChanged(node)) recording.isReady = false;
    writeView(recording, view);
  } else if (node.kind === 'scalar') writeScalar(node);
  else writeOperation(recording, node);
}

/** Adds the array that a root goes into. */
export function recordOutput(recording: Recording, root: number, view: View): void {
  if (length > lastStart) makeRoom(recording, 0);
  entries[length++] = OUTPUT + ENTRY_KINDS * root;
  writeView(recording, view);
  if (++nodeCount > BINDING_LIMIT.nodes) recording.isReady = false;
}

/** It lasts until the next. */
export function record(roots: readonly Root[]): Recording {
  const recording: Recording = { team: undefined, storages: [], isReady: true };
  let deep: Node[] | undefined;
  for (let root = 0; root < roots.length; root++)
    if (roots[root].node.depth >= DEEPEST_CALLS) deep ??= survey(roots).nodes;
  if (entries !== FIRST_ENTRIES) useFirstBuffers();
  visit = nextVisit();
  length = ownLength = nodeCount = 0;
  if (deep) for (const node of deep) writeNode(recording, node);
  for (let root = 0; root < roots.length; root++) {
    const { node, target, isArray } = roots[root];
    writeNode(recording, node);
    entries[length++] = ROOT + ENTRY_KINDS * (target ? 2 : isArray ? 1 : 0);
    if (target) recordOutput(recording, root, target);
  }
  if (nodeCount > BINDING_LIMIT.nodes || roots.length > BINDING_LIMIT.nodes) recording.isReady = false;
  return recording;
}

function useFirstBuffers(): void {
  entries = FIRST_ENTRIES;
  ownEntries = FIRST_OWN_ENTRIES;
  lastStart = entries.length - LONGEST_ENTRY;
}

/** Of all that the ranks must have in common. */
export const hashOfRecording = (): number => hashWords(entries.subarray(0, length));
