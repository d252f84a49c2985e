// The loops of a direct plan. Every access that moves by fixed steps is an operand of its own, so the kernel knows
// nothing of slices, permutations, broadcasts or rolls.
import type { Communicator } from '../../../src/comm/communicator.js';
import { elementTerm, type Formula } from '../../../src/compiler/loops/build.js';
import type { KernelArgument, LoopElement, OperandType, Signature } from '../../../src/compiler/loops/element.js';
import { weightOf } from '../../../src/compiler/loops/loop-ir.js';
import type { Total } from '../../../src/executor/loops.js';
import { DOUBLE } from '../../../src/memory/items.js';
import { times } from '../../../src/support/lists.js';
import type { Access } from '../../binding/access.js';
import { readsInPlace } from '../../binding/binder.js';
import { isInteger, ITEMS } from '../../layout/dtypes.js';
import { WHOLE_RANGES } from '../../loops/forall/operands.js';
import { elementFor } from '../../loops/forall/program.js';
import { BodyWriter } from '../bodies.js';
import type { Vertex } from '../fusion.js';
import { combineIndices, formulaOf, type Index, isAffine, keyOf, sumOf } from '../indices.js';
import type { Node, NodeOf } from '../node.js';
import type { Stage } from '../schedule.js';
import type { NodeSizes, Size, SlotTable } from '../sizes.js';
import { APART, relationToTargets, SIZE_CLASS, sizeClassOf, spreadAxesOf, wholeRangeOf } from '../survey.js';
import type { Circumstances, Task } from './tasks.js';
import type { Argument, Kernel, Output, Reach, Setting, Site } from './types.js';

/** What all loops of one plan are written with. */
export interface Writing extends Circumstances {
  nodes: Node[];
  slots: SlotTable;
  locations: Map<Vertex, Site>;
  /** The nodes that must be in memory of their own. A loop that finds another adds it, and the plan is then made again. */
  staged: Set<number>;
  /** No index and no slot is larger. */
  indexBound: number;
}

type Operand =
  | { kind: 'read' | 'written'; reach: Reach }
  | { kind: 'accumulated'; reach: Reach; kept: number }
  | { kind: 'computed'; site: Site; across: number | undefined }
  | { kind: 'scalar'; number: number }
  | { kind: 'slot'; place: number };

export function reachOf(site: Site, indices: readonly Index[], slots: SlotTable): Reach {
  const access: Access = indices.map(({ summands, offset, period }) => ({
    start: slots.placeOf(offset),
    terms: summands.map(({ axis, factor }) => ({ axis: axis as number, step: slots.placeOf(factor) })),
    ends: period === undefined ? undefined : { rule: 'periodic', extent: slots.placeOf(period), value: undefined },
  }));
  return { site, access, wraps: access.some(({ ends }) => ends) };
}

/** Whether a kernel can reach all of an array in place, at computed subscripts. */
export function canReachAnywhere(node: Node, team: Communicator): boolean {
  if (node.kind !== 'array') return true;
  const { spreadAxes, blockWidth } = node.view.storage.layout.pieces;
  return spreadAxes.length === 0 || (readsInPlace(team) && (spreadAxesOf(node.view) === 0 || !!blockWidth));
}

/** The arguments that all of a loop's indices combine into. */
export function totalsAmong(args: Argument[]): Total[] {
  return args.flatMap((one, arg): Total[] => {
    if (one.kind === 'fault') return [{ arg, merge: 'firstFault', item: { element: 'f64', parts: 2 } }];
    const { operation, access, site } = (one.kind === 'written' ? one.reach : {}) as Output;
    return operation && access.length === 0 ? [{ arg, merge: operation, item: site.item }] : [];
  });
}

export class DirectWriter extends BodyWriter<Site, Task> {
  readonly reads: Reach[] = [];
  readonly outputs: Output[] = [];
  /** Whether it reads elements that another of its indices assigns. */
  readsWhatItAssigns = false;
  private readonly operands: Operand[] = [];
  private readonly names = new Map<string, string>();
  private usesIndices = false;
  private readonly targets: Site[];

  /** With `isRedirected`, what it assigns is other memory than all that it reads. */
  constructor(
    private readonly writing: Writing,
    private readonly stage: Stage<Task>,
    private readonly isRedirected: boolean,
  ) {
    super(writing.locations, stage.tasks[0].domain.node.shape.length);
    this.targets = stage.tasks.map(({ location }) => location).filter(({ kind }) => kind === 'target');
  }

  private nameOf(key: string, make: () => Operand): string {
    if (!this.names.has(key)) {
      this.names.set(key, `a${this.operands.length}`);
      this.operands.push(make());
    }
    return this.names.get(key) as string;
  }

  protected sizesOf({ node, number, inputs }: Vertex): NodeSizes {
    const { slots, staged, locations } = this.writing;
    const merges = node.kind === 'view' && node.mergesInPlace !== undefined;
    const source = merges ? locations.get(inputs[0]) : undefined;
    const isPacked =
      !!source && (source.kind === 'given' ? !!(node as NodeOf<'view'>).mergesInPlace : !source.isSpread);
    if (merges && !isPacked) staged.add(inputs[0].number);
    this.usesIndices ||= node.kind === 'map' && node.numbers !== undefined && inputs.length === 0;
    return {
      number: (place) => slots.slot('number', number, place),
      extent: (axis) => slots.slot('extent', number, axis),
      innerExtent: (axis) => slots.slot('extent', inputs[0].number, axis),
      isPacked: merges,
    };
  }

  protected scalar({ number }: Vertex): Formula {
    return this.nameOf(`scalar ${number}`, () => ({ kind: 'scalar', number }));
  }

  private written(site: Site, indices: Index[]): string {
    return this.nameOf(`written ${site.id}`, () => {
      const reach = reachOf(site, indices, this.writing.slots);
      this.outputs.push(reach);
      return { kind: 'written', reach };
    });
  }

  private isBroadcast(indices: Index[]): boolean {
    const followed = new Set(indices.flatMap(({ summands }) => summands.map(({ axis }) => axis)));
    return !followed.has(undefined) && followed.size < this.here.length;
  }

  protected load(site: Site, node: Node, indices: Index[]): Formula {
    const { roots, slots } = this.writing;
    const key = `${site.id} ${indices.map(keyOf).join()}`;
    const relation =
      site.kind === 'given' && node.kind === 'array' && this.targets.length
        ? relationToTargets(node.view, roots)
        : APART;
    const own = this.targets.find(({ root }) => root === relation - 1);
    const isOwnElement = own && key === `${site.id} ${this.here.map(keyOf).join()}`;
    if (isOwnElement && !this.isRedirected) return this.written(own, indices);
    // To set aside what is broadcast costs less than to buffer all that is assigned.
    if (relation !== APART && this.isBroadcast(indices) && sizeClassOf(node.size) <= SIZE_CLASS.replicated)
      this.writing.staged.add(site.number);
    this.readsWhatItAssigns ||= relation !== APART;
    const movesByBoxes = indices.every(
      (index, axis) => isAffine(index) && (index.summands.length <= 1 || !(site.spreadAxes & (1 << axis))),
    );
    if (!movesByBoxes) return elementTerm(this.computed(site, node), indices.map(formulaOf));
    return this.nameOf(key, () => {
      const reach = reachOf(site, indices, slots);
      this.reads.push(reach);
      return { kind: 'read', reach };
    });
  }

  /** The ranks reach an operand at computed subscripts in place if they can, and otherwise in a copy. */
  private computed(site: Site, node: Node): string {
    const { team, staged } = this.writing;
    const { isSpread, spreadAxes } = site;
    if (isSpread && !canReachAnywhere(node, team)) staged.add(site.number);
    this.usesIndices = this.computes = true;
    return this.nameOf(`computed ${site.id}`, () => ({
      kind: 'computed',
      site,
      across: spreadAxes ? Math.log2(spreadAxes) : undefined,
    }));
  }

  protected destination({ location, part }: Task): Formula {
    const cornerOf = (axis: number): Size =>
      part ? this.writing.slots.slot('number', part.join.number, part.input * this.here.length + axis) : 0;
    return this.written(
      location,
      this.here.map((index, axis) => combineIndices(cornerOf(axis), [index, 1])),
    );
  }

  protected total({ location, vertex }: Task, kept: Index[]): Formula {
    const name = this.nameOf(`total ${location.id}`, () => {
      const reach = {
        ...reachOf(location, kept, this.writing.slots),
        operation: (vertex.node as NodeOf<'reduce'>).operation,
      };
      this.outputs.push(reach);
      return { kind: 'accumulated', reach, kept: kept.length };
    });
    return elementTerm(name, kept.length ? kept.map(sumOf) : [0]);
  }

  private typeOf(operand: Operand, name: string): OperandType {
    const { nodes, indexBound } = this.writing;
    const plain = { name, rank: 0, alongRows: false, outside: [], computedReads: false, computedWrites: false };
    if (operand.kind === 'slot')
      return { ...plain, kind: 'number', item: DOUBLE, bounds: { low: -indexBound, high: indexBound, exact: 0 } };
    if (operand.kind === 'scalar') {
      const node = nodes[operand.number] as NodeOf<'scalar'>;
      const { dtype } = node;
      if (!isInteger(dtype) || dtype === 'bool')
        return { ...plain, kind: 'number', item: { ...DOUBLE, parts: ITEMS[dtype].parts } };
      const { low, high } = WHOLE_RANGES[wholeRangeOf(node)];
      return { ...plain, kind: 'number', item: ITEMS.int64, bounds: { low, high, exact: 64 } };
    }
    const site = operand.kind === 'computed' ? operand.site : operand.reach.site;
    const array = { ...plain, kind: 'array' as const, item: site.item, unsigned: site.dtype === 'uint64' };
    const withAxes = (rank: number): OperandType => ({ ...array, rank, outside: times(rank, () => 'error') });
    if (operand.kind === 'accumulated') return withAxes(operand.kept || 1);
    if (operand.kind !== 'computed') {
      const alongRows =
        operand.kind === 'written' ||
        operand.reach.access.some(({ terms }) => terms.some(({ axis }) => axis === this.here.length - 1));
      return { ...withAxes(this.here.length), alongRows };
    }
    const rank = nodes[site.number].shape.length;
    const route = {
      checks: times(rank, () => 'none' as const),
      byPosition: [],
      unitStride: false,
      across: operand.across,
    };
    return { ...withAxes(rank), computedReads: true, route };
  }

  /** Writes the body. Gives what lowers it, which is wasted on a plan that has to be made again. */
  writeKernel(): () => Kernel {
    const { body } = this.bodyOf(this.stage);
    const { operands, writing } = this;
    const names = operands.map((_, slot) => `a${slot}`);
    for (const { name } of body.names) {
      const place = writing.slots.byName.get(name);
      if (place === undefined) continue;
      names.push(name);
      operands.push({ kind: 'slot', place });
    }
    return () => {
      const signature: Signature = {
        slots: names.map((name, slot) => [name, slot]),
        operands: operands.map((operand, slot) => this.typeOf(operand, names[slot])),
        rank: this.here.length,
        single: !this.isDouble,
        indexBound: writing.indexBound,
        guarded: false,
      };
      return this.kernelOf(elementFor(body, signature));
    };
  }

  private kernelOf(element: LoopElement): Kernel {
    const { operands, writing } = this;
    const computed = operands.filter((operand) => operand.kind === 'computed');
    const placeOf = (slot: number): number => computed.indexOf(operands[slot] as (typeof computed)[0]);
    const argumentOf = ({ use }: KernelArgument): Argument => {
      if (use.kind === 'settings' || use.kind === 'fault') return { kind: use.kind };
      if (use.kind === 'origin' || use.kind === 'owners') return { kind: use.kind, computed: placeOf(use.slot) };
      if (use.kind === 'pitch') return { kind: 'pitch', computed: placeOf(use.slot), axis: use.axis };
      const { kind, reach } = operands[(use as { slot: number }).slot] as Extract<Operand, { reach: Reach }>;
      return { kind: kind === 'read' ? kind : 'written', reach };
    };
    const settingOf = ({ setting }: LoopElement['settings'][0]): Setting => {
      if (setting.kind === 'extent') return { kind: 'extent', from: placeOf(setting.slot), axis: setting.axis };
      if (setting.kind === 'scale' || setting.kind === 'shift')
        return { kind: setting.kind, from: placeOf(setting.slot), axis: 0 };
      const { slot, part } = setting as Extract<typeof setting, { kind: 'number' }>;
      const operand = operands[slot] as Extract<Operand, { kind: 'scalar' | 'slot' }>;
      if (operand.kind === 'slot') return { kind: 'slot', from: operand.place, axis: 0 };
      const { dtype } = writing.nodes[operand.number];
      const kinds =
        isInteger(dtype) && dtype !== 'bool' ? (['high', 'low'] as const) : (['real', 'imaginary'] as const);
      return { kind: kinds[part], from: operand.number, axis: 0 };
    };
    const args = element.args.map(argumentOf);
    const summed = this.outputs.filter(({ operation, access }) => operation && access.length > 0);
    return {
      element,
      args,
      settings: element.settings.map(settingOf),
      computed,
      usesIndices: this.usesIndices,
      undivided: this.here.map((_, axis) =>
        summed.some(({ access }) => !access.some(({ terms }) => terms[0].axis === axis)),
      ),
      totals: totalsAmong(args),
      weight: weightOf(element.instructions),
      keepsAxes: summed.length > 0,
      programs: [],
    };
  }
}
