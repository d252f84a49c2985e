// A module that publishes, for launched and served clusters.
import { file } from './processes.js';

export const watchedModule = (more = '') =>
  file(
    'watched.js',
    `import * as np from 'panarray/numpy';
     export const publishRamp = (world, name, shape, dtype = 'float64') =>
       world.publish(name, np.astype(np.reshape(np.arange(shape.reduce((a, b) => a * b, 1)), shape), dtype));
     /** Every element of a version is that version's number. */
     export async function count(world, versions, length = 1000) {
       const u = world.array('float64', [length]);
       for (let version = 1; version <= versions; version++) {
         await u.assign(version);
         await world.publish('u', u);
         world.progress(version, versions);
       }
       return { versions, u };
     }
     export async function diffuse(world) {
       const [u, v] = [1, 2].map((value) => world.array('float64', [600, 600]).fill(value));
       for (;;) await v.slice([1, -1]).assign(u.slice([2, null]).plus(u.slice([0, -2])));
     }
     export function spin(world) { for (;;) world.signal.throwIfAborted(); }
     export function stubborn(_, seconds) { for (const end = Date.now() + 1000 * seconds; Date.now() < end; ); return 'done'; }
     export const total = (_, a) => a.sum();
     export const totalOf = async (world, name) => (await world.find(name))?.sum();
     export const echo = (_, value) => value;
     export function fail() { throw new RangeError('<b>too far</b>'); }
     export function neglect(world) { if (world.rank === world.size - 1) Promise.reject(new TypeError('forgotten')); return new Promise((resolve) => setTimeout(resolve, 60_000)); }
     ${more}`,
  );
