// The HPC Challenge benchmarks, on the public API. Each has a file of its name, and suite.ts runs them all. Begin with gfft.ts.

/** @module panarray/hpcc */
export { compareSummaries, type Comparison, readHpccSummary } from './compare.js';
export { dgemm, type DgemmOptions, type DgemmResult } from './dgemm.js';
export type { GeneratorName } from './generators.js';
export { gfft, type GfftOptions, type GfftResult } from './gfft.js';
export { hpl, type HplOptions, type HplResult } from './hpl.js';
export { type HpccInput, readHpccInput } from './input.js';
export {
  latencyBandwidth,
  type LatencyBandwidthOptions,
  type LatencyBandwidthResult,
  type LinkSpeed,
} from './latency-bandwidth.js';
export { formatHpccOutput } from './output.js';
export { ptrans, type PtransOptions, type PtransResult } from './ptrans.js';
export { randomAccess, type RandomAccessOptions, type RandomAccessResult } from './random-access.js';
export type { Benchmark } from './section-kinds.js';
export { stream, type StreamOptions, type StreamResult } from './stream.js';
export { type HpccOptions, type HpccReport, type HpccSection, runHpcc } from './suite.js';
export type { Summary } from './summary.js';
