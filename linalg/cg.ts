// Conjugate gradients (Hestenes and Stiefel).
import type { MeanType } from '../pgas/array-types.js';
import type { Dtype } from '../pgas/layout/dtypes.js';
import type { Operand, TypeOf } from '../pgas/operand-types.js';
import { nodeOf } from '../pgas/tensor.js';
import { checkArguments } from '../src/support/arguments.js';
import { type Iterated, Iteration, ITERATION_KEYS, type IterationOptions } from './iteration.js';
import type { LinearOperator } from './vectors.js';

/** Solves a·x = b for a Hermitian, definite a. Collective. */
export async function cg<B extends Operand, D extends Dtype = MeanType<TypeOf<B>>>(
  a: LinearOperator<NoInfer<D>>,
  b: B,
  options: IterationOptions<NoInfer<D>> = {},
): Promise<Iterated<D>> {
  checkArguments('cg', arguments, 2, { known: ITERATION_KEYS });
  const matrix = a as LinearOperator;
  const { preconditioner } = options as IterationOptions;
  const work = new Iteration('cg', matrix, nodeOf('cg', b), options as IterationOptions);
  return (await work.run(async () => {
    const p = await work.zeros();
    const q = await work.zeros();
    const spare = preconditioner && (await work.zeros());
    return async (x, r, norm) => {
      const z = spare ?? r;
      for (let square = norm * norm, before = Infinity; !work.isDone(Math.sqrt(square));) {
        const [near] = await work.apply(preconditioner, r);
        const [rho] = spare ? await work.step([[z, near]], work.inner(r.toNode(), near)) : [square];
        await work.step([[p, work.plus(z.toNode(), rho / before, p.toNode())]]);
        const [product] = await work.apply(matrix, p);
        const alpha = rho / (await work.step([[q, product]], work.inner(p.toNode(), product)))[0];
        if (!Number.isFinite(alpha)) return;
        const rest = work.plus(r.toNode(), -alpha, q.toNode());
        [square] = await work.step(
          [
            [x, work.plus(x.toNode(), alpha, p.toNode())],
            [r, rest],
          ],
          work.inner(rest, rest),
        );
        before = rho;
        await work.count(Math.sqrt(square));
      }
    };
  })) as Iterated<D>;
}
