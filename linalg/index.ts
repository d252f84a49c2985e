// Products, factorizations and solvers of global arrays. `dense/` works within one rank, and `sparse/` holds compressed rows.
// Begin with products.ts, and then solvers.ts.

/** @module panarray/linalg */
export { ConvergenceError, SingularError } from '../src/support/errors.js';
export { gemm, type GemmOptions, matmul } from './products.js';
export { lu, type LuFactors, type LuOptions, solve } from './solvers.js';
export { cg } from './cg.js';
export { gmres, type GmresOptions } from './gmres.js';
export { type Eigenpairs, eigsh, type EigshOptions } from './eigsh.js';
export type { Iterated, IterationOptions } from './iteration.js';
export type { LinearOperator } from './vectors.js';
export { loadSparse } from './sparse/load.js';
export { type SparseMatrix, sparseMatrix } from './sparse/matrix.js';
