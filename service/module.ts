// Loads the module whose functions an application calls.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { loaderArgs } from '../src/launch/supervisor.js';
import { userFrames } from '../src/support/call-site.js';
import { MismatchError } from '../src/support/errors.js';
import { formatRanks } from '../src/support/format.js';
import type { Team } from '../pgas/team.js';

export type Exports = Record<string, unknown>;

/**
 * Node gives the place of a syntax error in an ES module only when that ends a process. So another process imports the module,
 * after one that exits: all are parsed before any runs.
 */
function placeOf(error: SyntaxError, url: string): string | undefined {
  const find = (text = ''): string | undefined => /^(?:file:\/\/)?(\/.*:\d+)$/m.exec(text)?.[1];
  if (find(error.stack) || userFrames(error.stack).length > 0) return find(error.stack);
  const program = `import 'data:text/javascript,process.exit()'; import ${JSON.stringify(url)};`;
  const args = [...loaderArgs(fileURLToPath(url)), '--input-type=module', '--eval', program];
  return find(spawnSync(process.execPath, args, { encoding: 'utf8', timeout: 20_000 }).stderr);
}

const RELATIVE_IMPORT = /\b(?:from|import|require)\s*\(?\s*(['"])(\.{1,2}\/[^'"\n]*)\1/g;
const MAX_SOURCES = 10_000;

/** The file that a relative import means, as Node or tsx would find it. */
function sourceAt(path: string): string | undefined {
  const endings = ['.ts', '.js', '.json', '/index.ts', '/index.js'];
  const candidates = [path, path.replace(/\.([cm]?)js$/, '.$1ts'), ...endings.map((ending) => path + ending)];
  return candidates.find((one) => existsSync(one) && statSync(one).isFile());
}

/** Of the module's text, and that of all files which it reaches by relative imports. Their paths do not count. */
function versionOf(url: string): string {
  const hash = createHash('sha256');
  const paths = new Set([fileURLToPath(url)].filter(existsSync));
  for (const path of paths) {
    const text = readFileSync(path, 'utf8');
    hash.update(text).update('\0');
    for (const [, , name] of text.matchAll(RELATIVE_IMPORT)) {
      const found = sourceAt(join(dirname(realpathSync(path)), name));
      if (found && paths.size < MAX_SOURCES) paths.add(found);
    }
  }
  return hash.digest('hex');
}

/** Ranks of different versions would give mixed answers. Collective. */
export async function checkOneVersion(world: Team, url: string): Promise<void> {
  const exists = existsSync(new URL(url));
  const versions = await world.enter('the start of the module', (call) =>
    call.everywhere(() => exists && versionOf(url)),
  );
  // A rank that lacks the module says so when it loads it.
  const others = versions.flatMap((version, rank) => (version && versions[0] && version !== versions[0] ? [rank] : []));
  if (others.length === 0) return;
  throw new MismatchError(
    `Rank 0 and ${formatRanks(others)} hold different versions of ${basename(fileURLToPath(url))}, or of a file that it imports. Give every host the same files, and start all ranks anew.`,
  );
}

export async function loadModule(url: string, rank: number): Promise<Exports> {
  let namespace: Exports;
  try {
    namespace = (await import(url)) as Exports;
  } catch (error) {
    const place = error instanceof SyntaxError && rank === 0 && placeOf(error, url);
    throw place ? new SyntaxError(`${place}: ${error.message}`) : error;
  }
  // Node finds only some of the names that a CommonJS module exports.
  const commonJs = createRequire(url).cache[realpathSync(fileURLToPath(url))]?.exports as Exports | undefined;
  return { ...namespace, ...commonJs };
}
