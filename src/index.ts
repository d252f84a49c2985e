/** @module panarray */
export * from '../pgas/index.js';
export { type Cluster, launch, type LaunchOptions, type Remote } from './cluster/cluster.js';
export type { ArrayHandle } from './cluster/handle.js';
