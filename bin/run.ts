import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { loaderArgs } from '../src/launch/supervisor.js';
import { ArgumentError } from '../src/support/errors.js';
import { show } from '../src/support/format.js';
import { isRank, type JobOptions, supervise } from './job.js';

export function programAt(program: string): string {
  const path = resolve(program);
  if (statSync(path, { throwIfNoEntry: false })?.isFile()) return path;
  throw new ArgumentError(`There is no program ${show(program)}. Give the path of a .ts or .js file.`);
}

/** Returns the program's own start if this process is to run it, so that its errors stay its own. */
export async function run(
  program: string,
  args: string[],
  options: JobOptions,
): Promise<(() => Promise<unknown>) | void> {
  const path = programAt(program);
  const loader = loaderArgs(path);
  if (!isRank(options))
    return supervise(options, [
      ...(options.profile || options.trace ? ['--enable-source-maps'] : []),
      ...loader,
      path,
      ...args,
    ]);
  process.argv = [process.execPath, path, ...args];
  if (loader.length) await import(loader[1]);
  return () => import(pathToFileURL(path).href);
}
