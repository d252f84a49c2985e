// The entry point of a compute thread.
import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import { collectGarbage } from '../memory/pressure.js';
import { type Child, type Dispatch, type Task, work } from './threads.js';

const children: Child[] = [];

async function help(dispatch: Dispatch): Promise<void> {
  for (const { thread, port } of children) if (thread < dispatch.units) port.postMessage(dispatch);
  const tasks = (await import(dispatch.url)) as Record<string, Task<unknown>>;
  work(dispatch, () => tasks[dispatch.name].prepare(dispatch.params));
}

function hear(message: Dispatch | Child | 'collect'): void {
  if (message === 'collect') collectGarbage();
  else if ('port' in message) children.push(message);
  else void help(message);
}

for (const port of [parentPort, workerData as MessagePort | undefined]) port?.on('message', hear);
