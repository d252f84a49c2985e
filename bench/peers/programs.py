"""The programs of ranks/programs.ts, for NumPy, jax.jit and Dask, and the larger ones of ranks/expressions.ts."""
import itertools
import os
import sys

# Each library gets the cores of the ranks that it is compared with, and one thread on each.
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
if "dask" not in sys.argv:
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])

import numpy
import scipy.fft
import scipy.special
from turns import case, take_turns
from vortex import vortex_step

np, erf = numpy, scipy.special.erf
PROGRAMS = {}
ROWS = dict(axis=-1, keepdims=True)


def on(*shapes, prepare=lambda x: x):
    return lambda run: PROGRAMS.update({run.__name__: (shapes, prepare, run)})


@on((2048, 2048))
def jacobi(a):
    return [(a[1:-1, 1:-1] + a[1:-1, :-2] + a[1:-1, 2:] + a[:-2, 1:-1] + a[2:, 1:-1]) * 0.2]


@on((160, 160, 160))
def heat(u):
    neighbours = [np.roll(u, 1, axis) + np.roll(u, -1, axis) for axis in range(3)]
    return [u + (neighbours[0] + neighbours[1] + neighbours[2] - u * 6) * 0.1]


@on((4096, 4096), prepare=lambda x: (x < 0.3).astype("uint8"))
def life(cells):
    column = cells + np.roll(cells, 1, 0) + np.roll(cells, -1, 0)
    around = column + np.roll(column, 1, 1) + np.roll(column, -1, 1) - cells
    return [((around == 3) | (around == 2) & (cells == 1)).astype("uint8")]


@on(*[(2000,)] * 4)
def nBody(x, y, z, mass):
    gaps = [c[None, :] - c[:, None] for c in (x, y, z)]
    square = gaps[0] ** 2 + gaps[1] ** 2 + gaps[2] ** 2 + 0.01
    pull = mass / (square * np.sqrt(square))
    return [np.sum(gap * pull, axis=1) for gap in gaps]


@on((8192, 1024), prepare=lambda x: x.astype("float32"))
def softmax(x):
    powers = np.exp(x - np.max(x, **ROWS))
    return [powers / np.sum(powers, **ROWS)]


@on((8192, 768), (768,), (768,))
def layerNorm(x, gain, bias):
    return [(x - np.mean(x, **ROWS)) / np.sqrt(np.var(x, **ROWS) + 1e-5) * gain + bias]


@on((40000, 128))
def correlation(x):
    scores = (x - np.mean(x, axis=0)) / np.std(x, axis=0)
    return [scores.T @ scores / len(x)]


@on((50000, 8), (16, 8))
def kMeans(points, centres):
    labels = np.argmin(np.sum((points[:, None] - centres) ** 2, axis=2), axis=1)
    members = (labels[:, None] == np.arange(16)).astype("float64")
    return [members.T @ points / np.sum(members, axis=0)[:, None]]


@on((1024, 1024), (1024, 1024))
def registration(a, b):
    if hasattr(a, "rechunk"):
        # Dask transforms only what lies in one chunk.
        a, b = a.rechunk(-1), b.rechunk(-1)
    cross = np.fft.rfft2(a) * np.conj(np.fft.rfft2(b))
    return [np.argmax(np.fft.irfft2(cross / np.abs(cross)))]


@on(*[(2_000_000,)] * 3, prepare=lambda x: x + 0.5)
def blackScholes(price, strike, years):
    normal_cdf = lambda x: (erf(x / 2**0.5) + 1) / 2
    spread = np.sqrt(years) * 0.3
    d = (np.log(price / strike) + years * 0.065) / spread
    return [price * normal_cdf(d) - strike * np.exp(years * -0.02) * normal_cdf(d - spread)]


@on(*[(2_000_000,)] * 4)
def arcDistance(theta1, phi1, theta2, phi2):
    h = np.sin((theta2 - theta1) / 2) ** 2 + np.cos(theta1) * np.cos(theta2) * np.sin((phi2 - phi1) / 2) ** 2
    return [np.arctan2(np.sqrt(h), np.sqrt(1 - h)) * 2]


@on((600, 600), (600, 600))
def mandelbrot(re, im):
    c = re * 3 - 2 + (im * 2 - 1) * 1j
    z, turns = c, np.zeros_like(re)
    for _ in range(20):
        is_inside = np.abs(z) < 2
        z, turns = np.where(is_inside, z * z + c, z), turns + is_inside
    return [turns]


@on((2500, 2500), *[(2500,)] * 3)
def gemver(a, u, v, y):
    updated = a + np.outer(u, v)
    return [updated @ (y @ updated * 1.2 + v) * 1.5]


@case
def program(name, library):
    global np, erf
    shapes, prepare, run = PROGRAMS[name]
    inputs = [prepare(numpy.random.default_rng(seed).random(shape)) for seed, shape in enumerate(shapes)]
    if library == "jax":
        import jax
        import jax.scipy.special

        jax.config.update("jax_enable_x64", True)
        np, erf, compiled = jax.numpy, jax.scipy.special.erf, jax.jit(run)
        inputs = [np.asarray(x) for x in inputs]
        return lambda: jax.block_until_ready(compiled(*inputs))
    if library == "dask":
        import dask.array

        np = dask.array
        dask.config.set(scheduler="threads", num_workers=2)
        inputs = dask.persist(*[np.from_array(x, chunks=(-(-len(x) // 2), *x.shape[1:])) for x in inputs])
        return lambda: dask.persist(*run(*inputs))
    return lambda: run(*inputs)


@case
def statement(kind):
    a, y, count = np.ones((4001, 64)), np.ones(64), itertools.cycle(range(4000))

    def fixed():
        a[5] = a[4] * 0.5 + y

    def moving():
        i = next(count)
        a[i + 1] = a[i] * 0.5 + y

    def growing():
        i = next(count)
        np.sum(a[: 1 + (i >> 4), i % 64])

    return locals()[kind]


@case
def vortex(n):
    return vortex_step(np, scipy.fft, n)


@case
def climate(years, rows, columns):
    noise = np.random.default_rng(1).random((12 * years, rows, columns))
    x = np.where(noise < 0.04, np.nan, noise)

    def run():
        by_month = x.reshape(years, 12, rows, columns)
        anomaly = (by_month - np.nanmean(by_month, axis=0)).reshape(x.shape)
        time = np.where(np.isnan(anomaly), np.nan, np.arange(12 * years).reshape(-1, 1, 1))
        centred = time - np.nanmean(time, axis=0)
        segments = np.lib.stride_tricks.sliding_window_view(np.nan_to_num(anomaly), 24, axis=0)[::12]
        results = [
            np.nanstd(anomaly, axis=0),
            np.nanquantile(anomaly, [0.05, 0.95], axis=0),
            np.nansum(centred * anomaly, axis=0) / np.nansum(centred**2, axis=0),
            np.mean(np.abs(np.fft.rfft(segments)) ** 2, axis=0),
        ]
        return [np.mean(np.abs(result)) for result in results]

    return run


take_turns()
