import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { readHpccSummary } from 'panarray/hpcc';
import { expect, test } from 'vitest';
import { hpccInput } from '../support/hpcc-input.js';
import { CLI, describeWith, file, folder, MPI_AS_ROOT, output, panarray } from '../support/processes.js';

test('a second run is appended, --only selects, and what did not run reads −1', async () => {
  const cwd = folder();
  file('hpccinf.txt', hpccInput({ sizes: [400], p: 2, q: 2 }).join('\n'), cwd);
  const first = await panarray(['hpcc', '-n', '3', '--only', 'stream'], { cwd });
  expect(first).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(/warning.*2×2/),
    stdout: expect.stringMatching(/Triad.*does not meet/s),
  });
  const { summary } = JSON.parse(await output([...CLI, 'hpcc', '-n', '2', '--only', 'fft,ptrans', '--json'], { cwd }));
  expect(summary).toMatchObject({
    Success: 1,
    HPL_Tflops: -1,
    StarDGEMM_Gflops: -1,
    StarSTREAM_Triad: -1,
    PTRANS_n: 200,
  });
  expect(readHpccSummary(join(cwd, 'hpccoutf.txt')).MPIFFT_Gflops / summary.MPIFFT_Gflops).toBeCloseTo(1, 4);
  expect(readFileSync(join(cwd, 'hpccoutf.txt'), 'utf8').match(/^CommWorldProcs=\d$/gm)).toEqual([
    'CommWorldProcs=3',
    'CommWorldProcs=2',
  ]);
});

test('a threshold that cannot be met gives Success=0 and a failing exit code', async () => {
  const cwd = folder();
  file(
    'hpccinf.txt',
    hpccInput({ sizes: [400] })
      .with(12, '1e-9')
      .join('\n'),
    cwd,
  );
  expect((await panarray(['hpcc', '-n', '2', '--only', 'fft'], { cwd })).code).toBe(1);
  expect(readHpccSummary(join(cwd, 'hpccoutf.txt')).Success).toBe(0);
});

test('--memory sizes the run, and too much is refused', async () => {
  const { summary } = JSON.parse(
    await output([...CLI, 'hpcc', '-n', '2', '--only', 'fft', '--memory', '8MiB', '--json'], { cwd: folder() }),
  );
  expect([summary.FFT_N, summary.MPIFFT_N]).toEqual([2 ** 17, 2 ** 17]);
  expect(await panarray(['hpcc', '--memory', '100TiB'], { cwd: folder() })).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/needs .* available/),
  });
});

test('--sweep writes a table and a chart', async () => {
  const cwd = folder();
  await output([...CLI, 'gfft', '-n', '3', '--sweep', '--size', '2^12'], { cwd });
  expect(readFileSync(join(cwd, 'gfft-sweep.txt'), 'utf8').match(/passed/g)).toHaveLength(15);
  expect(readFileSync(join(cwd, 'gfft-sweep.svg'), 'utf8').match(/<polyline/g)).toHaveLength(3);
});

describeWith({ hpcc: 'command -v hpcc', 'openmpi-bin': 'command -v mpirun.openmpi' }, "beside Debian's hpcc", () => {
  test.each([
    [2, { sizes: [333], p: 2, q: 1 }],
    [3, { sizes: [200, 500], p: 1, q: 3 }],
  ])('%d ranks, %j: the same sections, keys and sizes', async (ranks, input) => {
    const files = [];
    for (const command of [['hpcc'], [...CLI, 'hpcc']]) {
      const cwd = folder();
      file('hpccinf.txt', `${hpccInput(input).join('\n')}\n`, cwd);
      await output(['mpirun.openmpi', '--oversubscribe', '--mca', 'btl', 'vader,self', '-n', `${ranks}`, ...command], {
        cwd,
        env: MPI_AS_ROOT,
      });
      files.push(join(cwd, 'hpccoutf.txt'));
    }
    const [theirs, ours] = files.map(readHpccSummary);
    const [theirMarks, ourMarks] = files.map((path) =>
      readFileSync(path, 'utf8').match(/^(Begin|End) of \S+ section\.$/gm),
    );
    expect(ourMarks).toEqual(theirMarks);
    expect(Object.keys(ours)).toEqual(expect.arrayContaining(Object.keys(theirs)));
    // A summary has the fastest of HPL's cases, which need not be the same one for both.
    const isComparable = (name) => ours.HPL_N === theirs.HPL_N || !/^HPL_(N|.norm.)$/.test(name);
    for (const key of Object.keys(theirs).filter(
      (name) =>
        isComparable(name) &&
        /^(Success|(CommWorld|MPIFFT_)Procs|HPLM..Procs|HPL_(eps|order|.MACH_\w+|[AXB]norm.)|\w+_(N|VectorSize))$/.test(
          name,
        ),
    ))
      expect(ours[key], key).toEqual(
        /MACH/.test(key) ? expect.toSatisfy((value) => Math.abs(value / Number(theirs[key]) - 1) < 1e-5) : theirs[key],
      );
    const rows = JSON.parse(await output([...CLI, 'hpcc', 'compare', files[1], files[0], '--json']));
    expect(rows.find(({ key }) => key === 'MPIFFT_Gflops').ratio).toBe(ours.MPIFFT_Gflops / theirs.MPIFFT_Gflops);
    expect(await output([...CLI, 'hpcc', 'compare', files[1], files[0]])).toMatch(/HPL_Tflops +\d/);
    const [theirCases, ourCases] = files.map((path) => {
      const lines = readFileSync(path, 'utf8').match(/^(T\/V {6}.*|WR\d\d[LCR]\d[LCR]\d.*|.*\.{6} PASSED)$/gm);
      return lines.map((line) =>
        line.replace(/^WR.{6}(.{30}) +\d+\.\d\d +\d\.\d{3}e[+-]\d\d$/, `$1 ${line.length}`).replace(/0\.\d{7} /, ''),
      );
    });
    expect(ourCases).toEqual(theirCases);
  });
});

test.each(['native', 'wasm'])('panarray gfft reports its keys on %s', async (backend) => {
  const command = [...CLI, 'gfft', '-n', '2', '-t', '2', '--size', '2^20'];
  const result = JSON.parse(await output([...command, '--json'], { env: { PANARRAY_BACKEND: backend } }));
  expect(result).toMatchObject({ n: 2 ** 20, ranks: 2, threads: 2, backend, passed: true });
  expect(result.gflops * result.seconds).toBeCloseTo((5 * 20 * 2 ** 20) / 1e9, 9);
  expect(result.maxError / (2 ** -53 * Math.log(2 ** 20))).toBeLessThan(16);
  expect(result.peakRssBytes).toBeGreaterThan(2 ** 24);
  expect(await output(command)).toMatch(/Gflop\/s.*FFT .* pack .* exchange wait .*PASSED/s);
});
