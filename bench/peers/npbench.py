"""Our versions of NPBench's kernels. ranks/npbench.ts has the same, on the same inputs."""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
import json
import sys

import numpy as np
from turns import case, take_turns

KERNELS = {}


def on(*shapes):
    return lambda run: KERNELS.update({run.__name__: (shapes, run)})


def input_of(shape, seed):
    return (np.arange(np.prod(shape)) ** 2 * (2 * seed + 37) % 1009 / 1009).reshape(shape)


@on((3200,), (3200,))
def jacobi1d(a, b):
    for step in range(800):
        b[1:-1] = 0.33333 * (a[:-2] + a[1:-1] + a[2:])
        a[1:-1] = 0.33333 * (b[:-2] + b[1:-1] + b[2:])
    return a


@on((150, 150), (150, 150))
def jacobi2d(a, b):
    for step in range(50):
        for src, dst in (a, b), (b, a):
            dst[1:-1, 1:-1] = 0.2 * (src[1:-1, 1:-1] + src[1:-1, :-2] + src[1:-1, 2:] + src[2:, 1:-1] + src[:-2, 1:-1])
    return a


@on((25, 25, 25), (25, 25, 25))
def heat3d(a, b):
    for step in range(25):
        for src, dst in (a, b), (b, a):
            mid = src[1:-1, 1:-1, 1:-1]
            dst[1:-1, 1:-1, 1:-1] = mid + 0.125 * (
                src[2:, 1:-1, 1:-1] + src[:-2, 1:-1, 1:-1] + src[1:-1, 2:, 1:-1]
                + src[1:-1, :-2, 1:-1] + src[1:-1, 1:-1, 2:] + src[1:-1, 1:-1, :-2] - 6 * mid)
    return a


@on((40, 40))
def seidel2d(a):
    for step in range(4):
        for i in range(1, 39):
            a[i, 1:-1] += a[i - 1, :-2] + a[i - 1, 1:-1] + a[i - 1, 2:] + a[i, 2:] + a[i + 1, :-2] + a[i + 1, 1:-1] + a[i + 1, 2:]
            for j in range(1, 39):
                a[i, j] += a[i, j - 1]
                a[i, j] /= 9.0
    return a


@on((200, 220), (200, 220), (200, 220))
def fdtd2d(ex, ey, hz):
    for step in range(20):
        ey[0, :] = step
        ey[1:, :] -= 0.5 * (hz[1:, :] - hz[:-1, :])
        ex[:, 1:] -= 0.5 * (hz[:, 1:] - hz[:, :-1])
        hz[:-1, :-1] -= 0.7 * (ex[:-1, 1:] - ex[:-1, :-1] + ey[1:, :-1] - ey[:-1, :-1])
    return hz


@on((2000, 2500), (2500,))
def atax(a, x):
    return a @ x @ a


@on((2000, 2000), (2000, 2000), (2000,))
def gesummv(a, b, x):
    return 1.5 * a @ x + 1.2 * b @ x


@on((400, 450), (450, 425), (425, 475), (400, 475))
def k2mm(a, b, c, d):
    d[:] = 1.5 * a @ b @ c + 1.2 * d
    return d


@on((60, 60, 128), (128, 128))
def doitgen(a, c):
    a[:] = np.reshape(np.reshape(a, (60, 60, 1, 128)) @ c, (60, 60, 128))
    return a


@on((600, 500), (500, 500))
def covariance(data, cov):
    data -= np.mean(data, axis=0)
    for i in range(500):
        cov[i:, i] = data[:, i] @ data[:, i:] / 599.0
        cov[i, i:] = cov[i:, i]
    return cov


@on((100, 100))
def cholesky(a):
    a[:] = a @ a.T + 100 * np.eye(100)
    for i in range(100):
        for j in range(i):
            a[i, j] -= a[i, :j] @ a[j, :j]
            a[i, j] /= a[j, j]
        a[i, i] = np.sqrt(a[i, i] - a[i, :i] @ a[i, :i])
    return a


@on((60, 60))
def lu(a):
    a += 60 * np.eye(60)
    for i in range(60):
        for j in range(i):
            a[i, j] -= a[i, :j] @ a[:j, j]
            a[i, j] /= a[j, j]
        for j in range(i, 60):
            a[i, j] -= a[i, :i] @ a[:i, j]
    return a


@on((70, 60), (70, 60), (60, 60))
def gramSchmidt(a, q, r):
    a += 10 * np.eye(70, 60)
    for k in range(60):
        r[k, k] = np.sqrt(a[:, k] @ a[:, k])
        q[:, k] = a[:, k] / r[k, k]
        for j in range(k + 1, 60):
            r[k, j] = q[:, k] @ a[:, j]
            a[:, j] -= q[:, k] * r[k, j]
    return r


@on((1000,), (1000,))
def durbin(r, y):
    r /= 2000
    alpha, beta = -r[0], 1.0
    y[0] = alpha
    for k in range(1, 1000):
        beta *= 1 - alpha * alpha
        alpha = -(r[k] + np.flip(r[:k]) @ y[:k]) / beta
        y[:k] += alpha * np.flip(y[:k])
        y[k] = alpha
    return y


@on((65, 65), (65, 80))
def trmm(a, b):
    for i in range(65):
        for j in range(80):
            b[i, j] += a[i + 1:, i] @ b[i + 1:, j]
    return b


@on((40, 40), (40, 50), (40, 50), (50,))
def symm(a, b, c, sums):
    for i in range(40):
        for j in range(50):
            c[:i, j] += 1.5 * b[i, j] * a[i, :i]
            sums[j] = b[:i, j] @ a[i, :i]
        c[i] += 1.5 * b[i] * a[i, i] + 1.5 * sums
    return c


@on((50, 35), (50, 35), (50, 50))
def syr2k(a, b, c):
    for i in range(50):
        c[i, :i + 1] *= 1.2
        for k in range(35):
            c[i, :i + 1] += a[:i + 1, k] * 1.5 * b[i, k] + b[:i + 1, k] * 1.5 * a[i, k]
    return c


@on((400, 200), (400, 200), (400, 200))
def deriche(image, down, up):
    for j in range(2, 200):
        down[:, j] = 0.2 * image[:, j] - 0.1 * image[:, j - 1] + 0.8 * down[:, j - 1] - 0.6 * down[:, j - 2]
    for j in range(197, -1, -1):
        up[:, j] = 0.1 * image[:, j + 1] - 0.2 * image[:, j + 2] + 0.8 * up[:, j + 1] - 0.6 * up[:, j + 2]
    return down + up


@on((200, 200))
def floydWarshall(path):
    for k in range(200):
        path[:] = np.minimum(path, path[:, k, None] + path[k])
    return path


@on((2000, 2000))
def goFast(a):
    trace = 0.0
    for i in range(2000):
        trace += np.tanh(a[i, i])
    return a + trace


@on((8, 1000), (1000, 2000), (2000, 1000), (1000,))
def mlp(x, first, second, bias):
    scores = np.maximum(x @ first - 250, 0) @ second / 1000 + bias
    powers = np.exp(scores - np.max(scores, axis=-1, keepdims=True))
    return powers / np.sum(powers, axis=-1, keepdims=True)


@on((60, 60, 40), (60, 60, 40), (60, 60, 40), (60, 60, 40))
def verticalAdvection(wind, field, upper, rest):
    for k in range(1, 39):
        below, above = -0.25 * wind[:, :, k], 0.25 * wind[:, :, k + 1]
        scale = 1 / (3 - below - above - upper[:, :, k - 1] * below)
        upper[:, :, k] = above * scale
        rest[:, :, k] = (3 * field[:, :, k] - rest[:, :, k - 1] * below) * scale
    for k in range(38, -1, -1):
        rest[:, :, k] -= upper[:, :, k] * rest[:, :, k + 1]
    return rest


@on((200000,), (200000,), (50,))
def azimuthalMeans(data, radius, means):
    for i in range(50):
        ring = (i / 50 <= radius) & (radius < (i + 1) / 50)
        means[i] = np.mean(data, where=ring)
    return means


@on((125, 125), (125, 125), (125, 125))
def escapeTimes(x, y, turns):
    c = 3 * x - 2 + (2 * y - 1) * 1j
    z = c * 0
    for turn in range(60):
        inside = abs(z) < 2
        turns[inside] = turn
        z[:] = np.where(inside, z**2 + c, z)
    return turns


def runner_of(name):
    shapes, run = KERNELS[name]
    inputs = [input_of(shape, seed) for seed, shape in enumerate(shapes)]
    return lambda: run(*[x.copy() for x in inputs])


@case
def kernels():
    made = {}
    return lambda name: made.get(name) or made.setdefault(name, runner_of(name))


if sys.argv[1] == "norms":
    print(json.dumps({name: np.linalg.norm(runner_of(name)()) for name in KERNELS}))
else:
    take_turns()
