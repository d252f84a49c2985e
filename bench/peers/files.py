"""zarr-python, h5py and xarray as peers, each with all cores."""
import os

import h5py
import numpy as np
import xarray
import zarr
from turns import case, take_turns

CHUNKS = (64, 128, 64)
COMPRESSORS = {
    "zstd": zarr.codecs.ZstdCodec(level=1),
    "blosc": zarr.codecs.BloscCodec(cname="lz4", clevel=5, shuffle="shuffle"),
}


def write_zarr(path, u, compressor):
    zarr.create_array(path, data=u, chunks=CHUNKS, compressors=COMPRESSORS[compressor], overwrite=True)


@case
def prepare(folder):
    """1 GiB of doubles: waves and noise, as a sensor of 12 bits gives them."""
    axis = np.arange(512) / 30
    u = np.random.default_rng(1).normal(0, 20, (512, 512, 512))
    u += 600 * (np.sin(axis)[:, None, None] + np.cos(axis)[:, None] + np.sin(2 * axis))
    np.save(f"{folder}/u.npy", np.rint(u, out=u))
    for compressor in COMPRESSORS:
        write_zarr(f"{folder}/{compressor}.zarr", u, compressor)
    for name, options in {"contiguous": {}, "gzip": dict(chunks=CHUNKS, compression="gzip", compression_opts=1, shuffle=True)}.items():
        with h5py.File(f"{folder}/{name}.h5", "w") as file:
            file.create_dataset("u", data=u, **options)
    packing = dict(dtype="int16", scale_factor=0.1, add_offset=5.0, _FillValue=-32767)
    xarray.Dataset({"u": (("z", "y", "x"), u)}).to_netcdf(f"{folder}/packed.nc", encoding={"u": packing})
    os.sync()
    return lambda: None


@case
def loading(path):
    def load_hdf5():
        with h5py.File(path) as file:
            return file["u"][...]

    if path.endswith(".nc"):
        return lambda: xarray.load_dataset(path)
    return load_hdf5 if path.endswith(".h5") else lambda: zarr.open_array(path)[...]


@case
def saving(source, path, compressor):
    """Like ours, it ends once the data is on the disk."""
    u = np.load(source)
    return lambda: (write_zarr(path, u, compressor), os.sync())


take_turns()
