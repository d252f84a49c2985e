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

/** Where a recording has the picks of a view, the value of a scalar, or the shape of a node that is no plain map. */
export interface Mark {
  at: number;
  /** Any node but an array. */
  node?: Node;
  view?: View;
  /** Of a view: the place of its storage, and where that is described, or −1 if it was before. */
  storage: number;
  storageAt: number;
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
let marks: Mark[] | undefined;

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

/** Whether a call on so many elements of a large array, which has no pages yet, should get them all at once. */
export const needsPages = ({ layout, packedLayout }: Storage, elements: number): boolean =>
  layout.pieces.own.length >= PREPARED_ELEMENTS && 2 * elements >= (packedLayout as PackedLayout).elements;

function preparePages({ storage, shape }: View): void {
  const { layout } = storage;
  if (needsPages(storage, product(shape))) expectUse(storage.memory, layout.ownBytes);
  else if (layout.pieces.own.length >= PREPARED_ELEMENTS) return;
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
  marks?.push({ at: length, view, storage: storage.number, storageAt: length > head + 1 ? head + 1 : -1 });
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
    return writeView(recording, view);
  }
  marks?.push({ at: length + (node.kind === 'scalar' ? 2 : 3), node, storage: -1, storageAt: -1 });
  if (node.kind === 'scalar') writeScalar(node);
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

/** A copy of the entries, to be recorded again. Nothing, unless the executor could take them, and they are all that it needs. */
export function recordWithMarks(roots: readonly Root[]): { entries: Float64Array; marks: Mark[] } | undefined {
  const found: Mark[] = (marks = []);
  const { isReady } = record(roots);
  marks = undefined;
  const isParticular = ({ node, view }: Mark): boolean =>
    view?.storage.halfAxis !== undefined ||
    (node?.kind === 'scalar' && node.mayDiffer) ||
    (node?.kind === 'map' && node.team !== undefined);
  return isReady && !found.some(isParticular) ? { entries: entries.slice(0, length), marks: found } : undefined;
}

/** Begins a recording with the entries of an earlier one. Each of its storages must then be rewritten, in their order. */
export function recordAgain(earlier: Float64Array): Recording {
  if (entries !== FIRST_ENTRIES) useFirstBuffers();
  entries.set(earlier);
  visit = nextVisit();
  length = earlier.length;
  ownLength = 0;
  return { team: undefined, storages: [], isReady: true };
}

/** Puts a storage in the place of the one that is described there. Gives false if it has another layout, or has come before. */
export function rewriteStorage(recording: Recording, at: number, storage: Storage): boolean {
  if (storage.visit === visit || storage.isFreed) return false;
  const end = length;
  const layoutHash = entries[at + 1];
  length = at;
  writeStorage(recording, storage);
  length = end;
  return entries[at + 1] === layoutHash;
}

function useFirstBuffers(): void {
  entries = FIRST_ENTRIES;
  ownEntries = FIRST_OWN_ENTRIES;
  lastStart = entries.length - LONGEST_ENTRY;
}

/** Of all that the ranks must have in common. */
export const hashOfRecording = (): number => hashWords(entries.subarray(0, length));
