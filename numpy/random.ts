// Random numbers. An expression has the same values whenever it is evaluated, on any number of ranks.
import { randomInt } from 'node:crypto';
import { type Node, type Planner, scalarNode } from '../pgas/graph/node.js';
import { defaultLayout } from '../pgas/graph/owners.js';
import { passNode } from '../pgas/graph/primitives.js';
import { checkDtype, dataOf, type Dtype, isInteger } from '../pgas/layout/dtypes.js';
import { layoutOf } from '../pgas/layout/templates.js';
import { fillRandom } from '../pgas/loops/random.js';
import type { Integer } from '../pgas/operand-types.js';
import type { Expression } from '../pgas/tensor.js';
import { onHost, readable } from '../src/device/access.js';
import { checkInteger } from '../src/support/checks.js';
import { DtypeError } from '../src/support/errors.js';
import { applyCreationOptions, CREATION_KEYS, type CreationOptions, type Shape, shapeFrom } from './creation.js';
import { defineExpression } from './define.js';

export interface DrawOptions<D extends Dtype = Dtype> extends CreationOptions<D> {
  /** A whole number. The values are those of `random` on an array. By default each call and each run differs. */
  seed?: number;
}

type FloatingType = Exclude<Dtype, Integer>;
type Draw = <D extends FloatingType = 'float64'>(shape: Shape, options?: DrawOptions<D>) => Expression<D>;

/** The input is the seed. */
const drawPlanner =
  (isNormal: boolean, isSeeded: boolean, dtype: Dtype, shape: readonly number[], dist: DrawOptions['dist']): Planner =>
  (inputs, team) => ({
    inputs,
    output: dist ? layoutOf(team, dtype, shape, dist) : defaultLayout(team, { dtype, shape }),
    async run(call, { layout, memory }, [number]) {
      const [own] = dataOf('float64', 1, readable(number.memory, 0, 8));
      const seed = isSeeded ? own : await call.allreduce(own, (lowest) => lowest);
      onHost(memory, layout.ownBytes, (host) => fillRandom(layout, host, seed, isNormal));
    },
    describe: () => [],
  });

/** Without a seed each rank draws one, and the first rank's holds. So no draw depends on any other. */
function seedNode(call: string, seed?: number): Node {
  const mayDiffer = seed === undefined;
  const value = mayDiffer ? randomInt(2 ** 48 - 1) : checkInteger(`${call}: the seed`, seed, -Number.MAX_SAFE_INTEGER);
  return scalarNode(value, 'float64', false, mayDiffer);
}

const drawing = (name: 'uniform' | 'normal'): Draw =>
  defineExpression(name, [0, 1], [...CREATION_KEYS, 'seed'], (given: Shape, options: DrawOptions): Node => {
    const { seed, dtype = 'float64', dist } = options;
    const shape = shapeFrom(name, given);
    checkDtype(name, dtype);
    if (isInteger(dtype))
      throw new DtypeError(`${name}: ${dtype} holds no fractions. Draw float64, scale it, and take np.floor.`);
    const key = seedNode(name, seed);
    const plan = drawPlanner(name === 'normal', seed !== undefined, dtype, shape, structuredClone(dist));
    return applyCreationOptions(
      name,
      passNode(name, dtype, shape, [key], plan, JSON.stringify([seed === undefined, dist])),
      options,
    );
  });

/** From 0 to just below 1. */
export const uniform = drawing('uniform');
/** With mean 0 and variance 1. */
export const normal = drawing('normal');
