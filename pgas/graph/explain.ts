// Says in words how an expression would be evaluated.
import { formatBytes } from '../../src/support/format.js';
import { currentWorld } from '../moves/current-world.js';
import { Storage } from '../moves/storage.js';
import { viewOf } from '../moves/view.js';
import { describeDirect } from './direct/describe.js';
import { deviceFor } from './evaluate.js';
import { describeExact } from './exact/describe.js';
import { Plans } from './plans.js';
import { type Root, survey } from './survey.js';
import type { Description } from './tasks.js';

function descriptionOf(roots: readonly Root[]): Description {
  const graph = survey(roots);
  const team = graph.team ?? currentWorld('explain');
  const device = deviceFor('explain', graph);
  // One rank may ask alone, so the team's own plans stay as they are.
  const plans = new Plans(team);
  if (plans.mayBeDirect(graph, device)) {
    const outputs = plans
      .layoutsOfResults(graph, roots)
      .map((layout) => layout && viewOf(Storage.temporary(team, layout, device.allocate(0))));
    const plan = plans.directFor(graph, roots, outputs);
    if (plan) return describeDirect(plan, plans.slots, graph.nodes, { team, outputs });
  }
  return describeExact(plans.exactFor(graph, roots, device), graph.nodes, team, device);
}

export function explanationOfRoots(roots: readonly Root[]): string {
  const { steps, peakBytes, resultBytes } = descriptionOf(roots);
  return [
    ...steps.map((lines, i) => `${i + 1}. ${lines.join('\n   ')}`),
    `At its peak a rank holds ${formatBytes(peakBytes)} of temporaries and ${formatBytes(resultBytes)} of results.`,
  ].join('\n');
}
