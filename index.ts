// What `import 'panarray'` gives. The model behind it is in pgas/, where global-array.ts is the place to begin.

/** @module panarray */
export type { Tag } from './src/comm/communicator.js';
export { type NetworkSpeeds, predictExchange } from './src/comm/exchange/cost-model.js';
export type { ExchangeOptions } from './src/comm/exchange/settings.js';
export type { ReduceName, ReduceOp } from './src/comm/reductions.js';
export type { Stats } from './src/comm/stats.js';
export type { TransportName } from './src/comm/topology.js';
export type { ScheduleName } from './src/comm/exchange/schedules.js';
export {
  ArgumentError,
  BusyError,
  ConvergenceError,
  DeviceError,
  DtypeError,
  FileError,
  FreedError,
  MemoryError,
  MismatchError,
  PanarrayError,
  RankFailedError,
  ShapeError,
  SingularError,
  StaleError,
} from './src/support/errors.js';
export { backend } from './src/device/devices.js';
export type { DeviceName, Memory } from './src/memory/memory.js';
export { type AxisSpread, type Local } from './pgas/array-types.js';
export { type AnyArray, GlobalArray } from './pgas/global-array.js';
export { type Located } from './pgas/graph/totals.js';
export type { Coarray } from './pgas/coarray.js';
export { collective, type Steps } from './pgas/collective.js';
export { type MoveOptions } from './pgas/moves/move.js';
export { block, cyclic, type Distribution, gblock } from './pgas/layout/distribution.js';
export { bytesPerElement, type Complex, type Data, type Dtype, type Scalar, type Value } from './pgas/layout/dtypes.js';
export type { ComplexValue } from './src/support/complex.js';
export { gmove, type GmoveOptions } from './pgas/assignments.js';
export type { Grid } from './pgas/grid.js';
export type { MoveReport } from './pgas/moves/move.js';
export type { Consumer, Producer } from './pgas/moves/overlap.js';
export type { Accumulation, IndexList } from './pgas/moves/one-sided.js';
export { bitReverse, circularShift, reshape, transpose, type TransposeOptions } from './pgas/assignments.js';
export type { HistogramOptions, Section } from './pgas/section.js';
export type { SliceEntry } from './pgas/layout/slicing.js';
export type { ShadowOptions } from './pgas/moves/shadows.js';
export type { HostMemory } from './src/comm/host-memory.js';
export type { Team } from './pgas/team.js';
export type { Alignment, ShadowWidth } from './pgas/layout/templates.js';
export type { ArrayOptions } from './pgas/array-types.js';
export type { Template } from './pgas/template.js';
export { init, spmd, type World } from './pgas/world.js';
export * from './io/index.js';
export type { CallOptions, CloseOptions, Cluster } from './service/cluster.js';
export { connect, type ConnectOptions, launch, type LaunchOptions } from './service/launch.js';
export type { CannotTravel, Remote } from './service/remote-types.js';
export type { SubmittedJob } from './service/job.js';
export type { CallTotals, JobInfo, JobStatus, NameInfo, RankStatus, ServiceStatus } from './src/monitor/status.js';
export type { ArrayHandle } from './service/handle.js';
export { type Accumulated, forall, type ForallOperand, type ForallOptions } from './pgas/forall.js';
export type { Outside, OutsideRule } from './pgas/loops/forall/outside.js';
export type { AxesOption, MeanType, SumType } from './pgas/array-types.js';
export type { Histogram } from './pgas/loops/histogram.js';
export type { RandomOptions } from './pgas/loops/random.js';
export type { Expression, Readable, Tensor } from './pgas/tensor.js';
export type { Encryption } from './src/support/format.js';
