// MPICH's launcher names the job nowhere in the environment, so it is asked, in version 1 of its PMI line protocol.
import { spawnSync } from 'node:child_process';
import { fstatSync, readSync, writeSync } from 'node:fs';
import { messageOf, PanarrayError } from '../support/errors.js';
import { show } from '../support/format.js';
import { packageFile } from '../support/package.js';
import { type Environment, transportSetting } from './settings.js';

let known: string | undefined;

export function hydraJobName(env: Environment): string {
  const fd = Number(env.PMI_FD);
  const ask = (line: string): string => {
    writeSync(fd, `${line}\n`);
    const buffer = Buffer.alloc(1024);
    let filled = 0;
    for (let read = 1; read > 0 && !buffer.includes('\n'); filled += read)
      read = readSync(fd, buffer, filled, buffer.length - filled, null);
    return buffer.toString('utf8', 0, filled);
  };
  try {
    if (known !== undefined) return known;
    if (!fstatSync(fd).isSocket()) throw new Error('PMI_FD is not a socket');
    ask('cmd=init pmi_version=1 pmi_subversion=1');
    const name = /kvsname=(\S+)/.exec(ask('cmd=get_my_kvsname'))?.[1];
    // MPI_Init will go on with the same conversation.
    if (transportSetting(env) !== 'mpi') ask('cmd=finalize');
    if (!name) throw new Error('it gave no name');
    return (known = name);
  } catch (error) {
    throw new PanarrayError(
      `mpirun could not be asked for the job's name (${messageOf(error)}). Start node or panarray directly, not through npx or npm, or set PANARRAY_JOB to a name of this run.`,
    );
  }
}

let told: { rank: number; size: number; name: string } | undefined;

/** With `-pmi-port`, the rank and the size are not in the environment either. */
export function askHydraPort(env: Environment): { rank: number; size: number; name: string } {
  if (told) return told;
  const program = packageFile('dist/src/launch/pmi-port.js');
  const { stdout } = spawnSync(process.execPath, [program], { env, encoding: 'utf8', timeout: 20_000 });
  const [rank, size, name] = ['rank', 'size', 'kvsname'].map((key) => new RegExp(` ${key}=(\\S+)`).exec(stdout)?.[1]);
  if (rank && size && name) return (told = { rank: Number(rank), size: Number(size), name });
  throw new PanarrayError(
    `mpirun does not answer at PMI_PORT ${show(env.PMI_PORT)}. Leave out -pmi-port, or set PANARRAY_RANK, PANARRAY_SIZE and PANARRAY_JOB.`,
  );
}
