// Says in words how an expression would be evaluated.
import { formatBytes, formatShape } from '../../src/support/format.js';
import { isComplex } from '../layout/dtypes.js';
import { notesOfLoop } from '../loops/forall/loop.js';
import { currentWorld } from '../moves/current-world.js';
import { Storage } from '../moves/storage.js';
import { viewOf, type View } from '../moves/view.js';
import { deviceFor, usesOf } from './evaluate.js';
import { planOf, type Step } from './plan.js';
import { operandsOf } from './run.js';
import { survey, type Root } from './survey.js';
import type { Location } from './tasks.js';

export function explanationOfRoots(roots: readonly Root[]): string {
  const graph = survey(roots);
  const team = graph.team ?? currentWorld('explain');
  const device = deviceFor('explain', usesOf(graph, roots));
  const { steps, resultBytes, peakBytes } = planOf(graph, roots, team, device);
  const standIns = new Map<Location, unknown>();

  function viewFor(location: Location): View {
    const node = location.kind === 'given' ? graph.nodes[location.number] : undefined;
    if (node?.kind === 'array') return node.view;
    if (!standIns.has(location))
      standIns.set(
        location,
        location.kind === 'total'
          ? isComplex(location.dtype)
            ? [0, 0]
            : 0.5
          : viewOf(Storage.temporary(team, location.layout, device.allocate(0))),
      );
    return standIns.get(location) as View;
  }

  function linesOf(step: Step): string[] {
    if (step.kind === 'pass') {
      const [before, after] = [step.before, step.after].map((loop) =>
        loop ? linesOf(loop).map((line, i) => (i ? line : `on each band of ${step.rows} rows, ${line}`)) : [],
      );
      return [`${step.name}, to ${step.pass.output.toString()}`, ...before, ...step.pass.describe(), ...after];
    }
    const notes = notesOfLoop(step.body.parsed, operandsOf(step.body, graph.nodes, viewFor), step.options);
    const travelling = [...new Set(notes)].filter((note) => !note.startsWith('local'));
    return [
      `one loop over ${formatShape(step.options.on?.shape ?? [])}, for ${step.name}`,
      ...(travelling.length ? travelling : ['no elements travel']),
    ];
  }

  return [
    ...steps.map((step, i) => `${i + 1}. ${linesOf(step).join('\n   ')}`),
    `At its peak a rank holds ${formatBytes(peakBytes)} of temporaries and ${formatBytes(resultBytes)} of results.`,
  ].join('\n');
}
