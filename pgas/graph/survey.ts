// Lists the nodes of a graph, and finds the key of its plan. It is all that a repeated evaluation does with the graph.
import type { Communicator } from '../../src/comm/communicator.js';
import { ArgumentError, ShapeError } from '../../src/support/errors.js';
import { hashText, hashWords, mixHashes } from '../../src/support/hash.js';
import { placeHash } from '../layout/place.js';
import type { Storage } from '../moves/storage.js';
import type { View } from '../moves/view.js';
import { MAX_NODES, type Node, type NodeOf, type ScalarValue } from './node.js';

/** A node to evaluate, into a new array or value unless it has a target. */
export interface Root {
  node: Node;
  target?: View;
  /** Whether the result is an array even if it has no axes. */
  isArray?: boolean;
}

export interface Survey {
  /** Each comes after its inputs. Nodes that do the same with the same inputs stand here once. */
  nodes: Node[];
  numbers: Map<Node, number>;
  /** Every node that reads an array. */
  arrays: NodeOf<'array'>[];
  /** Equal for graphs that one plan serves, and on all ranks. */
  key: number;
  /** Of the numbers and the lists. */
  contents: number;
  team?: Communicator;
}

const bits = new Float64Array(1);
const halves = new Uint32Array(bits.buffer);

function hashOfValue(value: ScalarValue): number {
  if (typeof value !== 'number') return hashText(String(value));
  bits[0] = value;
  return Number.isNaN(value) ? 0 : mixHashes(halves[0], halves[1]);
}

export function survey(roots: readonly Root[]): Survey {
  const result: Survey = { nodes: [], numbers: new Map(), arrays: [], key: 0, contents: 0 };
  const { nodes, numbers, arrays } = result;
  const families = new Map<object, number>();
  const known = new Map<number, number>();
  const storages = new Map<Storage, number>();

  function noteTeam(team?: Communicator): void {
    if (team && (result.team ??= team) !== team)
      throw new ArgumentError("An expression's arrays are on different teams. Bring them onto one with gmove.");
  }

  /** Arrays that share memory have the same. */
  function familyOf({ storage }: View): number {
    noteTeam(storage.team);
    if (!families.has(storage.usage)) families.set(storage.usage, families.size);
    return families.get(storage.usage) as number;
  }

  function add(node: Node): void {
    let { hash } = node;
    for (const input of node.inputs) hash = mixHashes(hash, numbers.get(input) as number);
    if (node.kind === 'constant') result.contents = mixHashes(result.contents, hashWords(node.data));
    else if (node.kind === 'scalar')
      result.contents = mixHashes(result.contents, node.mayDiffer ? 0 : hashOfValue(node.value));
    else {
      if (node.kind === 'map') noteTeam(node.team);
      if (node.kind === 'array') {
        arrays.push(node);
        if (!storages.has(node.view.storage)) storages.set(node.view.storage, storages.size);
        hash = mixHashes(mixHashes(hash, familyOf(node.view)), storages.get(node.view.storage) as number);
      }
      const twin = known.get(hash);
      if (twin !== undefined && nodes[twin].hash === node.hash) return void numbers.set(node, twin);
      known.set(hash, nodes.length);
    }
    result.key = mixHashes(result.key, hash);
    numbers.set(node, nodes.push(node) - 1);
    if (nodes.length > MAX_NODES)
      throw new ShapeError(`The expression has over ${MAX_NODES} operations. Await parts of it first.`);
  }

  for (const { node: root, target, isArray } of roots) {
    const path = [root];
    const next = [0];
    while (path.length) {
      const node = path[path.length - 1];
      const input = numbers.has(node) ? undefined : node.inputs.at(next[next.length - 1]++);
      if (input) {
        path.push(input);
        next.push(0);
        continue;
      }
      if (!numbers.has(node)) add(node);
      path.pop();
      next.pop();
    }
    result.key = mixHashes(
      mixHashes(result.key, numbers.get(root) as number),
      target ? mixHashes(placeHash(target.place), familyOf(target) + 1) : Number(!!isArray),
    );
  }
  return result;
}
