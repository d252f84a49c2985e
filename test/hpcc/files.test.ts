import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { readHpccInput, readHpccSummary } from 'panarray/hpcc';
import { expect, test } from 'vitest';
import { hpccInput } from '../support/hpcc-input.js';
import { CLI, describeWith, file, folder, MPI_AS_ROOT, output, panarray } from '../support/processes.js';

const lines = hpccInput({ sizes: [1000, 3000], blocks: [80, 64], p: 2, q: 2 });
const read = (text) => readHpccInput(file('hpccinf.txt', text));

test.each([
  ['plain', `${lines.join('\n')}\n`],
  ['CRLF and a BOM', `\ufeff${lines.join('\r\n')}\r\n`],
  ['tabs, and no last newline', lines.join('\n').replace(/ +/g, '\t')],
  ['comments, and blank lines at the end', `${lines.join(' # 7 8\n')}\n\n \n`],
  ['more values than the count', lines.with(5, '1000 3000 9000 12000').with(10, '2 4 8').join('\n')],
  ['an HPL.dat', lines.slice(0, 31).join('\n')],
])('%s', (_, text) => {
  expect(read(text)).toEqual({
    sizes: [1000, 3000],
    blockSizes: [80, 64],
    byColumns: false,
    grids: [[2, 2]],
    threshold: 16,
    extraPtransSizes: [],
    extraPtransBlockSizes: [],
  });
});

test.each([
  [lines.with(5, '1000 many'), /line 6: expected value 2 of 2 .* found .many/],
  [lines.with(12, 'high'), /line 13: expected the threshold/],
  [lines.with(4, '21'), /line 5: .* to 20, found .21/],
  [lines.slice(0, 9), /line 10: .* found the end of the file/],
  [lines.toSpliced(19, 1), /line \d+: expected/],
  [['x'.repeat(2 ** 20 + 1)], /1 MiB|1048576/],
])('a broken file is refused (%#)', (broken, message) => expect(() => read(broken.join('\n'))).toThrow(message));

test('a second run is appended, --only selects, and what did not run reads −1', async () => {
  const cwd = folder();
  file('hpccinf.txt', hpccInput({ sizes: [400], p: 2, q: 2 }).join('\n'), cwd);
  const first = await panarray(['hpcc', '-n', '3', '--only', 'stream'], { cwd });
  expect(first).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(/warning.*2×2/),
    stdout: expect.stringMatching(/Triad.*HPL and DGEMM were not run.*does not meet/s),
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
    for (const key of Object.keys(theirs).filter((name) =>
      /^(Success|(CommWorld|MPIFFT_)Procs|(?!HPL|DGEMM)\w+_(N|VectorSize))$/.test(name),
    ))
      expect(ours[key], key).toBe(theirs[key]);
    const rows = JSON.parse(await output([...CLI, 'hpcc', 'compare', files[1], files[0], '--json']));
    expect(rows.find(({ key }) => key === 'MPIFFT_Gflops').ratio).toBe(ours.MPIFFT_Gflops / theirs.MPIFFT_Gflops);
    expect(await output([...CLI, 'hpcc', 'compare', files[1], files[0]])).toMatch(/HPL_Tflops +not run/);
  });
});
