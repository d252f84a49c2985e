// Finds the other ranks and connects to rank 0. Begin with placement.ts, which reads what a launcher says. supervisor.ts is
// the other side, which starts the ranks.
import { rmSync } from 'node:fs';
import { visibleGpus } from '../device/devices.js';
import { MAX_THREADS } from '../device/threads.js';
import { ArgumentError } from '../support/errors.js';
import { cores } from '../support/machine.js';
import type { RankAddress } from '../transport/protocol.js';
import { isLoopback } from '../transport/addresses.js';
import { type Contact, type NetConfig, type Endpoint, MAX_CONNECTION_PAYLOAD_BYTES } from '../transport/index.js';
import { report } from '../transport/channel.js';
import type { Placement } from './placement.js';
import { contactFile, contactName, freshSecret, publishContact, userSecret, watchContact } from './rendezvous.js';
import {
  coordinatorSetting,
  graceSeconds,
  integerSetting,
  interfaceSetting,
  portsSetting,
  secondsSetting,
  secretSetting,
  tlsSetting,
  transportSetting,
  type Environment,
} from './settings.js';

export interface Joining {
  config: NetConfig;
  /** Resolves with every rank's address once all have joined. */
  join: (endpoint: Endpoint) => Promise<RankAddress[]>;
}

/** A program may run several jobs one after another; `generation` counts them. */
export function prepareJoin(env: Environment, placement: Placement, generation: number): Joining {
  const { launcher, rank, size, oneHost } = placement;
  const coordinator = launcher === 'panarray' ? undefined : coordinatorSetting(env);
  const name = env.PANARRAY_JOB || placement.job();
  const job = `${name} ${generation}`;
  const tls = tlsSetting(env);
  const local = coordinator ? isLoopback(coordinator.host) : oneHost;
  const given = secretSetting(env);
  if (!coordinator && !name)
    throw new ArgumentError(
      `PANARRAY_COORDINATOR is not set. Set it on all ${size} ranks to HOST:PORT, where rank 0 is to listen.`,
    );
  if (coordinator?.secure && tls === 'off')
    throw new ArgumentError('PANARRAY_COORDINATOR asks for wss://, but PANARRAY_TLS is off. Change one of them.');
  if (coordinator && !local && !given) {
    throw new ArgumentError(
      'A job that listens beyond loopback needs a secret. Set PANARRAY_SECRET, or PANARRAY_SECRET_FILE, to the same random text on every rank.',
    );
  }
  const loopback = coordinator && coordinator.host !== 'localhost' ? coordinator.host : '127.0.0.1';
  const chosen = interfaceSetting(env);
  const config: NetConfig = {
    rank,
    size,
    job,
    tls,
    listen: {
      address: local ? loopback : chosen,
      ports: coordinator && rank === 0 ? [coordinator.port, coordinator.port] : portsSetting(env),
    },
    pipes: process.platform === 'linux' && typeof tls !== 'object' && !chosen,
    lends: integerSetting(env, 'PANARRAY_ZERO_COPY', 0, 1) !== 0,
    eagerBytes:
      integerSetting(env, 'PANARRAY_EAGER_BYTES', 0, MAX_CONNECTION_PAYLOAD_BYTES) ?? MAX_CONNECTION_PAYLOAD_BYTES,
    transport: transportSetting(env),
    gpus: visibleGpus(),
    heartbeatSeconds: secondsSetting(env, 'PANARRAY_HEARTBEAT_TIMEOUT', 30),
    startupSeconds: secondsSetting(env, 'PANARRAY_STARTUP_TIMEOUT', 120),
    graceSeconds: graceSeconds(env),
    watchParent: launcher !== 'environment' && launcher !== 'kubernetes',
  };
  const fixed: Contact | undefined = coordinator && {
    host: coordinator.host,
    network: '',
    addresses: [local ? loopback : coordinator.host],
    port: coordinator.port,
    secret: given ?? userSecret(env),
    mayBeStale: generation > 0,
  };

  async function join(endpoint: Endpoint): Promise<RankAddress[]> {
    const meet = (contact: Contact): void => endpoint.meet(contact);
    const file = contactFile(env, job);
    let finish = (): void => {};
    report({ type: 'joining' });
    if (fixed) meet(fixed);
    else if (rank > 0) finish = watchContact(file, (contact) => meet({ ...contact, secret: given ?? contact.secret }));
    else {
      const secret = given ?? freshSecret();
      const contact = { ...(await endpoint.listening.promise), secret, mayBeStale: launcher !== 'panarray' };
      const text = JSON.stringify({ ...contact, secret: given ? '' : secret });
      meet(contact);
      publishContact(file, text);
      report({ type: 'contact', name: contactName(job), text });
      finish = () => rmSync(file, { force: true });
    }
    return endpoint.joined.promise.finally(finish);
  }
  return { config, join };
}

/** Only a launcher that speaks to the MPI library can give it its ranks. */
export function checkLauncher(env: Environment, { launcher }: Placement): void {
  if (transportSetting(env) === 'mpi' && ['none', 'panarray', 'kubernetes'].includes(launcher))
    throw new ArgumentError(
      'The transport mpi needs an MPI launcher. Start the ranks with mpirun or srun in place of -n, or leave out --transport and PANARRAY_TRANSPORT.',
    );
}

/** The threads that the user asked for, or else this rank's share of the cores that it may run on. */
export function threadsFor(env: Environment, placement: Placement, directory: readonly RankAddress[]): number {
  const { count, set } = cores();
  const sharing = Math.max(1, directory.filter(({ coreSet }) => coreSet === set).length);
  return (
    integerSetting(env, 'PANARRAY_THREADS', 1, MAX_THREADS) ??
    Math.max(1, Math.min(Math.floor(count / sharing), placement.cores ?? Infinity))
  );
}

export const leastThreadedBytes = (env: Environment): number | undefined =>
  integerSetting(env, 'PANARRAY_THREAD_BYTES', 0, 2 ** 40);
