// The GPU as a device: choosing it, crossing to it, and its failures. Its arithmetic is tested by the project `gpu`.
import { readdirSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { forall, gmove } from 'panarray';
import { planFft } from 'panarray/fft';
import { expect, test } from 'vitest';
import { failure, range } from '../../support/model.js';
import { np } from '../../support/np.js';
import { CLI, describeWith, file, folder, output, panarray, program, ROOT } from '../../support/processes.js';
import { each, onRanks, SOCKETS } from '../../support/ranks.js';

const POCL = { PANARRAY_GPU: 'portable computing', POCL_WORK_GROUP_METHOD: 'loops' };
const OCLGRIND = '/usr/lib/oclgrind/liboclgrind-rt-icd.so';

/** Several drivers, each a line of an .icd file. */
function vendors(...libraries: string[]): { OCL_ICD_VENDORS: string } {
  const home = folder();
  libraries.forEach((library, i) => file(`${i}.icd`, library, home));
  return { OCL_ICD_VENDORS: home };
}

describeWith(
  { 'pocl-opencl-icd': 'test -e /etc/OpenCL/vendors/pocl.icd', oclgrind: `test -e ${OCLGRIND}` },
  'a GPU',
  () => {
    test("every kind of kernel is free of races and stray accesses, within a card's limits", async () => {
      const limits = { OCLGRIND_LOCAL_MEM_SIZE: '49152', OCLGRIND_MAX_WGSIZE: '256', OCLGRIND_COMPUTE_UNITS: '1' };
      const checks = { OCLGRIND_DATA_RACES: '1', OCLGRIND_UNIFORM_WRITES: '1', OCLGRIND_CHECK_API: '1' };
      const env = { ...vendors(OCLGRIND), ...limits, ...checks, PANARRAY_GPU: '0', PANARRAY_EAGER_BYTES: '64' };
      const { stdout, stderr } = await panarray(['run', '-n', '2', join(ROOT, 'test/src/device/every-kernel.js')], {
        env,
      });
      expect(stderr).toBe('');
      expect(JSON.parse(stdout)).toEqual({ card: expect.stringMatching(/Oclgrind/), cases: 22, wrong: [] });
    });

    test('a long reduced axis is shared among work-groups, with the same sums', async () => {
      const [results] = await onRanks({ ranks: 1, env: { ...POCL, PANARRAY_DEVICE: 'gpu' } }, async () => {
        const a = await np.reshape(np.arange(2 ** 20), [2 ** 18, 4]);
        const totals = [
          np.sum(a, { axis: 0 }),
          np.max(a.permute(), { axis: 1 }),
          np.sum(np.astype(a, 'int32'), { axis: 0 }),
        ];
        return Promise.all(totals.map(async (total) => (await total.toArray()).map(Number)));
      });
      const sums = range(4).map((j) => 2 ** 18 * (j + 2 * (2 ** 18 - 1)));
      expect(results).toEqual([sums, range(4).map((j) => 2 ** 20 - 4 + j), sums]);
    });

    test('a large loop reaches every element, where only some operands have the same strides', async () => {
      const [rows, columns] = [1031, 1027];
      const [found] = await onRanks({ ranks: 1, env: { ...POCL, PANARRAY_DEVICE: 'gpu' } }, async (world) => {
        const a = world.array('float64', [1031, 1027]).fill((i, j) => 1027 * i + j);
        const b = world.array('int32', [1027, 1031]).fill((j, i) => 3 * j - i);
        const c = a.template.array('float64');
        await forall(
          '(i, j) => c += a[i - 1, j] + a[i, j + 1] * b[j, i]',
          { a, b, c },
          {
            range: [
              [1, -1],
              [0, -1],
            ],
          },
        );
        return c.get();
      });
      const expected = (i, j) =>
        i < 1 || i >= rows - 1 || j >= columns - 1 ? 0 : columns * (i - 1) + j + (columns * i + j + 1) * (3 * j - i);
      expect(found.length).toBe(rows * columns);
      expect(found.findIndex((value, at) => value !== expected(Math.floor(at / columns), at % columns))).toBe(-1);
    });

    test("a job on the processor does not load a GPU's driver", async () => {
      const body = `await world.array('float64', [4]).sum();
        console.log(/OpenCL|pocl/.test((await import('node:fs')).readFileSync('/proc/self/maps', 'utf8')));`;
      const env = { CUDA_VISIBLE_DEVICES: '0' };
      expect(await output([...CLI, 'run', '-n', '2', program(body)], { env })).toBe('false\nfalse\n');
    });

    test.each([{}, SOCKETS])('gmove crosses devices in many pieces, and other calls do not (%j)', async (sharing) => {
      const results = await onRanks({ ranks: 3, env: { ...POCL, ...sharing } }, async (world) => {
        const [n, m] = [2000, 2500];
        const host = world.array('float64', [n, m]).fill((i, j) => i * m + j);
        const [columns, rows] = [
          ['*', 'block'],
          ['cyclic', '*'],
        ].map((dist) => world.template([n, m], dist).array('float64', { device: 'gpu' }));
        const back = world.template([m, n], ['block', '*']).array('float64');
        await gmove(columns, host);
        await gmove(rows, columns);
        await gmove(back, rows.permute());
        const { wrong } = await forall('(j, i) => wrong += back !== i * m + j', { back, m, wrong: 0 });
        const plan = await planFft(columns, { axes: [0] });
        const errors = [];
        for (const call of [
          () => rows.local,
          () => forall('rows = host', { rows, host }),
          () => rows.add(host),
          () => plan.forward(plan.allocateOutput(), columns.template.array('float64', { device: 'cpu' })),
          () => world.array('float64', [2 ** 32], { device: 'gpu' }),
          () => world.array('float64', [4], { device: world.rank ? 'gpu' : 'cpu' }).sum(),
        ])
          errors.push(await failure(call));
        return [
          wrong,
          [rows, plan.allocateOutput(), await rows.slice(0).astype('int32'), back].map(({ device }) => device),
          errors,
        ];
      });
      const errors = [
        /^DeviceError: local.*forall.*get\(\).*gmove/,
        ...each(2, /^DeviceError.*one device/),
        /the plan is for the gpu/,
        /^MemoryError.* needs 10.7 GiB \(\d+ bytes\).* is available/,
        /^MismatchError.*on a GPU/,
      ];
      expect(results).toEqual(
        each(3, [0, ['gpu', 'gpu', 'gpu', 'cpu'], errors.map((one) => expect.stringMatching(one))]),
      );
    });

    test('ranks take the cards in turn, and reports name them', async () => {
      const env = { ...vendors('libpocl.so.2', OCLGRIND), PANARRAY_GPU: '0,1' };
      const { ranks } = JSON.parse(await output([...CLI, 'doctor', '-n', '3', '--json'], { env }));
      expect(range(3).map((rank) => ranks[rank].gpu === ranks[0].gpu)).toEqual([true, false, true]);
      const { stdout, stderr } = await panarray(['gfft', '-n', '2', '--size', '2^12', '--device', 'gpu'], {
        env: vendors('libpocl.so.2'),
      });
      expect(stdout).toMatch(/on pthread.*a processor, not a GPU[^]*PASSED/);
      expect(stderr.match(/no GPU was found/g)).toHaveLength(1);
    });

    test('compiled kernels are kept, and a damaged one is compiled again', async () => {
      const env = { ...POCL, XDG_CACHE_HOME: folder(), PANARRAY_GPU_CACHE: '1' };
      const ones = () =>
        output([...CLI, 'run', '--device', 'gpu', program("console.log(await world.array('float64', [9]).sum());")], {
          env,
        });
      const kept = join(env.XDG_CACHE_HOME, 'panarray/gpu');
      expect([await ones(), await ones(), readdirSync(kept).length]).toEqual(['0\n', '0\n', 1]);
      truncateSync(join(kept, readdirSync(kept)[0]), 500);
      expect(await ones()).toBe('0\n');
    });

    test('without a card that will do, every rank gets one error; a lost card ends the job', async () => {
      const driver = join(folder(), 'faulty.so');
      await output([
        'cc',
        '-shared',
        '-fPIC',
        join(ROOT, 'test/src/device/faulty-driver.c'),
        '-Wl,--no-as-needed',
        '-l:libOpenCL.so.1',
        '-o',
        driver,
      ]);
      const trying = program(`for (let i = 0; i < 20; i++)
      await (async () => world.array('float64', [9]).sum())().catch((error) => i || console.log(String(error)));`);
      const attempt = (env) => panarray(['run', '-n', '2', '--device', 'gpu', trying], { env: { ...POCL, ...env } });
      for (const [env, pattern] of [
        [{ PANARRAY_OPENCL: 'libAbsent.so' }, /no OpenCL driver/],
        [vendors(), /finds no device/],
        [{ PANARRAY_GPU: '7' }, /no such GPU.*0 is /],
        [{ PANARRAY_OPENCL: driver, FAULT: 'doubles' }, /no double precision/],
        [{ PANARRAY_BACKEND: 'wasm' }, /needs panarray's addon/],
      ] as const)
        expect((await attempt(env)).stdout.trim().split('\n')).toEqual(
          each(2, expect.stringMatching(new RegExp(`^DeviceError.*${pattern.source}`))),
        );
      const { code, stderr } = await attempt({ PANARRAY_OPENCL: driver, FAULT: 'lost' });
      expect([code, stderr]).toEqual([1, expect.stringMatching(/rank 1 .*The GPU is lost.*CL_OUT_OF_RESOURCES/)]);
    });
  },
);
