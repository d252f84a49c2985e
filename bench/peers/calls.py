"""The calls of calls.txt in NumPy, on the arrays of ranks/calls.ts."""
import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

from types import SimpleNamespace

import numpy as np
import scipy.fft
import scipy.special
from turns import case, take_turns


def stored(result):
    """Our awaited results are new arrays, so NumPy's views of the inputs, which are read-only, are copied."""
    if isinstance(result, (tuple, list)):
        return [stored(one) for one in result]
    return result.copy() if isinstance(result, np.ndarray) and not result.flags.writeable else result


def written(create):
    """NumPy leaves the pages of zeros to whoever first writes them, and we take them at once."""
    return lambda *args: create(*args).fill(0)


@case
def calls(rows, columns, side):
    generator = np.random.default_rng(1)
    n = rows * columns
    x, y = generator.random((rows, columns)), generator.random((rows, columns))
    v = generator.random(n)
    q = generator.random((n // side**2, side, side) if n > side**2 else (side, side))
    arrays = dict(x=x, y=y, v=v, q=q, g=x + 1, z=x + 1j * y, m=x < 0.5, k=(x * 4).astype("int32"), s=np.sort(v))
    arrays |= dict(i=(v * n).astype("int64"), j=(v[:rows] * rows).astype("int64"), row=v[:columns], column=v[:rows])
    arrays |= dict(p=q @ q.mT + side * np.eye(side), u=generator.random((n // 3, 3)))
    arrays = {name: np.array(array) for name, array in arrays.items()}
    for array in arrays.values():
        array.flags.writeable = False
    names = {name: getattr(np, name) for name in dir(np)} | arrays | dict(n=n, side=side, t=np.zeros(n))
    names |= dict(erf=scipy.special.erf, complex=lambda re, im: re + 1j * im, add_at=np.add.at, random=generator, asarray=np.array)
    names |= {name: written(getattr(np, name)) for name in ("zeros", "empty", "empty_like")}
    names["sliding_window_view"] = np.lib.stride_tricks.sliding_window_view
    names["linalg"] = SimpleNamespace(**vars(np.linalg), solve_triangular=np.linalg.solve)
    names["fft"] = SimpleNamespace(**(vars(scipy.fft) | vars(np.fft)))

    def variant(text):
        call = eval(f"lambda: {text}", names)
        first = call()
        return call if stored(first) is first else lambda: stored(call())

    return variant


take_turns()
