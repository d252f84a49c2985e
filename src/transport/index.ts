// Moves bytes between ranks. This file is what a rank's main thread uses of it, links.ts what serves those outside a job, and
// transport.ts the interface, where reading should begin. `websocket/` carries everything, `shared/` is quicker within a host,
// and `mpi/` uses a cluster's own network.
export { Fabric } from './mpi/fabric.js';
export { loadMpiLibrary, type MpiLibrary, preloadMpi } from './mpi/library.js';
export type { Registrations } from './services/registrations.js';
export { mapNeighbour, type Neighbour, unmapNeighbour } from './shared/neighbours.js';
export { makeOffering, type RankSide, SharedTransport, withdraw } from './shared/transport.js';
export {
  hashInSlab,
  nameInSlab,
  neighbourHasFilled,
  neighbourHasReached,
  WindowHeader,
} from './shared/window-header.js';
export { CALL_HEADER_BYTES } from './websocket/direct/direct-calls.js';
export { MAX_CONNECTION_PAYLOAD_BYTES } from './websocket/direct/record-line.js';
export { Endpoint } from './websocket/endpoint.js';
export type { BoxAccess, Contact, NetConfig } from './websocket/progress/commands.js';
export { DEFAULT_CHUNK_BYTES } from './websocket/transfers/transfers.js';
