import { relative } from 'node:path';
import { pathToFileURL } from 'node:url';
import { isSupervised } from '../src/transport/channel.js';
import { type Address, secretFor } from '../src/launch/serving.js';
import { addressSetting } from '../src/launch/settings.js';
import { loaderArgs } from '../src/launch/supervisor.js';
import { packageFile } from '../src/support/package.js';
import { isRank, type JobOptions, supervise } from './job.js';
import { programAt } from './run.js';

export async function serveCommand(module: string, options: JobOptions & { listen: string }): Promise<void> {
  const path = programAt(module);
  const address = addressSetting('--listen', options.listen || ' ') as Address;
  // A supervised rank has a meeting place of its own, where this user's secret is not.
  const secret =
    (isSupervised() && process.env.PANARRAY_CLIENT_SECRET) ||
    secretFor(
      address,
      'Set PANARRAY_SECRET, or PANARRAY_SECRET_FILE, to the same random text here and for its clients.',
    );
  if (!isRank(options)) {
    const env = { ...options.env, PANARRAY_CLIENT_SECRET: secret };
    return supervise({ ...options, env }, [packageFile('bin/panarray.js'), ...process.argv.slice(2)]);
  }
  process.env.PANARRAY_PROGRAM = `serve ${relative('', path)}`;
  const [, loader] = loaderArgs(path);
  if (loader) await import(loader);
  const [{ spmd }, { serveClients }] = await Promise.all([import('../index.js'), import('../service/server.js')]);
  await spmd((world) => serveClients(world, { url: pathToFileURL(path).href, address, secret }));
  // Timers that the module has left must not keep it.
  process.exit(0);
}
