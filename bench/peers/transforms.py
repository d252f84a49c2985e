"""MKL and ducc0 as peers: a transform of all axes on one thread, into an array that exists."""
import math
import os

os.environ["MKL_NUM_THREADS"] = "1"

import numpy as np
from turns import case, take_turns


def arrays(kind, shape):
    numbers = np.arange(math.prod(shape) * (2 if kind == "c2c" else 1)) % 1021 / 1021 - 0.5
    if kind == "c2c":
        return numbers.view(complex).reshape(shape), np.zeros(shape, complex)
    return numbers.reshape(shape), np.zeros((*shape[:-1], shape[-1] // 2 + 1), complex)


@case
def mkl(kind, *shape):
    import mkl_fft

    x, y = arrays(kind, shape)
    transform = mkl_fft.rfftn if kind == "r2c" else mkl_fft.fftn if len(shape) > 1 else mkl_fft.fft
    return lambda: transform(x, out=y)


@case
def ducc(kind, *shape):
    import ducc0

    x, y = arrays(kind, shape)
    return lambda: getattr(ducc0.fft, kind)(x, out=y, nthreads=1)


take_turns()
