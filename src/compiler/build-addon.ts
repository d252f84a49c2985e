// Compiles the generated kernels and the addon's own C, and links them.
import { execFile } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { headerText } from '../abi/define.js';
import '../abi/commands.js';
import '../abi/kernels.js';
import '../abi/messages.js';
import '../abi/plans.js';
import '../abi/sequences.js';
import '../abi/streams.js';
import { addonFileFor } from '../support/addon.js';
import { compilerCommand } from '../support/machine.js';
import { packageFile } from '../support/package.js';
import { catalogue } from './catalogue.js';
import { emitC } from './emit-c.js';
import { emitOperations } from './loops/vector/emit.js';

const PORTABLE = [
  'support/addon',
  'support/arguments',
  'support/process',
  'device/cpu/kernel-calls',
  'device/cpu/atomics',
  'device/index-lists',
  'device/sorting',
  'device/merging',
  'device/library-calls',
  'executor/executor',
  'executor/binding/access',
  'executor/binding/commands',
  'executor/binding/graph',
  'executor/binding/ranks',
  'executor/binding/steps',
  'transport/route',
  'transport/websocket/stream/stream',
  'transport/websocket/stream/tls',
  'transport/websocket/stream/watch',
];
const LINUX_ONLY = ['transport/websocket/stream/lending', 'support/linux/mapping'];

// The generator orders instructions so that few values are alive at once. These passes of GCC undo that, and spill.
const KEEP_ORDER = [
  'code-hoisting',
  'tree-ter',
  'tree-sink',
  'tree-pre',
  'tree-slsr',
  'tree-reassoc',
  'ivopts',
  'schedule-insns2',
];

const VECTORISING = ['-O3', '-fno-math-errno', '-fno-trapping-math', '-fwrapv'];

const [program, ...options] = compilerCommand();
const compiler = (args: string[]): Promise<{ stdout: string }> => promisify(execFile)(program, [...options, ...args]);
const sourceOf = (path: string): string => readFileSync(packageFile(`src/${path}`), 'utf8');

/** The headers beside a file become part of its text, so that a change to one compiles it again. */
const withHeaders = (path: string): string =>
  sourceOf(path).replace(/^#include "(.+)"$/gm, (_, name: string) => sourceOf(join(dirname(path), name)));

/** Compiles one translation unit, unless the object of the same source is there. */
async function compile(stem: string, source: string, flags: string[]): Promise<string> {
  const file = `${stem}.c`;
  const object = `${stem}.o`;
  const all = ['-O2', '-fPIC', '-fno-strict-aliasing', '-ffp-contract=off', ...flags];
  const text = `// ${[program, ...options, ...all].join(' ')}\n${source}\n`;
  if (existsSync(object) && existsSync(file) && readFileSync(file, 'utf8') === text) return object;
  rmSync(object, { force: true });
  writeFileSync(file, text);
  await compiler([...all, '-c', file, '-o', object]);
  return object;
}

interface KernelSet {
  name: string;
  vectorBytes: number;
  hasFma: boolean;
  flags: string[];
}

/** The addon chooses among them when it is loaded. */
function kernelSetsFor(arch: string): KernelSet[] {
  const plain = { name: 'plain', vectorBytes: 16, hasFma: arch === 'arm64', flags: [] };
  if (arch !== 'x64') return [plain];
  return [
    plain,
    { name: 'avx2', vectorBytes: 32, hasFma: true, flags: ['-mavx2', '-mfma', '-mtune=haswell'] },
    {
      name: 'avx512',
      vectorBytes: 64,
      hasFma: true,
      flags: ['-mavx512f', '-mavx512dq', '-mavx512vl', '-mavx512bw', '-mfma', '-mtune=haswell'],
    },
  ];
}

const interpreterFor = ({ name, vectorBytes, hasFma }: KernelSet): string => `#include <math.h>
#define ENTRY interpret_${name}
#define VECTOR_BYTES ${vectorBytes}
${headerText()}${sourceOf('device/cpu/elementary.h')}${emitOperations(hasFma)}${sourceOf('device/cpu/interpreter.c')}`;

const sequencesFor = ({ name, hasFma }: KernelSet): string => `#include <math.h>
#define ENTRY sequences_${name}
#define HAS_FMA ${Number(hasFma)}
${headerText()}${sourceOf('device/cpu/elementary.h')}${sourceOf('device/cpu/sequences.c')}`;

const algebraFor = ({ name, vectorBytes }: KernelSet): string =>
  `#define ENTRY algebra_${name}\n#define VECTOR_BYTES ${vectorBytes}\n${headerText()}${withHeaders('device/cpu/algebra.c')}`;

/** `checks` are flags such as those of the sanitizers. They apply to all but the generated kernels. */
export async function buildAddon(platform: string, arch: string, checks: string[] = []): Promise<void> {
  const folder = packageFile(`build/${platform}-${arch}`);
  const isLinux = platform === 'linux';
  const isClang = (await compiler(['--version'])).stdout.includes('clang');
  const ordered = isClang ? [] : KEEP_ORDER.map((name) => `-fno-${name}`);
  const headers = (createRequire(import.meta.url)('node-api-headers') as { include_dir: string }).include_dir;
  const prelude = isLinux ? `#define WITH_LINUX_CALLS\n${sourceOf('support/linux/old-glibc.h')}` : '';
  mkdirSync(folder, { recursive: true });
  const objects = await Promise.all([
    ...[...PORTABLE, ...(isLinux ? LINUX_ONLY : [])].map((path) =>
      compile(
        join(folder, basename(path)),
        prelude + sourceOf('support/addon.h') + headerText() + withHeaders(`${path}.c`),
        ['-O3', '-I', headers, ...checks],
      ),
    ),
    ...kernelSetsFor(arch).flatMap((set) => [
      compile(join(folder, set.name), emitC(`run_${set.name}`, catalogue(set.vectorBytes, set.hasFma)), [
        ...ordered,
        ...set.flags,
      ]),
      compile(join(folder, `interpreter-${set.name}`), prelude + interpreterFor(set), [
        ...VECTORISING,
        ...set.flags,
        ...checks,
      ]),
      compile(join(folder, `sequences-${set.name}`), prelude + sequencesFor(set), [
        ...VECTORISING,
        ...set.flags,
        ...checks,
      ]),
      compile(join(folder, `algebra-${set.name}`), algebraFor(set), [
        ...VECTORISING,
        '-ffp-contract=fast',
        ...set.flags,
        ...checks,
      ]),
    ]),
  ]);
  const file = addonFileFor(platform, arch);
  const linking = platform === 'darwin' ? ['-undefined', 'dynamic_lookup'] : ['-ldl', '-lm'];
  await compiler(['-shared', ...objects, ...linking, ...checks, '-o', `${file}.new`]);
  renameSync(`${file}.new`, file);
}
