// Opens the transport mpi. The ranks first agree over the sockets, since one that failed alone would leave the others in MPI_Init.
import { ArgumentError, messageOf, PanarrayError } from '../support/errors.js';
import { formatRanks } from '../support/format.js';
import { Fabric, loadMpiLibrary, type MpiLibrary } from '../transport/index.js';
import type { Call } from './call.js';
import type { Runtime } from './runtime.js';

export async function agreeOnFabric(runtime: Runtime, call: Call): Promise<void> {
  const { directory } = runtime.topology;
  const users = directory.filter(({ transport }) => transport === 'mpi').map(({ rank }) => rank);
  if (users.length === 0) return;
  if (users.length < runtime.size)
    throw new ArgumentError(`PANARRAY_TRANSPORT is mpi only on ${formatRanks(users)}. Set it alike on every rank.`);
  let library: MpiLibrary | undefined;
  let trouble = '';
  try {
    library = loadMpiLibrary();
  } catch (error) {
    trouble = `On rank ${runtime.rank}: ${messageOf(error)}`;
  }
  trouble = await call.allreduce(trouble, (a, b) => a || b);
  if (trouble || !library) throw new PanarrayError(trouble);
  const { side, size, endpoint } = runtime;
  runtime.useFabric(new Fabric(library, side, size, endpoint?.connections.counts as Int32Array));
}
