// Runs a plan, as the body of its collective.
import type { Call } from '../../../src/comm/call.js';
import type { Communicator } from '../../../src/comm/communicator.js';
import { copyBytes, readable } from '../../../src/device/access.js';
import type { Device } from '../../../src/device/device.js';
import type { Segment } from '../../../src/memory/segment.js';
import { dataOf, isInteger, type Value, valueAt } from '../../layout/dtypes.js';
import { reshapePlace } from '../../layout/reshaping.js';
import { fillPart } from '../../loops/elements.js';
import { prepareLoop } from '../../loops/forall/loop.js';
import type { Band, Driver } from '../../loops/forall/run.js';
import { allocateAmong, capacityBytes, Storage } from '../../moves/storage.js';
import { operand, operandOf, type View, viewOf } from '../../moves/view.js';
import type { Node, NodeOf } from '../node.js';
import type { LoopBody } from './bodies.js';
import type { LoopStep, PassStep, Plan } from './plan.js';
import type { Location } from './tasks.js';

/** As `forall` takes it. */
function operandOfScalar({ value, dtype }: NodeOf<'scalar'>): unknown {
  if (Array.isArray(value)) return value;
  return isInteger(dtype) && dtype !== 'bool' ? BigInt(value) : Number(value);
}

export function operandsOf(
  { bindings }: LoopBody,
  nodes: Node[],
  viewFor: (location: Location) => View,
): Record<string, unknown> {
  const operands: Record<string, unknown> = {};
  for (const [name, binding] of bindings) {
    if ('scalar' in binding) operands[name] = operandOfScalar(nodes[binding.scalar] as NodeOf<'scalar'>);
    else if ('total' in binding) operands[name] = binding.start;
    else {
      const view = viewFor(binding.location);
      const place = binding.asVector ? reshapePlace(view.storage.layout, [1]) : binding.part;
      operands[name] = place ? viewOf(view.storage, place) : view;
    }
  }
  return operands;
}

export class Run {
  /** Views, and the values of totals. */
  private readonly found = new Map<Location, unknown>();
  private readonly segments = new Map<Location, Segment>();

  /** `outputs` has the target or the new array of each root that has one. */
  constructor(
    private readonly call: Call,
    private readonly team: Communicator,
    private readonly device: Device,
    private readonly nodes: Node[],
    private readonly outputs: (View | undefined)[],
  ) {}

  private allocate(location: Exclude<Location, { kind: 'total' }>): View {
    const segment = allocateAmong(this.team, capacityBytes(location.layout), this.device, false);
    const view = viewOf(Storage.temporary(this.team, location.layout, segment));
    this.segments.set(location, segment);
    this.found.set(location, view);
    return view;
  }

  private viewOf(location: Location): View {
    if (location.kind === 'target' || (location.kind === 'new' && location.root !== undefined))
      return this.outputs[location.root as number] as View;
    const node = location.kind === 'given' ? this.nodes[location.number] : undefined;
    if (node?.kind === 'array') return node.view;
    if (node?.kind === 'constant' && location.kind === 'given' && !this.found.has(location))
      copyBytes(this.allocate(location).storage.memory, 0, node.data, 0, node.data.byteLength);
    return this.found.get(location) as View;
  }

  private async loop({ body, options, starts }: LoopStep, driver?: Driver): Promise<void> {
    for (const [location, start] of starts) {
      const { layout, memory } = this.viewOf(location).storage;
      fillPart(layout, memory, start);
    }
    const operands = operandsOf(body, this.nodes, (location) => this.viewOf(location));
    const totals = await prepareLoop(body.parsed, operands, options).run(this.call, driver);
    for (const [name, binding] of body.bindings) if ('total' in binding) this.found.set(binding.total, totals[name]);
  }

  private pass({ pass, output, inputs, spent, before, after, rows = Infinity }: PassStep): Promise<unknown> {
    const [result, ...sources] = [output, ...inputs].map((location) => this.viewOf(location));
    // An input may lie under the shape that it had before a reshape.
    const operands = sources.map(({ storage }, i) => operand(pass.inputs[i], storage.memory));
    const areSpent = inputs.map(
      (location) => spent.includes(location) && inputs.indexOf(location) === inputs.lastIndexOf(location),
    );
    const within = (
      step: LoopStep | undefined,
      passing: View,
      drive: (band?: Band) => Promise<unknown>,
    ): Promise<unknown> => (step ? this.loop(step, { passing, drive }) : drive());
    return within(before, sources[0], (feed) =>
      within(after, result, async (drain) =>
        pass.run(this.call, operandOf(result), operands, areSpent, { rows, before: feed, after: drain }),
      ),
    );
  }

  /** Resolves with the value of each root that has no axes. */
  async all({ steps, results }: Plan): Promise<(Value | undefined)[]> {
    for (const step of steps) {
      for (const location of step.made) this.allocate(location as Extract<Location, { kind: 'new' }>);
      if (step.kind === 'loop') await this.loop(step);
      else await this.pass(step);
      for (const location of step.spent) this.segments.get(location)?.release();
    }
    const values = results.map((location) => {
      if (!location || location.kind === 'total') return location && (this.found.get(location) as Value);
      const { dtype, storage } = this.viewOf(location);
      return location.kind === 'new' && location.root !== undefined
        ? undefined
        : valueAt(dtype, dataOf(dtype, 1, readable(storage.memory, 0, storage.layout.itemBytes)), 0);
    });
    for (const segment of this.segments.values()) segment.release();
    return values;
  }
}
