// Says in words what an exact plan does.
import type { Communicator } from '../../../src/comm/communicator.js';
import type { Device } from '../../../src/device/device.js';
import { formatShape } from '../../../src/support/format.js';
import { isComplex } from '../../layout/dtypes.js';
import { travelOfLoop } from '../../loops/forall/loop.js';
import { Storage } from '../../moves/storage.js';
import { type View, viewOf } from '../../moves/view.js';
import type { Node } from '../node.js';
import type { Description } from '../tasks.js';
import type { Plan, Step } from './plan.js';
import { operandsOf } from './run.js';
import type { Location } from './tasks.js';

export function describeExact(plan: Plan, nodes: Node[], team: Communicator, device: Device): Description {
  const standIns = new Map<Location, View>();
  function viewFor(location: Location): View {
    const node = location.kind === 'given' ? nodes[location.number] : undefined;
    if (node?.kind === 'array') return node.view;
    if (!standIns.has(location) && location.kind !== 'total')
      standIns.set(location, viewOf(Storage.temporary(team, location.layout, device.allocate(0))));
    if (location.kind === 'total') return (isComplex(location.dtype) ? [0, 0] : 0.5) as unknown as View;
    return standIns.get(location) as View;
  }
  function linesOf(step: Step): string[] {
    if (step.kind === 'pass') {
      const [before, after] = [step.before, step.after].map((loop) =>
        loop ? linesOf(loop).map((line, i) => (i ? line : `on each band of ${step.rows} rows, ${line}`)) : [],
      );
      return [`${step.name}, to ${step.pass.output.toString()}`, ...before, ...step.pass.describe(), ...after];
    }
    const travelling = new Set(travelOfLoop(step.body.parsed, operandsOf(step.body, nodes, viewFor), step.options));
    return [
      `one loop over ${formatShape(step.options.on?.shape ?? [])}, for ${step.name}`,
      ...(travelling.size ? travelling : ['no elements travel']),
    ];
  }
  return { ...plan, steps: plan.steps.map(linesOf) };
}
