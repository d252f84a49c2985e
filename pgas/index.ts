/** @module panarray */
export type { Tag } from '../src/comm/communicator.js';
export { type NetworkSpeeds, predictExchange } from '../src/comm/exchange/cost-model.js';
export type { ExchangeOptions } from '../src/comm/exchange/settings.js';
export type { ReduceName, ReduceOp } from '../src/comm/reductions.js';
export type { Stats } from '../src/comm/stats.js';
export type { TransportName } from '../src/comm/topology.js';
export type { ScheduleName } from '../src/comm/exchange/schedules.js';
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
} from '../src/support/errors.js';
export { backend } from '../src/device/devices.js';
export type { DeviceName, Memory } from '../src/memory/memory.js';
export { type AxisSpread, type Local } from './array-types.js';
export { type AnyArray, GlobalArray } from './global-array.js';
export { type Located } from './loops/own-totals.js';
export type { Coarray } from './coarray.js';
export { collective, type Steps } from './collective.js';
export { type MoveOptions } from './moves/move.js';
export { block, cyclic, type Distribution, gblock } from './layout/distribution.js';
export { bytesPerElement, type Complex, type Data, type Dtype, type Scalar, type Value } from './layout/dtypes.js';
export type { ComplexValue } from '../src/support/complex.js';
export { gmove, type GmoveOptions } from './assignments.js';
export type { Grid } from './grid.js';
export type { MoveReport } from './moves/move.js';
export type { Consumer, Producer } from './moves/overlap.js';
export type { Accumulation, IndexList } from './moves/one-sided.js';
export { bitReverse, circularShift, reshape, transpose, type TransposeOptions } from './assignments.js';
export type { HistogramOptions, Section } from './section.js';
export type { SliceEntry } from './layout/slicing.js';
export type { ShadowOptions } from './moves/shadows.js';
export type { HostMemory } from '../src/comm/host-memory.js';
export type { Team } from './team.js';
export type { Alignment, ShadowWidth } from './layout/templates.js';
export type { ArrayOptions } from './array-types.js';
export type { Template } from './template.js';
export { init, spmd, type World } from './world.js';
export { checkpoint, type Checkpoint, restore, type RestoreOptions } from './files/checkpoint/checkpoint.js';
export type { StoredType } from './files/chunks/casts.js';
export type { Loaded, LoadOptions } from './files/chunks/load.js';
export type { SaveOptions } from './files/chunks/save.js';
export type { FileOptions } from './files/disk.js';
export type { PartOptions } from './files/chunks/parts.js';
export type { Attributes, FileDescription, Listing } from './files/chunks/store.js';
export { describeFile } from './files/describe.js';
export { loadHdf5, loadNetcdf } from './files/netcdf/load.js';
export { type Hdf5Options, type NetcdfOptions, saveHdf5, saveNetcdf } from './files/hdf5/save.js';
export type { Hdf5Attribute } from './files/hdf5/attributes.js';
export { loadNpy, type NpyOptions } from './files/npy/load.js';
export { loadRaw, type RawOptions } from './files/npy/raw.js';
export { saveNpy } from './files/npy/save.js';
export { loadZarr } from './files/zarr/load.js';
export { saveZarr, type ZarrOptions } from './files/zarr/save.js';
export type { CallOptions, CloseOptions, Cluster } from './cluster/cluster.js';
export { connect, type ConnectOptions, launch, type LaunchOptions } from './cluster/launch.js';
export type { CannotTravel, Remote } from './cluster/remote-types.js';
export type { JobStatus, RankStatus } from '../src/support/status.js';
export type { ArrayHandle } from './cluster/handle.js';
export { type Accumulated, forall, type ForallOperand, type ForallOptions } from './forall.js';
export type { Outside, OutsideRule } from './loops/forall/outside.js';
export type { AxesOption, MeanType, SumType } from './array-types.js';
export type { Histogram } from './loops/histogram.js';
export type { RandomOptions } from './loops/random.js';
export type { Expression, Readable, Tensor } from './tensor.js';
export type { Encryption } from '../src/support/format.js';
