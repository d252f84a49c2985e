// Opens the transport mpi. The ranks first agree over the sockets, since one that failed alone would leave the others in MPI_Init.
import { ArgumentError, PanarrayError } from '../support/errors.js';
import { formatRanks } from '../support/format.js';
import { Fabric, type MpiLibrary } from '../transport/index.js';
import type { Call } from './call.js';
import type { Runtime } from './runtime.js';

export async function agreeOnFabric(runtime: Runtime, call: Call): Promise<void> {
  const { directory } = runtime.topology;
  const users = directory.filter(({ transport }) => transport === 'mpi').map(({ rank }) => rank);
  if (users.length === 0) return;
  if (users.length < runtime.size)
    throw new ArgumentError(`PANARRAY_TRANSPORT is mpi only on ${formatRanks(users)}. Set it alike on every rank.`);
  const { mpiLibrary: library } = runtime;
  const own = library instanceof Error ? `On rank ${runtime.rank}: ${library.message}` : '';
  const trouble = await call.allreduce(own, (a, b) => a || b);
  if (trouble) throw new PanarrayError(trouble);
  const { side, size, endpoint } = runtime;
  runtime.useFabric(new Fabric(library as MpiLibrary, side, size, endpoint?.connections.counts as Int32Array));
}
