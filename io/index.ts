// Array files and checkpoints. Each format has a folder, which reads and writes chunks, and `chunks/` moves those between the
// ranks and the disk. Begin with chunks/store.ts, and then npy/.
export { checkpoint, type Checkpoint, restore, type RestoreOptions } from './checkpoint/checkpoint.js';
export type { StoredType } from './chunks/casts.js';
export type { Loaded, LoadOptions } from './chunks/load.js';
export type { SaveOptions } from './chunks/save.js';
export type { FileOptions } from './disk.js';
export type { PartOptions } from './chunks/parts.js';
export type { Attributes, FileDescription, Listing } from './chunks/store.js';
export { describeFile } from './describe.js';
export { loadHdf5, loadNetcdf } from './netcdf/load.js';
export { type Hdf5Options, type NetcdfOptions, saveHdf5, saveNetcdf } from './hdf5/save.js';
export type { Hdf5Attribute } from './hdf5/attribute-type.js';
export { loadNpy, type NpyOptions } from './npy/load.js';
export { loadRaw, type RawOptions } from './npy/raw.js';
export { saveNpy } from './npy/save.js';
export { loadZarr } from './zarr/load.js';
export { saveZarr, type ZarrOptions } from './zarr/save.js';
