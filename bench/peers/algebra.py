"""SciPy and PETSc on one thread a rank, and NumPy's LAPACK on two."""
import os
import sys

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "2" if sys.argv[1] == "factorization" else "1"

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from turns import case, take_turns

random = np.random.default_rng(1)


def sparse_matrix(kind, n):
    """The matrix of bench/ranks/linalg.ts."""
    node = np.arange(n)
    near = [node + k if kind == "banded" else node * (7919 * k * k + 104_729) + k for k in range(1, 6)]
    start, end = np.tile(node, 5), np.concatenate(near) % n
    places = [np.concatenate(parts).astype(np.int32) for parts in ([start, end, node], [end, start, node])]
    return scipy.sparse.csr_array((np.r_[np.full(10 * n, -1.0), np.full(n, 10.001)], places), (n, n))


@case
def sparseSolve(kind, n, iterations):
    a, b = sparse_matrix(kind, n), random.random(n)
    return lambda: scipy.sparse.linalg.cg(a, b, rtol=0, maxiter=iterations)


@case
def sparseSolvePetsc(kind, n, iterations):
    from petsc4py import PETSc

    b = PETSc.Vec().createMPI(n)
    b.setRandom()
    own = sparse_matrix(kind, n)[slice(*b.getOwnershipRange())]
    solver = PETSc.KSP().create()
    solver.setOperators(PETSc.Mat().createAIJ((n, n), csr=(own.indptr, own.indices, own.data)))
    solver.setType("cg")
    solver.getPC().setType("none")
    solver.setTolerances(rtol=0, atol=0, max_it=iterations)
    x = b.duplicate()
    return lambda: solver.solve(b, x)


@case
def laplacianTop(*sides):
    a = -scipy.sparse.linalg.LaplacianNd(sides, boundary_conditions="dirichlet", dtype=float).tosparse().tocsr()
    return lambda: scipy.sparse.linalg.eigsh(a, k=6, which="LA", tol=1e-8)


@case
def factorization(name, m, n):
    a, b = random.random((m, n)), random.random(m)
    if m == n:
        a = a + a.T + n * np.eye(n)
    return {
        "svd": lambda: np.linalg.svd(a, full_matrices=False),
        "lstsq": lambda: np.linalg.lstsq(a, b),
        "cholesky": lambda: np.linalg.cholesky(a),
        "eigh": lambda: np.linalg.eigh(a),
    }[name]


if sys.argv[1].endswith("Petsc"):
    from mpi4py import MPI

    take_turns(ranks=MPI.COMM_WORLD)
else:
    take_turns()
