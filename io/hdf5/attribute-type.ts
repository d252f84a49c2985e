// Users' type checkers read this file, so it imports nothing of the HDF5 library's.

export type Hdf5Attribute = string | number | bigint | boolean | readonly string[] | ArrayLike<number> | BigInt64Array;
