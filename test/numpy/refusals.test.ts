// Each mistake gives its own error on every rank, and the job goes on.
import { cg, eigsh, sparseMatrix } from 'panarray/linalg';
import { expect, test } from 'vitest';
import { failure } from '../support/model.js';
import { np } from '../support/np.js';
import { onRanks } from '../support/ranks.js';

/** `mistakes` runs on the ranks. It gives each error with a part of the text that it should have, and a sum that is taken afterwards. */
async function expectRefusals(mistakes) {
  const results = await onRanks(3, mistakes);
  for (const { errors, sum } of results) {
    for (const [error, part] of errors) expect.soft(error).toContain(part);
    expect(sum).toBe(15);
  }
}

test('functions name what is wrong with their arguments', () =>
  expectRefusals(async () => {
    const [v, m] = await np.evaluate(np.arange(6), np.ones([3, 4]));
    const errors = [];
    for (const [call, part] of [
      [() => np.gradient(np.ones([1])), 'ShapeError: gradient: axis 0 of 1 is too short'],
      [() => np.interp(v, [1, 2], [1]), 'ShapeError: interp: xp is 2 and fp is 1'],
      [() => np.interp(v, [1, 2], [1, 2], { period: 0 }), 'the period must be a number other than 0'],
      [() => np.arange(0, 5, 0), 'arange: the step is 0'],
      [() => np.arange(Infinity), 'must be a finite number'],
      [() => np.ones([2], { team: 1 }), 'the option team must be a team'],
      [() => np.stack([]), 'stack needs a list of at least one array'],
      [() => np.stack([v, m]), 'the arrays are 6 and 3×4'],
      [() => np.concat([m, m.permute()]), '3×4 and 4×3 differ in more than axis 0'],
      [() => np.einsum('ij,jk->ik', m), 'does not suit 1 operands'],
      [() => np.einsum('i1->i', m), 'is not a list of subscripts'],
      [() => np.einsum('ij->k', m), 'must occur there once'],
      [() => np.einsum('i->i', m), 'operand 1 is 3×4'],
      [() => np.einsum('ij,ij->', m, m.permute()), 'have the extents 3 and 4'],
      [() => np.einsum('...j->j', m), 'the result has none'],
      [() => np.linalg.inv(m), '3×4 is not square'],
      [() => np.linalg.solve(np.eye(3), v), 'Give b one row for each of a'],
      [() => np.linalg.solve(np.zeros([3, 3]), np.ones([3])), 'singular'],
      [() => np.linalg.cholesky(np.eye(3).neg()), 'positive'],
      [() => np.linalg.matrixPower(m, 2), 'matrixPower: 3×4 is not square'],
      [() => np.linalg.cross(m, m), 'has no 3 components'],
      [() => np.matmul(m, m), 'a is 3×4 and b is 3×4'],
      [() => np.moveaxis(m, [0, 1], [0]), '2 axes are to go to 1 places'],
      [() => np.slidingWindowView(v, 7), 'a window of 7 does not fit an axis of 6'],
      [() => np.squeeze(m, 0), 'is not of extent 1'],
      [() => np.broadcastTo(m, [4]), '3×4 does not broadcast to 4'],
      [() => np.average(m, { weights: v }), 'the weights are 6'],
      [() => np.quantile(v, 2), 'must be a fraction from 0 to 1'],
      [() => np.takeAlongAxis(m, [0]), 'Give both the same number of axes'],
      [() => np.take(v, v.gt(2)), 'the indices hold bool'],
      [() => np.max(np.zeros([0])), 'has no elements along axis 0'],
      [() => np.sum(m, { axis: 2 }), 'there is no axis 2 in 2 dimensions'],
      [() => np.sum(m, { axis: [0, 0] }), 'names an axis twice'],
      [() => np.sum(v, { where: v }), 'Give a mask'],
      [() => np.argmax(m, { axis: [0, 1] }), 'Give one axis'],
      [() => np.repeat(v, v.neg()), 'the counts must be whole numbers'],
      [() => np.array([1, 'a']), 'Lists hold numbers'],
      [() => np.finfo('int32'), 'Use iinfo'],
      [() => np.iinfo('float32'), 'use finfo'],
      [() => m.item(), 'item needs one element'],
      [() => v.histogram({ bins: [2, 1] }), 'ascending edges'],
    ])
      errors.push([await failure(call), part]);
    return { errors, sum: await np.sum(v) };
  }));

test('formulas name what is wrong with their text and their subscripts', () =>
  expectRefusals(async () => {
    const [v, m] = await np.evaluate(np.arange(6), np.ones([3, 4]));
    const errors = [];
    for (const [call, part] of [
      [() => np.expr('1 + 2'), 'is a template tag'],
      [() => np.exec`${v} + 1`, 'has no "="'],
      [() => np.exec`${v} = ${v} = 1`, 'A statement has one "="'],
      [() => np.exec`${v.plus(1)} = 1`, 'A target must be an array or a section'],
      [() => np.exec`${v}, ${m} = 1, 2, 3`, 'There are 2 targets, but 3 on the right'],
      [() => np.exec`${v} += 1j`, 'cannot hold'],
      [() => np.expr`${v}(2)`, 'Only a function of np is called'],
      [() => np.expr`nonzero(${v})`, 'before the formula'],
      [() => np.expr`${v}[1 // 0]`, 'divided by zero'],
      [() => np.expr`sum(axis=0, ${v})`, 'follows one that has a name'],
      [() => np.expr`sum(${v}, axis=0, axis=0)`, 'is given twice'],
      [() => np.expr`${v}[1.5]`, 'A subscript must be an integer'],
      [() => np.expr`${v}[::0]`, 'The step of a slice is 0'],
      [() => np.expr`${m}[..., ...]`, 'only one "..."'],
      [() => np.expr`${v}[0, 0]`, 'There are subscripts for 2 axes'],
      [() => np.exec`${m}[${v} > 0] = 1`, 'The mask is 6'],
    ])
      errors.push([await failure(call), part]);
    return { errors, sum: await np.sum(v) };
  }));

test('solvers and sparse matrices name what is wrong with their operands', () =>
  expectRefusals(async () => {
    const [v, m, unit] = await np.evaluate(np.arange(6), np.ones([3, 4]), np.eye(6));
    const freed = await sparseMatrix([0], [0], [1], { shape: [6, 6] });
    freed.free();
    const errors = [];
    for (const [call, part] of [
      [() => eigsh((x) => x), 'a function has no shape'],
      [() => eigsh(m), 'Give a square matrix'],
      [() => eigsh(unit, { k: 1, start: v.times(NaN) }), 'start holds NaN'],
      [() => cg(unit, v.times(NaN)), 'b holds NaN'],
      [() => cg(m, v), 'Give a square matrix'],
      [() => cg('a', v), 'must be a matrix, dense or sparse, or a function'],
      [() => cg(unit, v, { rtol: -1 }), 'rtol must be a number of 0 or more'],
      [() => cg(() => m, v), 'Keep the shape'],
      [() => cg(freed, v), 'the sparse matrix was freed'],
      [() => sparseMatrix([0, 1], [0], [1]), 'Give three vectors of one length'],
      [() => sparseMatrix([7], [0], [1], { shape: [6, 6] }), 'has the row 7'],
      [() => sparseMatrix([0], [0], [1], { shape: [6] }), 'the shape must be [rows, columns]'],
    ])
      errors.push([await failure(call), part]);
    return { errors, sum: await np.sum(v) };
  }));
