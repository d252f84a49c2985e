"""The loops of ranks/subscripts.ts in Numba, and MG's V-cycle in NumPy."""
import numba
import numpy as np
from turns import case, take_turns

jit = numba.njit(error_model="numpy")


def compiled(function, *operands):
    function(*operands)
    return lambda: function(*operands)


@case
def season():
    @jit
    def run(anomaly, x, normal):
        for t in range(x.shape[0]):
            for j in range(x.shape[1]):
                for i in range(x.shape[2]):
                    anomaly[t, j, i] = x[t, j, i] - normal[t % 12, j, i]

    return compiled(run, *(np.ones((months, 200, 200)) for months in (120, 120, 12)))


@case
def climatology():
    @jit
    def run(x, normal):
        for t in range(x.shape[0]):
            for j in range(x.shape[1]):
                for i in range(x.shape[2]):
                    normal[t % 12, j, i] += x[t, j, i]

    return compiled(run, *(np.ones((months, 200, 200)) for months in (120, 12)))


@case
def restrict():
    @jit
    def run(coarse, fine):
        for i in range(coarse.shape[0]):
            for j in range(coarse.shape[1]):
                for k in range(coarse.shape[2]):
                    s = 0.0
                    for a in range(-1, 2):
                        for b in range(-1, 2):
                            for c in range(-1, 2):
                                s += fine[2 * i + a, 2 * j + b, 2 * k + c]
                    coarse[i, j, k] = s / 27

    return compiled(run, np.ones((80,) * 3), np.ones((160,) * 3))


@case
def prolong():
    @jit
    def run(coarse, fine):
        for i in range(fine.shape[0]):
            for j in range(fine.shape[1]):
                for k in range(fine.shape[2]):
                    fine[i, j, k] = coarse[i // 2, j // 2, k // 2]

    return compiled(run, np.ones((80,) * 3), np.ones((160,) * 3))


@case
def row():
    @jit
    def run(distance, points):
        for p in range(points.shape[0]):
            s = 0.0
            for d in range(points.shape[1]):
                s += points[p, d] ** 2
            distance[p] = s

    return compiled(run, np.ones(100_000), np.ones((100_000, 16)))


@case
def thomas(n):
    @jit
    def run(d):
        ratio = np.zeros(n)
        for i in range(n):
            for j in range(n):
                for k in range(n):
                    pivot = 2.1 + (ratio[k - 1] if k > 0 else 0)
                    ratio[k] = -1 / pivot
                    d[i, j, k] = (d[i, j, k] + (d[i, j, k - 1] if k > 0 else 0)) / pivot
                for k in range(n - 2, -1, -1):
                    d[i, j, k] -= ratio[k] * d[i, j, k + 1]

    return compiled(run, np.ones((n, n, n)))


@case
def kMeans(count, dimensions, clusters):
    @jit
    def run(points, centres, label):
        counts, sums = np.zeros(len(centres)), np.zeros_like(centres)
        for p in range(points.shape[0]):
            best, least = 0, np.inf
            for c in range(centres.shape[0]):
                s = 0.0
                for d in range(points.shape[1]):
                    s += (points[p, d] - centres[c, d]) ** 2
                if s < least:
                    least, best = s, c
            label[p] = best
            counts[best] += 1
            for d in range(points.shape[1]):
                sums[best, d] += points[p, d]
        return counts, sums

    points = np.random.default_rng(1).random((count, dimensions))
    return compiled(run, points, points[:clusters].copy(), np.zeros(count, np.int32))


def weighted(x, weights, step=1):
    """A 27-point stencil, by sums of pairs that its terms share."""
    x = np.pad(x, 1, mode="wrap")
    below, centre, above = slice(step - 1, -2, step), slice(step, -1, step), slice(step + 1, None, step)
    same, pair = x[centre], x[below] + x[above]
    middle, corners = same[:, centre], pair[:, below] + pair[:, above]
    faces = pair[:, centre] + same[:, below] + same[:, above]
    here = weights[0] * middle + weights[1] * faces + weights[2] * corners
    beside = weights[1] * middle + weights[2] * faces + weights[3] * corners
    return here[:, :, centre] + beside[:, :, below] + beside[:, :, above]


def prolonged(x):
    for axis in range(3):
        x = np.stack([(np.roll(x, 1, axis) + x) / 2, x], axis + 1).reshape(*x.shape[:axis], -1, *x.shape[axis + 1 :])
    return x


@case
def vCycle(n):
    laplacian, smoother = (-8 / 3, 0, 1 / 6, 1 / 12), (-3 / 8, 1 / 32, -1 / 64, 0)

    def correction(r):
        if len(r) == 2:
            return weighted(r, smoother)
        e = prolonged(correction(weighted(r, (1 / 2, 1 / 4, 1 / 8, 1 / 16), 2)))
        return e + weighted(r - weighted(e, laplacian), smoother)

    v = np.random.default_rng(1).random((n, n, n))
    u, r = np.zeros_like(v), v.copy()

    def run():
        nonlocal u, r
        u += correction(r)
        r = v - weighted(u, laplacian)

    return run


take_turns()
