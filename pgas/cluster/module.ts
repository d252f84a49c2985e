// Loads the module whose functions an application calls.
import { spawnSync } from 'node:child_process';
import { realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { loaderArgs } from '../../src/launch/supervisor.js';
import { userFrames } from '../../src/support/call-site.js';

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
