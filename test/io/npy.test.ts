import { join } from 'node:path';
import { loadNpy, saveNpy } from 'panarray';
import { expect, test } from 'vitest';
import { DTYPES, forAll } from '../support/draw.js';
import { failure, numbered, range, sizeOf, unpacked } from '../support/model.js';
import { plain } from '../support/npy.js';
import { describeWith, file, folder, NUMPY, python } from '../support/processes.js';
import { each, onRanks } from '../support/ranks.js';

test('any layout is saved, and loaded under another on other ranks', () =>
  forAll(40, async (draw) => {
    const [path, dtype, shape] = [join(folder(), 'a.npy'), draw.oneOf(DTYPES), draw.shape(4, 2000, 0)];
    const [writers, readers, axis] = [draw.integer(1, 4), draw.integer(1, 4), draw.integer(0, shape.length - 1)];
    await onRanks(
      writers,
      (world, path, dtype, layout) => saveNpy(path, numbered(world, dtype, layout)),
      path,
      dtype,
      draw.layout(writers, shape),
    );
    const dist = shape.map((n, i) => (i === axis ? draw.distribution(n, readers) : '*'));
    const [loaded] = await onRanks(
      readers,
      async (world, path, dist) => {
        const a = await loadNpy(world, path, { dist });
        return [a.dtype, a.shape, unpacked(a.dtype, await a.get())];
      },
      path,
      dist,
    );
    expect(loaded).toEqual([dtype, shape, range(sizeOf(shape)).map((i) => i + 1)]);
  }));

test('where only rank 0 sees the file, it streams', async () => {
  const results = await onRanks(
    { ranks: 3, env: { OWN_FOLDERS: '1' } },
    async (world, folders) => {
      process.chdir(folders[world.rank]);
      await saveNpy(
        'a.npy',
        world
          .template([1e7], ['cyclic'])
          .array('int32')
          .fill((i) => i),
      );
      return (await (await loadNpy(world, 'a.npy')).get()).every((value, i) => value === i);
    },
    range(3).map(() => folder()),
  );
  expect(results).toEqual(each(3, true));
});

test.each([
  ['objects', plain("'|O'", '(2,)'), /object/i],
  ['records', plain("[('x', '<f8')]", '(2,)'), /structured/],
  ['strings', plain("'<U3'", '(2,)'), /<U3/],
  ['a truncated file', Buffer.concat([plain("'<f8'", '(3,)'), Buffer.alloc(16)]), /truncated|24/],
  ['a claim of terabytes', plain("'<f8'", '(1000000, 1000000)'), /8000000000000|TiB/],
  ['half a header', plain("'<f8'", '(3,)').subarray(0, 40), /truncated|header/],
  ['text', 'some text that is long enough', /not a .npy/],
])('%s: refused by name on every rank', async (_, content, pattern) => {
  const errors = await onRanks(2, (world, path) => failure(() => loadNpy(world, path)), file('bad.npy', content));
  expect(errors).toEqual(each(2, expect.stringMatching(/^FileError: .*bad\.npy/)));
  expect(errors[1]).toMatch(pattern);
});

describeWith(NUMPY, 'beside NumPy', () => {
  test('everything that it writes loads, and it reads what we write', async () => {
    const cwd = folder();
    const cases = `base = np.arange(60).reshape(3, 4, 5)
arrays = [(base * 3 - (70 if t[0] in 'ifcg' else 0) + (1j * base if t[0] == 'c' else 0)).astype(o + t) for o in '<>' for t in 'b1 i1 i2 i4 i8 u1 u2 u4 u8 f2 f4 f8 g c8 c16'.split()]
arrays += [np.asfortranarray(base / 7), np.zeros((0, 3)), np.zeros((2, 0), 'f4'), np.array(2.5), np.array([np.inf, -0.0, 6e-8], 'f2'), np.array([2**32 - 1], 'u4')]\n`;
    const count = Number(
      await python(
        `${cases}for i, a in enumerate(arrays): np.lib.format.write_array(open(f'{i}.npy', 'wb'), a, (1 + i % 3, 0))\nprint(len(arrays))`,
        cwd,
      ),
    );
    await onRanks(
      3,
      async (world, cwd, count) => {
        for (let i = 0; i < count; i++) await saveNpy(`${cwd}/${i}.out.npy`, await loadNpy(world, `${cwd}/${i}.npy`));
      },
      cwd,
      count,
    );
    expect(
      await python(
        `${cases}print([i for i, a in enumerate(arrays) if not np.array_equal(a, np.load(f'{i}.out.npy'))])`,
        cwd,
      ),
    ).toBe('[]\n');
  });
});
