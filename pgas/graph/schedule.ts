// Orders the tasks, and joins those that one loop can do: they have the same indices, and read each other's results only
// at those. What such a loop alone reads never reaches memory.
import { sum } from '../../src/support/lists.js';
import { familyOf, MAX_LOOP_WEIGHT, type Home, type Task } from './tasks.js';

const MAX_TASKS_A_LOOP = 24;

export interface Stage {
  tasks: Task[];
  /** The homes that no other stage reads. */
  inner: Set<Home>;
  /** The temporaries that nothing needs after it. */
  spent: Home[];
}

function groupBy(tasks: Task[], homesOf: (task: Task) => Iterable<Home>): Map<Home, Task[]> {
  const groups = new Map<Home, Task[]>();
  for (const task of tasks)
    for (const home of homesOf(task)) (groups.get(home) ?? (groups.set(home, []).get(home) as Task[])).push(task);
  return groups;
}

const reducedAxes = ({ role, vertex: { node }, home }: Task): string | undefined =>
  role === 'reduce' && node.kind === 'reduce' && home.kind !== 'total' ? node.axes.join() : undefined;

const isFinal = ({ role, home }: Task): boolean => role === 'store' && home.kind === 'target';

export function schedule(tasks: Task[], results: Home[]): Stage[] {
  const [writers, readers] = [groupBy(tasks, ({ home }) => [home]), groupBy(tasks, ({ reads }) => reads.keys())];
  const stageOf = new Map<Task, Task[]>();
  const loops: Task[][] = [];

  function fits(task: Task, loop: Task[]): boolean {
    const [first] = loop;
    if (
      [first, task].some(({ role, part }) => role === 'pass' || part) ||
      first.domain.ownership !== task.domain.ownership
    )
      return false;
    const axes = reducedAxes(task);
    const agrees = (other: Task): boolean =>
      (axes === undefined || (reducedAxes(other) ?? axes) === axes) &&
      !(isFinal(other) && isFinal(task) && familyOf(other.home) === familyOf(task.home));
    const isReady = ([home, inPlace]: [Home, boolean]): boolean =>
      (writers.get(home) ?? []).every(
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
      const shared = [member.home, ...[...member.reads].flatMap(([home, inPlace]) => (inPlace ? home : []))];
      for (const task of shared.flatMap((home) => readers.get(home) ?? []))
        if (!stageOf.has(task) && !isFinal(task) && fits(task, loop)) add(task, loop);
    }
  }

  const finals = tasks.filter(isFinal);
  for (const task of tasks) {
    if (stageOf.has(task)) continue;
    // The stores into targets stay together if they can, so the first joins an earlier loop only if all do.
    const group =
      task === finals[0] &&
      finals.every((one, i) => i === 0 || (!one.part && one.domain.ownership === task.domain.ownership))
        ? finals
        : [task];
    const last = loops.at(-1);
    const hasRoom = last && sum([...last, ...group].map(({ weight }) => weight)) <= MAX_LOOP_WEIGHT;
    const loop = last && hasRoom && group.every((one) => fits(one, last)) ? last : loops[loops.push([]) - 1];
    add(task, loop);
    if (isFinal(task))
      for (const other of group.slice(1))
        if (loop.every((one) => familyOf(one.home) !== familyOf(other.home))) add(other, loop);
        else break;
    pullAhead(loop);
  }

  const stages = loops.map((members): Stage => ({ tasks: members, inner: new Set(), spent: [] }));
  const places = new Map(loops.map((loop, place) => [loop, place]));
  for (const [home, [writer, ...others]] of writers) {
    if (home.kind !== 'new' || results.includes(home)) continue;
    const last = [writer, ...others, ...(readers.get(home) ?? [])].reduce(
      (latest, task) => Math.max(latest, places.get(stageOf.get(task) as Task[]) as number),
      0,
    );
    if (writer.role === 'store' && !writer.part && stageOf.get(writer) === loops[last]) stages[last].inner.add(home);
    else stages[last].spent.push(home);
  }
  return stages;
}
