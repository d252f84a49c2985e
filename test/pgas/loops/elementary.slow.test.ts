// The elementary functions, against NumPy's in extended precision.
import { forall, loadNpy, saveNpy } from 'panarray';
import { expect, test } from 'vitest';
import { describeWith, folder, NUMPY, python } from '../../support/processes.js';
import { onRanks } from '../../support/ranks.js';

const NAMES =
  'exp expm1 sinh cosh tanh log log2 log10 log1p cbrt sin cos tan asin acos atan asinh acosh atanh atan2 pow erf'.split(
    ' ',
  );

const MAKE = `r = np.random.default_rng(1)
n = 20000
sign = lambda: r.choice([-1, 1], n)
x = [r.uniform(-1, 1, n), r.uniform(-10, 10, n), r.uniform(-750, 750, n), sign() * 2 ** r.uniform(-60, 40, n), sign() * 2 ** r.uniform(-1074, 1023, n),
     1 + sign() * 2 ** r.uniform(-53, -1, n), r.integers(1, 2 ** 27, n) * (np.pi / 2)]
np.save('x', np.concatenate(x))
np.save('y', r.permutation(np.concatenate(x)))`;

const COMPARE = `np.seterr(all='ignore')
def erf(x):
    x = np.clip(x, -7, 7)
    term = total = x
    for n in range(1, 250):
        term = term * 2 * x * x / (2 * n + 1)
        total = total + term
    return total * np.exp(-x * x) / np.sqrt(np.arctan(np.longdouble(1)))
erf.nin = 1
x, y = (np.load(f'{name}.npy').astype(np.longdouble) for name in 'xy')
for name in ${JSON.stringify(NAMES)}:
    f = erf if name == 'erf' else np.power if name == 'pow' else getattr(np, 'arc' + name[1:] if name[0] == 'a' else name)
    exact, ours = f(x, y) if f.nin == 2 else f(x), np.load(f'{name}.npy')
    rounded = exact.astype(float)
    same = (ours == rounded) | (np.isnan(ours) & np.isnan(rounded))
    print(np.nan_to_num(np.where(same, 0, abs(ours - exact) / abs(np.spacing(rounded))), nan=1e9).max().astype(float))`;

describeWith(NUMPY, 'beside NumPy', () => {
  test('every elementary function is within 1 ulp', async () => {
    const where = folder();
    await python(MAKE, where);
    await onRanks(
      { ranks: 1, env: { PANARRAY_LOOPS: 'vector' } },
      async (world, where, names) => {
        const [x, y] = [await loadNpy(world, `${where}/x.npy`), await loadNpy(world, `${where}/y.npy`)];
        const z = x.template.array('float64');
        for (const name of names) {
          await forall(`z = ${name}(${name === 'pow' || name === 'atan2' ? 'x, y' : 'x'})`, { x, y, z });
          await saveNpy(`${where}/${name}.npy`, z);
        }
      },
      where,
      NAMES,
    );
    const errors = (await python(COMPARE, where)).trim().split('\n').map(Number);
    expect(errors).toHaveLength(NAMES.length);
    expect(NAMES.map((name, i) => [name, errors[i]]).filter(([, ulps]) => !(ulps <= 1))).toEqual([]);
  });

  test('exp of singles is within 1 ulp, from where it vanishes to where it overflows', async () => {
    const [worst] = await onRanks({ ranks: 1, env: { PANARRAY_LOOPS: 'vector' } }, async (world) => {
      const x = world.array('float32', [300_000]).fill((i) => [NaN, Infinity, -Infinity][i] ?? i / 1300 - 120);
      const y = x.template.array('float32');
      await forall('y = exp(x)', { x, y });
      return y.local.data.reduce((most, ours, i) => {
        const exact = Math.exp(x.local.data[i]);
        return Object.is(ours, Math.fround(exact))
          ? most
          : Math.max(most, Math.abs(ours - exact) / 2 ** Math.max(-149, Math.floor(Math.log2(exact)) - 23));
      }, 0);
    });
    expect(worst).toBeLessThanOrEqual(1);
  });

  test.each(['c', 'vector', 'js'])('complex functions and erf agree with NumPy and SciPy (%s)', async (renderer) => {
    const [where, names] = [folder(), NAMES.filter((name) => !['cbrt', 'atan2', 'pow', 'erf'].includes(name))];
    await python(
      `parts = np.array([0, -0.0, 1e-9, -0.3, 0.7, -1.5, 2, 30, -1e-200])
z = np.empty(81, complex); z.real, z.imag = np.repeat(parts, 9), np.tile(parts, 9)
np.save('z', z)`,
      where,
    );
    await onRanks(
      { ranks: 1, env: { PANARRAY_LOOPS: renderer } },
      async (world, where, names) => {
        const z = await loadNpy(world, `${where}/z.npy`);
        const outputs = Object.fromEntries(
          [...names, 'erf'].map((name) => [`${name}_`, z.template.array('complex128')]),
        );
        await forall(`erf_ = erf(re(z)); ${names.map((name) => `${name}_ = ${name}(z)`).join(';')}`, { z, ...outputs });
        for (const [name, output] of Object.entries(outputs)) await saveNpy(`${where}/${name}.npy`, output);
      },
      where,
      names,
    );
    const wrong = await python(
      `import scipy.special
np.seterr(all='ignore')
z = np.load('z.npy')
peers = {'erf': lambda z: scipy.special.erf(z.real), 'log1p': lambda z: np.where(np.signbit(z.imag), scipy.special.log1p(z.conj()).conj(), scipy.special.log1p(z))}
for name in ${JSON.stringify([...names, 'erf'])}:
    theirs = (peers.get(name) or getattr(np, 'arc' + name[1:] if name[0] == 'a' else name))(z)
    ours = np.load(f'{name}_.npy')
    right = (abs(ours - theirs) <= 2e-15 * abs(theirs)) | (ours.real == theirs.real) & ~np.isfinite(theirs)
    if not right.all(): print(name, z[~right], ours[~right], theirs[~right])`,
      where,
    );
    expect(wrong).toBe('');
  });
});

test('a long loop on 64-bit variables outlives being optimised as JavaScript', async () => {
  const [count, first] = [400_000, 12345678912345n];
  const expected = new BigInt64Array(64);
  for (let k = 0, x = first; k < count; k++) {
    x = BigInt.asIntN(64, x << 1n) ^ (x < 0n ? 7n : 0n);
    expected[Number(x & 63n)] ^= x;
  }
  const [found] = await onRanks(
    { ranks: 1, env: { PANARRAY_LOOPS: 'js' } },
    async (world, count, first) => {
      const t = world.array('int64', [1, 64]);
      const body =
        '(i) => { let x = first; for (let k = 0; k < count; k++) { x = (x << 1) ^ ((x >> 63) & 7); t[i, x & mask] ^= x; } }';
      await forall(body, { t, first, count, mask: 63 }, { along: 1 });
      return t.get();
    },
    count,
    first,
  );
  expect([...found]).toEqual([...expected]);
});
