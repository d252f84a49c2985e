// Orders the tasks, and joins those that one loop can do: they have the same indices, and read each other's results only
// at those. What such a loop alone reads never reaches memory.
import { sum } from '../../src/support/lists.js';
import { type Location, MAX_LOOP_WEIGHT, type Task } from './tasks.js';

const MAX_TASKS_A_LOOP = 24;

export interface Stage<T extends Task = Task> {
  tasks: T[];
  /** The locations that no other stage reads. */
  inner: Set<T['location']>;
  /** The temporaries that nothing needs after it. */
  spent: T['location'][];
}

function groupBy(tasks: Task[], locationsOf: (task: Task) => Iterable<Location>): Map<Location, Task[]> {
  const groups = new Map<Location, Task[]>();
  for (const task of tasks)
    for (const location of locationsOf(task))
      (groups.get(location) ?? (groups.set(location, []).get(location) as Task[])).push(task);
  return groups;
}

const reducedAxes = ({ role, vertex: { node }, location }: Task): string | undefined =>
  role === 'reduce' && node.kind === 'reduce' && location.kind !== 'total' ? node.axes.join() : undefined;

const isFinal = ({ role, location }: Task): boolean => role === 'store' && location.kind === 'target';

export function schedule<T extends Task>(given: T[], results: Location[]): Stage<T>[] {
  const tasks: Task[] = given;
  const writers = groupBy(tasks, ({ location }) => [location]);
  const readers = groupBy(tasks, ({ reads }) => reads.keys());
  const stageOf = new Map<Task, Task[]>();
  const loops: Task[][] = [];

  function fits(task: Task, loop: Task[]): boolean {
    const [first] = loop;
    if ([first, task].some(({ role, part }) => role === 'pass' || part) || first.domainKey !== task.domainKey)
      return false;
    const axes = reducedAxes(task);
    const agrees = (other: Task): boolean =>
      (axes === undefined || (reducedAxes(other) ?? axes) === axes) &&
      !(isFinal(other) && isFinal(task) && other.location.family === task.location.family);
    const isReady = ([location, inPlace]: [Location, boolean]): boolean =>
      (writers.get(location) ?? []).every(
        (writer) => stageOf.has(writer) && (stageOf.get(writer) !== loop || (inPlace && writer.role === 'store')),
      );
    return (
      loop.length < MAX_TASKS_A_LOOP &&
      sum([task, ...loop].map(({ weight }) => weight)) <= MAX_LOOP_WEIGHT &&
      loop.every(agrees) &&
      [...task.reads].every(isReady)
    );
  }

  function add(task: Task, loop: Task[]): void {
    loop.push(task);
    stageOf.set(task, loop);
  }

  /** Later tasks that read the same large operands run now, while those are in the cache. */
  function pullAhead(loop: Task[]): void {
    for (const member of loop) {
      const shared = [
        member.location,
        ...[...member.reads].flatMap(([location, inPlace]) => (inPlace ? location : [])),
      ];
      for (const task of shared.flatMap((location) => readers.get(location) ?? []))
        if (!stageOf.has(task) && !isFinal(task) && fits(task, loop)) add(task, loop);
    }
  }

  const finals = tasks.filter(isFinal);
  for (const task of tasks) {
    if (stageOf.has(task)) continue;
    // The stores into targets stay together if they can, so the first joins an earlier loop only if all do.
    const group =
      task === finals[0] && finals.every((one, i) => i === 0 || (!one.part && one.domainKey === task.domainKey))
        ? finals
        : [task];
    const last = loops.at(-1);
    const hasRoom = last && sum([...last, ...group].map(({ weight }) => weight)) <= MAX_LOOP_WEIGHT;
    const loop = last && hasRoom && group.every((one) => fits(one, last)) ? last : [];
    if (loop !== last) loops.push(loop);
    add(task, loop);
    if (isFinal(task))
      for (const other of group.slice(1))
        if (loop.every((one) => one.location.family !== other.location.family)) add(other, loop);
        else break;
    pullAhead(loop);
  }

  const stages = loops.map((members): Stage => ({ tasks: members, inner: new Set(), spent: [] }));
  const places = new Map(loops.map((loop, place) => [loop, place]));
  for (const [location, [writer, ...others]] of writers) {
    if (location.kind !== 'new' || results.includes(location)) continue;
    const last = [writer, ...others, ...(readers.get(location) ?? [])].reduce(
      (latest, task) => Math.max(latest, places.get(stageOf.get(task) as Task[]) as number),
      0,
    );
    if (writer.role === 'store' && !writer.part && stageOf.get(writer) === loops[last])
      stages[last].inner.add(location);
    else stages[last].spent.push(location);
  }
  return stages as Stage<T>[];
}
