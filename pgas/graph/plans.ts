// Finds the plan of an evaluation among those that its team has made.
import { BINDING_LIMIT } from '../../src/abi/plans.js';
import type { Communicator } from '../../src/comm/communicator.js';
import type { Device } from '../../src/device/device.js';
import { HOST } from '../../src/device/devices.js';
import { Cache } from '../../src/support/cache.js';
import { Hasher, hashText, mixHashes } from '../../src/support/hash.js';
import type { Layout } from '../layout/layout.js';
import { pickAlong } from '../layout/place.js';
import type { View } from '../moves/view.js';
import { NativePlans } from './direct/native.js';
import { directPlanOf } from './direct/plan.js';
import type { DirectPlan } from './direct/types.js';
import { type Plan, planOf } from './exact/plan.js';
import { findOwners, verticesOf } from './fusion.js';
import { defaultLayout } from './owners.js';
import { hashOfExtents, type Root, SIZE_CLASS, spreadTraitsOf, survey, type Survey } from './survey.js';

const MAX_EXACT_PLANS = 256;
/** Past this many entries, a table of what is quick to make again starts anew. */
const MAX_ENTRIES = 4096;

/** A map from the two halves of a hash. */
export class HashTable<T> {
  private readonly entries = new Map<number, { low: number; value: T }>();

  get({ high, low }: Hasher): T | undefined {
    const entry = this.entries.get(high);
    return entry?.low === low ? entry.value : undefined;
  }

  get isFull(): boolean {
    return this.entries.size === MAX_ENTRIES;
  }

  set(high: number, low: number, value: T): T {
    if (this.isFull) this.entries.clear();
    this.entries.set(high, { low, value });
    return value;
  }
}

/** Whether each rank owns the same indices of both views. */
export function haveSameOwners(a: View, b: View): boolean {
  const { layout } = a.storage;
  const positionIn = ({ place }: View, axis: number): number => place.picks.findIndex((pick) => pick.axis === axis);
  return (
    layout.ownership === b.storage.layout.ownership &&
    layout.pieces.spreadAxes.every((axis) => {
      const [one, other] = [a, b].map(({ place }) => pickAlong(place, axis));
      return one.start === other.start && one.step === other.step && positionIn(a, axis) === positionIn(b, axis);
    })
  );
}

function guardsHold({ guards }: DirectPlan, slots: readonly number[]): boolean {
  for (let i = 0; i < guards.length; i++) if (slots[guards[i][0]] !== slots[guards[i][1]]) return false;
  return true;
}

const key = new Hasher();
const ONE_CLASS = [0];

export class Plans {
  /** The variants for a structure differ in their guards. It has none if it needs an exact plan. */
  private readonly direct = new HashTable<DirectPlan[]>();
  private readonly layouts = new HashTable<(Layout | undefined)[]>();
  private readonly exact = new Cache<Plan, number>(MAX_EXACT_PLANS);
  /** The layouts again, by the executor's keys. */
  private readonly recordedLayouts = new Map<number, (Layout | undefined)[]>();
  readonly native: NativePlans | undefined;
  readonly failures: number;
  /** The values of the slots of the plan that `directFor` gave last, and all variants for its key. */
  slots: number[] = [];
  variants: DirectPlan[] = [];

  constructor(readonly team: Communicator) {
    this.native = NativePlans.of(team);
    this.failures = team.failures;
  }

  /** `layoutsOfResults` for the roots that were last recorded. Nothing, if they need an exact plan or are too large for the executor. */
  layoutsOfRecorded(roots: readonly Root[]): (Layout | undefined)[] | undefined {
    const { recordedLayouts } = this;
    const extents = this.native?.keyOfExtents();
    if (extents === undefined) return undefined;
    const known = recordedLayouts.get(extents);
    if (known) return known;
    const layouts = this.layoutsOfResults(survey(roots), roots);
    if (recordedLayouts.size === MAX_ENTRIES) recordedLayouts.clear();
    recordedLayouts.set(extents, layouts);
    return layouts;
  }

  /** Whether the graph has nothing that rules out a direct plan. */
  mayBeDirect({ passClass }: Survey, device: Device): boolean {
    const { size } = this.team;
    return (
      device === HOST &&
      size <= BINDING_LIMIT.ranks &&
      passClass <= (size === 1 ? SIZE_CLASS.cached : SIZE_CLASS.replicated)
    );
  }

  /** Of each root that gets a new array. These three must follow the graph's survey at once. */
  layoutsOfResults(graph: Survey, roots: readonly Root[]): (Layout | undefined)[] {
    const hash = hashOfExtents(graph, roots, false);
    const known = this.layouts.get(hash);
    if (known) return known;
    const { high, low } = hash;
    const all = verticesOf(graph, roots, true);
    findOwners(all, roots, this.team, HOST);
    const layouts = all.ends.map(({ owners, node }, root) =>
      needsNewArray(roots[root]) ? (owners?.with(node.dtype) ?? defaultLayout(this.team, node)) : undefined,
    );
    return this.layouts.set(high, low, layouts);
  }

  directFor(graph: Survey, roots: readonly Root[], outputs: readonly (View | undefined)[]): DirectPlan | undefined {
    const { team } = this;
    let ownerClasses = ONE_CLASS;
    this.variants = [];
    key.reset(graph.keyHigh, graph.keyLow);
    if (team.size > 1) {
      if (outputs.length > 1)
        ownerClasses = outputs.map((view) =>
          outputs.findIndex((other) => view && other && haveSameOwners(view, other)),
        );
      for (let root = 0; root < outputs.length; root++) {
        const view = outputs[root];
        if (view && !view.storage.layout.pieces.areBoxes) return undefined;
        if (view) key.add(spreadTraitsOf(view) + 2 ** 10 * ownerClasses[root]);
      }
    }
    const { high, low } = key;
    const variants = this.direct.get(key);
    this.variants = variants ?? [];
    if (variants?.length === 0) return undefined;
    for (let i = 0; variants && i < variants.length; i++) {
      this.slots = variants[i].slots.valuesFor(graph.nodes);
      if (guardsHold(variants[i], this.slots)) return variants[i];
    }
    const plan = directPlanOf(graph, { team, roots, outputs, ownerClasses });
    if (this.direct.isFull) this.native?.forget();
    this.variants = this.direct.set(high, low, plan ? [...(variants ?? []), plan] : []);
    if (!plan) return undefined;
    team.runtime.stats.plansBuilt++;
    this.slots = plan.slots.valuesFor(graph.nodes);
    return plan;
  }

  exactFor(graph: Survey, roots: readonly Root[], device: Device): Plan {
    const { team } = this;
    const make = (): Plan => (team.runtime.stats.plansBuilt++, planOf(survey(roots), roots, team, device));
    return this.exact.get(mixHashes(hashOfExtents(graph, roots, true).value, hashText(device.name)), make);
  }
}

export const needsNewArray = ({ node, target, isArray }: Root): boolean =>
  !target && (node.shape.length > 0 || !!isArray);

const plansByTeam = new WeakMap<Communicator, Plans>();
let last: Plans | undefined;

/**
 * A plan follows the sizes that it was first made for, so all ranks must have made the same. They may not have after a
 * collective that failed, and then start anew.
 */
export function plansOf(team: Communicator): Plans {
  if (last?.team !== team) last = plansByTeam.get(team);
  if (last?.failures !== team.failures) plansByTeam.set(team, (last = new Plans(team)));
  return last;
}
