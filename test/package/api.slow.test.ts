import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { CLI, file, output, ROOT, run } from '../support/processes.js';

const ENTRIES = {
  panarray: '.',
  'panarray/fft': 'fft',
  'panarray/hpcc': 'hpcc',
  'panarray/linalg': 'linalg',
  'panarray/numpy': 'numpy',
};
const RECORD = join(ROOT, 'test/package/api.txt');

/** Each export, and each member that the package declares for it. */
function exportsOf(entry, folder) {
  const path = join(ROOT, `dist/${folder}/index.d.ts`);
  const program = ts.createProgram([path], { module: ts.ModuleKind.NodeNext, types: [] });
  const checker = program.getTypeChecker();
  const isOurs = (member) =>
    member.declarations?.some(
      (node) =>
        !node.getSourceFile().fileName.includes('node_modules') &&
        !(ts.getCombinedModifierFlags(node) & ts.ModifierFlags.Private),
    );
  return checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(path))).flatMap((symbol) => {
    const own = symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
    const members =
      own.flags & ts.SymbolFlags.Module
        ? checker.getExportsOfModule(own)
        : checker.getDeclaredTypeOfSymbol(own).getProperties().filter(isOurs);
    return [
      `${entry} ${symbol.name}`,
      ...members.map(({ name }) => `${entry} ${symbol.name} ${name.replace(/^__@(\w+)@\d+$/, '[$1]')}`),
    ];
  });
}

async function flagsOf(command) {
  const flags = (await output([...CLI, ...command.split(' '), '--help'])).match(/(?<=^ {2}(-\w, )?)--?[\w-]+/gm);
  return flags.map((flag) => `command ${command.replace(' ', '-')} ${flag}`);
}

// The record has one line for each export or command, with its members or flags.
test('all that is public is recorded, so that no change to it goes unseen', async () => {
  const commands = await Promise.all(['run', 'gfft', 'hpcc', 'hpcc compare', 'fft', 'tune', 'doctor'].map(flagsOf));
  const present = [
    ...Object.entries(ENTRIES).flatMap(([entry, folder]) => exportsOf(entry, folder)),
    ...commands.flat(),
  ];
  const read = () =>
    readFileSync(RECORD, 'utf8')
      .split('\n')
      .filter(Boolean)
      .map((line) => line.split(' '))
      .flatMap(([entry, name, ...members]) => [
        ...(entry === 'command' ? [] : [`${entry} ${name}`]),
        ...members.map((member) => `${entry} ${name} ${member}`),
      ]);
  if (process.env.RECORD_API) {
    const lines = new Map();
    for (const [entry, name, ...member] of present.sort().map((item) => item.split(' ')))
      lines.set(`${entry} ${name}`, [...(lines.get(`${entry} ${name}`) ?? [entry, name]), ...member]);
    writeFileSync(RECORD, [...lines.values()].map((words) => `${words.join(' ')}\n`).join(''));
  }
  expect(read().sort(), 'RECORD_API=1 npm run test:slow records it').toEqual([...new Set(present)].sort());
});

test("the types carry the facts, and the examples' types are right", async () => {
  const typed = file(
    'typed.ts',
    `import { type ArrayHandle, type Dtype, forall, type GlobalArray, gmove, launch, loadNpy, restore, type Team, transpose } from 'panarray';
     import { dct, fftn, rfftn } from 'panarray/fft';
     import { matmul } from 'panarray/linalg';
     declare const world: Team;
     const bins: Float32Array = (await rfftn(world.array('float32', [4]))).local.data;
     // @ts-expect-error A real array takes no pairs.
     world.array('float64', [4]).fill(() => [1, 2]);
     const [real, complex] = [world.array('float64', [4]), world.array('complex128', [4])];
     // @ts-expect-error The element types differ.
     await gmove(real, complex);
     // @ts-expect-error The element types differ.
     await transpose(real, world.array('int32', [4]));
     // @ts-expect-error An operand is a promise.
     await forall('a = b', { a: world.array('int32', [1]), b: Promise.resolve(1) });
     // @ts-expect-error An operand is text.
     await forall('a = b', { a: world.array('int32', [1]), b: 'b' });
     // @ts-expect-error An operand is undefined.
     await forall('a = b', { a: world.array('int32', [1]), b: undefined });
     // @ts-expect-error The transform needs a real array.
     await rfftn(complex);
     // @ts-expect-error The element types differ.
     await matmul(real, complex);
     const sums: GlobalArray<'int64'> = await world.array('int32', [2, 2]).sum({ axes: 0 });
     const cosines: GlobalArray<'complex128'> = await dct(complex);
     const generic = <D extends Dtype>(a: GlobalArray<D>, b: GlobalArray<D>) => [rfftn(a), dct(a), gmove(a, b)];
     const loaded = await loadNpy(world, 'a.npy');
     await gmove(real, loaded);
     await gmove(loaded, real);
     await loaded.put(await loaded.fill(0).map((value) => value).get());
     await loaded.axpy(2, await fftn(loaded));
     await rfftn(loaded);
     const cast = loaded as GlobalArray<'float64'>;
     if (loaded.dtype === 'float64') Math.abs(await loaded.sum());
     const { u } = (await restore(world, 'folder')).arrays;
     if (u.dtype === 'int32') Math.abs(await u.max() + u.local.data[0]);
     const cluster = await launch<{ make: (world: Team, n: number) => GlobalArray<'int32'> }>({ module: 'solver.js' });
     const handle: ArrayHandle<'int32'> = await cluster.call('make', bins.length);
     // @ts-expect-error The argument is a number.
     await cluster.call('make', handle);
     // @ts-expect-error There is no such export.
     await cluster.call('other');`,
  );
  const examples = ts.sys.readDirectory(join(ROOT, 'examples'), ['.ts']);
  const options = '--noEmit --strict --module nodenext --target es2023 --types node'.split(' ');
  expect(
    await run([
      'npx',
      '--offline',
      'tsc',
      ...options,
      '--skipLibCheck',
      typed,
      join(ROOT, 'test/numpy/types.ts'),
      ...examples,
    ]),
  ).toMatchObject({ code: 0, stdout: '' });
});
