// NumPy's functions, each a few lines on the nodes of pgas/graph/. Begin with define.ts, and then any of elementwise.ts.
// `formulas/` reads NumPy's notation, and calls them.

/** @module panarray/numpy */
// It lets a program without spmd join its job.
import '../pgas/world.js';

export type { Operand } from '../pgas/operand-types.js';
export type { ExtremeOptions, OfAll, ReductionOptions } from '../pgas/reduction-methods.js';
export type { ArrayOrValue, Expression, Tensor } from '../pgas/tensor.js';
export { exec, expr, type FormulaValue } from './formulas/tags.js';
export * from './functions.js';
