// Single kernels on data in the cache, by benny. It is for work on the generator: there is no peer.
import benny from 'benny';
import { emitButterflies } from '../build/js/src/device/cpu/fft/butterflies.js';
import { currentBackend } from '../build/js/src/device/cpu/current-backend.js';
import { engine } from '../build/js/src/device/cpu/engine.js';
import { Program } from '../build/js/src/device/cpu/program.js';

export function benchKernels(): Promise<unknown> {
  const [from, to] = [0, 1].map(() => new Float64Array(2 * 32 * 32));
  const dims = [
    { count: 32, src: 16, dst: 512 },
    { count: 32, src: 512, dst: 16 },
  ];
  const passes = [
    [2, 2, 2, 2, 2, 2],
    [3, 3, 3, 3],
    [4, 4, 4],
    [5, 5, 5],
    [8, 8],
  ].map((radices) => {
    const [program, bundle] = [new Program('f64'), engine().block(2 ** 14)];
    program.call('clear', bundle, bundle.byteLength / engine().vectorBytes);
    emitButterflies(program, program.keep(bundle), radices);
    return benny.add(`radices ${radices.join('·')}`, () => program.run(0, 0, 0), { maxTime: 0.5 });
  });
  const transposing = benny.add(
    'transpose 32×32',
    () => currentBackend().copy(to, from, { src: 0, dst: 0, dims }, 16),
    {
      maxTime: 0.5,
    },
  );
  return benny.suite('kernels', ...passes, transposing, benny.cycle());
}
