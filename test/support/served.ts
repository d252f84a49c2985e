// A module for launched and served clusters, and a server of it.
import { onTestFinished } from 'vitest';
import { CLI, file, start } from './processes.js';

export const SECRET = 'sixteen or more letters';

export const servedModule = () =>
  file(
    'served.js',
    `import { once } from 'node:events';
     import { readdirSync } from 'node:fs';
     import { setTimeout as sleep } from 'node:timers/promises';
     const log = [];
     export const note = async (_, name, milliseconds = 0) => (await sleep(milliseconds), log.push(name), [...log]);
     export const echo = (_, value) => value;
     export const ramp = (world, rows, dist = ['block', '*']) => world.template([rows, 301], dist).array('float64').fill((i, j) => 301 * i + j);
     export const total = (_, a) => a.sum();
     export const pids = (world) => world.allgather(process.pid);
     export const hosts = (world) => world.hosts;
     export const variable = (world, name) => world.allgather(process.env[name]);
     export const descriptors = () => readdirSync('/proc/self/fd').length;
     export const spin = () => { for (;;); };
     export const never = () => new Promise(() => {});
     export const address = () => ({ inner: new URL('file:///a') });
     export function fail() {
       const cause = Object.assign(new RangeError('inner'), { limit: 3n });
       throw Object.assign(new AggregateError([new TypeError('one')], 'outer', { cause }), { status: 418, call() {} });
     }
     export async function straggle(world) {
       world.progress(world.rank + 1, 4);
       while (world.rank === 1) world.signal.throwIfAborted();
       await world.barrier();
     }
     export async function runaway(world, how) {
       const { signal } = world;
       const a = world.array('float64', [100]).fill(1);
       try {
         while (how === 'collectives') await world.allreduce(await a.sum(), 'max');
         while (how === 'short') await world.barrier();
         while (how === 'computing') signal.throwIfAborted();
         if (how === 'listening') await once(signal, 'abort');
         if (how === 'receiving') await (world.rank ? world.recv(0) : sleep(1e6, 0, { signal }));
         await world.barrier();
       } catch (error) {
         if (how === 'collectives' || how === 'short') log.push(...(await world.allgather(error.name + ' ' + signal.aborted)));
         throw error;
       }
     }`,
  );

/** Starts `panarray serve` on a free port, until the test ends. */
export async function serving(args: string[], { before = [], env = {}, module = servedModule() } = {}) {
  const listen = args.includes('--listen') ? [] : ['--listen', '0'];
  const server = start([...before, ...CLI, 'serve', module, ...listen, ...args], {
    env: { PANARRAY_SECRET: SECRET, ...env },
  });
  onTestFinished(() => void server.child.kill('SIGTERM'));
  const [[, address]] = await server.lines(/serves? on (\S+)/);
  return { ...server, address };
}
