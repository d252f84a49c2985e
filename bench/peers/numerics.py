"""NumPy, SciPy and Numba as peers."""
import itertools
import os
import sys

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "2" if sys.argv[1] == "productOnTwoThreads" else "1"

import numba
import numpy as np
import scipy.fft
from turns import case, take_turns
from vortex import vortex_step

random = np.random.default_rng(1)


@case
def gather(count):
    values = np.ones(count)
    indices = random.integers(0, count, count)
    return lambda: values[indices]


@case
def stencil(n):
    u, out = random.random((2, n, n, n))

    def run():
        inner = slice(1, -1)
        out[inner, inner, inner] = (
            u[:-2, inner, inner] + u[2:, inner, inner] + u[inner, :-2, inner]
            + u[inner, 2:, inner] + u[inner, inner, :-2] + u[inner, inner, 2:]
        ) - 6 * u[inner, inner, inner]

    return run


@case
def stencilNumba(n):
    @numba.njit
    def sweep(out, u):
        for i in range(1, n - 1):
            for j in range(1, n - 1):
                for k in range(1, n - 1):
                    around = u[i - 1, j, k] + u[i + 1, j, k] + u[i, j - 1, k] + u[i, j + 1, k]
                    out[i, j, k] = around + u[i, j, k - 1] + u[i, j, k + 1] - 6 * u[i, j, k]

    u, out = random.random((2, n, n, n))
    sweep(out, u)
    return lambda: sweep(out, u)


@case
def scaleSpectrum(n):
    z, k = np.ones((n, n, n), complex), np.fft.fftfreq(n, 1 / n)
    return lambda: np.multiply(z, 1 / (1 + 1e-9 * (k[:, None, None] ** 2 + k[:, None] ** 2 + k**2)), out=z)


@case
def scaleSpectrumNumba(n):
    @numba.njit(error_model="numpy")
    def scale(z, k):
        for i in range(n):
            for j in range(n):
                for l in range(n):
                    z[i, j, l] *= 1 / (1 + 1e-9 * (k[i] ** 2 + k[j] ** 2 + k[l] ** 2))

    z, k = np.ones((n, n, n), complex), np.fft.fftfreq(n, 1 / n)
    scale(z, k)
    return lambda: scale(z, k)


@case
def sumAlong(n, axis):
    a = random.random((n, n, n))
    return lambda: a.sum(axis)


@case
def sumAlongNumba(n, axis):
    """Like ours, it may reorder a sum."""

    @numba.njit(fastmath={"reassoc"})
    def add_up(a):
        total = np.zeros((n, n))
        for i in range(n):
            for j in range(n):
                row = 0.0
                for k in range(n):
                    if axis == 2:
                        row += a[i, j, k]
                    else:
                        total[j if axis == 0 else i, k] += a[i, j, k]
                if axis == 2:
                    total[i, j] = row
        return total

    a = random.random((n, n, n))
    add_up(a)
    return lambda: add_up(a)


@case
def elementary(name, count):
    x, y = 10 * random.random(count), np.empty(count)
    return lambda: getattr(np, name)(x, out=y)


@case
def vortex(n):
    return vortex_step(np, scipy.fft, n)


@case
def particles(n, count):
    positions = random.random((3, count))
    wave = np.fft.fftfreq(n, 1 / n)

    def run():
        scaled = n * positions
        low = np.floor(scaled).astype(int)
        cells, shares = [low % n, (low + 1) % n], [1 - (scaled - low), scaled - low]
        corners = [
            ((cells[a][0] * n + cells[b][1]) * n + cells[c][2], shares[a][0] * shares[b][1] * shares[c][2])
            for a, b, c in itertools.product((0, 1), repeat=3)
        ]
        mesh = sum(np.bincount(flat, weights, n**3) for flat, weights in corners)
        modes = scipy.fft.rfftn(mesh.reshape(n, n, n))
        shells = np.rint(np.sqrt(wave[:, None, None] ** 2 + wave[:, None] ** 2 + wave[: n // 2 + 1] ** 2))
        np.bincount(shells.astype(int).ravel(), (modes.real**2 + modes.imag**2).ravel())
        return sum(weights * mesh[flat] for flat, weights in corners)

    return run


@case
def sorting(count):
    values = random.random(count)
    return lambda: np.sort(values)


@case
def productOnTwoThreads(n):
    a, b = random.random((2, n, n))
    return lambda: a @ b


take_turns()
