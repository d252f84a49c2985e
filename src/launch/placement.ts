// Which rank this process is, according to whatever started it.
import { existsSync, readlinkSync } from 'node:fs';
import { ArgumentError } from '../support/errors.js';
import { MAX_RANKS } from '../transport/protocol.js';
import { askHydraPort, hydraJobName } from './pmi.js';
import { type Environment, integerSetting } from './settings.js';

export interface Placement {
  launcher: 'panarray' | 'environment' | 'kubernetes' | 'openmpi' | 'mpich' | 'slurm' | 'flux' | 'pals' | 'none';
  rank: number;
  size: number;
  /** The same on every rank of this job, and on no other job that runs at the time. Empty if the launcher gives none. */
  job: () => string;
  /** Whether every rank is known to be on this host. */
  oneHost: boolean;
  /** The cores that the launcher granted to this rank, if it says. */
  cores?: number;
}

const ALONE: Placement = { launcher: 'none', rank: 0, size: 1, job: () => '', oneHost: true };
/** Slurm numbers its batch, extern and interactive steps from the top of 32 bits. They hold a shell, not ranks. */
const FIRST_SPECIAL_STEP = 2 ** 32 - 16;

export function findPlacement(env: Environment): Placement {
  const place = (
    launcher: Placement['launcher'],
    rankName: string,
    sizeName: string,
    localName: string,
    job: () => string,
  ): Placement => {
    const size = integerSetting(env, sizeName, 1, MAX_RANKS);
    if (size === undefined)
      throw new ArgumentError(`${rankName} is set, but ${sizeName} is not. Set it to the number of ranks in the job.`);
    const rank = integerSetting(env, rankName, 0, size - 1);
    if (rank === undefined)
      throw new ArgumentError(
        `${sizeName} is set, but ${rankName} is not. Set it to this process's number, from 0 to ${size - 1}.`,
      );
    return { launcher, rank, size, job, oneHost: Number(env[localName]) === size };
  };
  const joined =
    (...names: string[]) =>
    (): string =>
      names
        .map((name) => env[name] ?? '')
        .join(' ')
        .trim();

  // A rank's own child processes inherit its variables, but are not that rank.
  if (env.PANARRAY_RANK_PID && env.PANARRAY_RANK_PID !== String(process.pid)) return ALONE;
  if (env.PANARRAY_RANK) {
    return place(
      env.PANARRAY_SUPERVISED ? 'panarray' : 'environment',
      'PANARRAY_RANK',
      'PANARRAY_SIZE',
      'PANARRAY_LOCAL_SIZE',
      joined('PANARRAY_JOB'),
    );
  }
  // mpirun inside a Slurm allocation leaves Slurm's variables set, so it is asked first.
  if (env.OMPI_COMM_WORLD_RANK) {
    const job = joined('PMIX_NAMESPACE', 'OMPI_MCA_ess_base_jobid', 'OMPI_MCA_orte_precondition_transports');
    return place('openmpi', 'OMPI_COMM_WORLD_RANK', 'OMPI_COMM_WORLD_SIZE', 'OMPI_COMM_WORLD_LOCAL_SIZE', job);
  }
  if (env.PMI_RANK && env.MPI_LOCALNRANKS)
    return place('mpich', 'PMI_RANK', 'PMI_SIZE', 'MPI_LOCALNRANKS', () => hydraJobName(env));
  if (env.PMI_PORT && env.PMI_ID) {
    const { rank, size, name } = askHydraPort(env);
    return { launcher: 'mpich', rank, size, job: () => name, oneHost: Number(env.MPI_LOCALNRANKS) === size };
  }
  // Flux and PALS may be started within a Slurm step, too.
  if (env.FLUX_TASK_RANK) {
    const placement = place(
      'flux',
      'FLUX_TASK_RANK',
      'FLUX_JOB_SIZE',
      '',
      joined('FLUX_JOB_ID_PATH', 'FLUX_JOB_ID', 'SLURM_JOB_ID'),
    );
    return { ...placement, oneHost: env.FLUX_JOB_NNODES === '1' };
  }
  if (env.PALS_RANKID) {
    const sizeName = env.PMI_SIZE && !env.PANARRAY_SIZE ? 'PMI_SIZE' : 'PANARRAY_SIZE';
    return place('pals', 'PALS_RANKID', sizeName, 'PALS_LOCAL_SIZE', joined('PALS_APID'));
  }
  if (env.SLURM_STEP_NUM_TASKS && Number(env.SLURM_STEP_ID) < FIRST_SPECIAL_STEP && !isInPtyShell(env)) {
    const job = joined(
      'SLURM_CLUSTER_NAME',
      'SLURM_JOB_ID',
      'SLURM_STEP_ID',
      'SLURM_RESTART_COUNT',
      'SLURM_SRUN_COMM_PORT',
    );
    const placement = place('slurm', 'SLURM_PROCID', 'SLURM_STEP_NUM_TASKS', '', job);
    const granted = Number(env.SLURM_CPUS_PER_TASK) || Math.floor(Number(env.SLURM_CPUS_ON_NODE) / tasksOnNode(env));
    return {
      ...placement,
      oneHost: env.SLURM_STEP_NUM_NODES === '1',
      cores: Number.isNaN(granted) ? undefined : Math.max(1, granted),
    };
  }
  if (env.JOB_COMPLETION_INDEX && env.PANARRAY_COORDINATOR && !env.PANARRAY_SIZE)
    throw new ArgumentError(
      'PANARRAY_COORDINATOR is set, but PANARRAY_SIZE is not. Set it to the number of pods in the job.',
    );
  // The pods of an Indexed Job may as well be jobs of their own.
  if (env.JOB_COMPLETION_INDEX && env.PANARRAY_SIZE)
    return place('kubernetes', 'JOB_COMPLETION_INDEX', 'PANARRAY_SIZE', '', joined('PANARRAY_JOB'));
  if (env.PANARRAY_SIZE) return place('environment', 'PANARRAY_RANK', 'PANARRAY_SIZE', '', () => '');
  return ALONE;
}

/**
 * Whether this process was started from the shell of `srun --pty`. The tasks of a further `srun` from there inherit the
 * terminal's variable, but have no terminal.
 */
function isInPtyShell({ SLURM_PTY_PORT: port, SLURM_PROCID: task, SLURM_TASK_PID: pid }: Environment): boolean {
  if (!port || task !== '0' || pid === String(process.pid)) return false;
  const input = `/proc/${Number(pid)}/fd/0`;
  return !existsSync(input) || readlinkSync(input).startsWith('/dev/pts/');
}

/** Slurm writes three nodes of 4, 4 and 2 tasks as `4(x2),2`. */
function tasksOnNode(env: Environment): number {
  let node = Number(env.SLURM_NODEID);
  for (const [, tasks, nodes = '1'] of (env.SLURM_STEP_TASKS_PER_NODE ?? '').matchAll(/(\d+)(?:\(x(\d+)\))?/g)) {
    if ((node -= Number(nodes)) < 0) return Number(tasks);
  }
  return NaN;
}
