// Runs the manual. A `ts` block is a program for 3 ranks, unless its first line names it as a file. A `text` block
// straight after a block is that block's output. An `sh` block is commands.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { CLI, file, folder, output, ROOT } from '../support/processes.js';

const pages = [
  'README.md',
  ...readdirSync(join(ROOT, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];
/** What has already run when these tests do, has a test of its own, or only installs the benchmarks' peers. */
const ELSEWHERE = /^(npm (install|test)$|micromamba create )/;

test.each(pages)('the samples and links of %s', async (page) => {
  const [text, cwd] = [readFileSync(join(ROOT, page), 'utf8'), folder()];
  const env = { PANARRAY_TUNING_FILE: join(cwd, 'tuning.json'), NODE: CLI[0], PANARRAY: CLI[1] };
  for (const [, language, code, expected] of text.matchAll(/^```(\w*)\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?/gms)) {
    expect(['ts', 'sh']).toContain(language);
    const [, name] = /^\/\/ (\S+\.ts)\n/.exec(code) ?? [];
    let printed = '';
    if (language === 'ts' && name) file(name, code, cwd);
    else if (language === 'ts')
      printed = await output([...CLI, 'run', '-n', '3', file('sample.ts', code, cwd)], { cwd, env });
    else
      for (const command of code
        .trim()
        .split(/\n| && /)
        .filter((line) => !ELSEWHERE.test(line)))
        printed += await output(
          [
            'sh',
            '-c',
            command.replace('npx panarray', '"$NODE" "$PANARRAY"').replace('npx tsx', '"$NODE" --import tsx'),
          ],
          { cwd, env },
        );
    if (expected) expect(printed).toBe(expected);
  }
  const targets = [...text.matchAll(/\]\((?!http|#)([^)#]+)/g)].map(([, target]) => join(ROOT, dirname(page), target));
  expect(targets.filter((target) => !existsSync(target))).toEqual([]);
});
