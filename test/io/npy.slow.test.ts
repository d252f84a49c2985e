import { readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadNpy } from 'panarray';
import { PNG } from 'pngjs';
import { expect, test } from 'vitest';
import { plain } from '../support/npy.js';
import { CLI, describeWith, file, folder, NUMPY, output, panarray, python } from '../support/processes.js';
import { onRanks } from '../support/ranks.js';

test('a file over 4 GiB', async () => {
  const [count, where] = [2 ** 29 + 3, folder()];
  const path = file('big.npy', plain("'<f8'", `(${count},)`), where);
  truncateSync(path, 128 + 8 * (count - 1));
  writeFileSync(path, Float64Array.of(42), { flag: 'a' });
  const [result] = await onRanks(
    2,
    async (world, path) => {
      const a = await loadNpy(world, path);
      return a.maxLocation().finally(() => a.free());
    },
    path,
  );
  expect(result).toEqual({ value: 42, index: [count - 1] });
});

describeWith(NUMPY, 'beside NumPy', () => {
  test('panarray fft transforms a file, plots it, and never overwrites its input', async () => {
    const cwd = folder();
    await python(
      `np.save('in.npy', (np.random.default_rng(1).random((12, 10, 3)) * 99).astype('i2')); np.save('line.npy', np.sin(np.arange(999.)))`,
      cwd,
    );
    const fft = (...args) => output([...CLI, 'fft', '-n', '3', ...args], { cwd });
    await fft('in.npy', 'half.npy', '--real', '--axes', '0,1', '--plot', 'half.png');
    await fft('half.npy', 'back.npy', '--real', '--inverse', '--axes', '0,1');
    await fft('line.npy', 'full.npy', '--plot', 'full.png');
    const check = `x = np.load('in.npy'); close = lambda name, a: np.abs(np.load(name) - a).max() < 1e-11
print(close('half.npy', np.fft.rfftn(x, axes=(0, 1))), close('back.npy', x), close('full.npy', np.fft.fft(np.load('line.npy'))))`;
    expect(await python(check, cwd)).toBe('True True True\n');
    for (const name of ['half.png', 'full.png'])
      expect(new Set(PNG.sync.read(readFileSync(join(cwd, name))).data).size).toBeGreaterThan(2);
    expect(await panarray(['fft', 'in.npy', './in.npy'], { cwd })).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/never overwritten/),
    });
  });
});
