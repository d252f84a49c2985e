// Random numbers. An expression has the same values whenever it is evaluated, on any number of ranks.
import { randomInt } from 'node:crypto';
import type { Call } from '../../src/comm/call.js';
import { onHost, readable } from '../../src/device/access.js';
import { checkInteger } from '../../src/support/checks.js';
import { DtypeError } from '../../src/support/errors.js';
import { mixHashes } from '../../src/support/hash.js';
import { scalarNode, type Node, type NodeOf } from '../graph/node.js';
import { defaultLayout } from '../graph/owners.js';
import { passNode } from '../graph/primitives.js';
import { checkDtype, dataOf, isInteger, type Dtype } from '../layout/dtypes.js';
import { layoutOf } from '../layout/templates.js';
import { fillRandom } from '../loops/random.js';
import type { Integer } from '../operand-types.js';
import type { Expression } from '../tensor.js';
import { created, CREATION_KEYS, shapeFrom, type CreationOptions, type Shape } from './creation.js';
import { built } from './define.js';

export interface DrawOptions<D extends Dtype = Dtype> extends CreationOptions<D> {
  /** A whole number. The values are those of `random` on an array. By default each call and each run differs. */
  seed?: number;
}

type FloatingType = Exclude<Dtype, Integer>;
type Draw = <D extends FloatingType = 'float64'>(shape: Shape, options?: DrawOptions<D>) => Expression<D>;

/** Calls without a seed are told apart by their number, and runs by a key that each team draws once. */
let unseeded = 0;
const teamKeys = new WeakMap<object, number>();

async function keyOfTeam(call: Call): Promise<number> {
  if (!teamKeys.has(call.team))
    teamKeys.set(call.team, await call.allreduce(randomInt(2 ** 48 - 1), (lowest) => lowest));
  return teamKeys.get(call.team) as number;
}

const drawing = (name: 'uniform' | 'normal'): Draw =>
  built(name, [0, 1], [...CREATION_KEYS, 'seed'], (given: Shape, options: DrawOptions): Node => {
    const { seed, dtype = 'float64', dist } = options;
    const shape = shapeFrom(name, given);
    checkDtype(name, dtype);
    if (isInteger(dtype))
      throw new DtypeError(`${name}: ${dtype} holds no fractions. Draw float64, scale it, and take np.floor.`);
    const key = scalarNode(
      seed === undefined ? unseeded++ : checkInteger(`${name}: the seed`, seed, -Number.MAX_SAFE_INTEGER),
      'float64',
    );
    const plan: NodeOf<'pass'>['plan'] = (inputs, team) => ({
      inputs,
      output: dist ? layoutOf(team, dtype, shape, dist) : defaultLayout(team, { dtype, shape }),
      async run(call, { layout, memory }, [number]) {
        const [value] = dataOf('float64', 1, readable(number.memory, 0, 8));
        const full = seed === undefined ? mixHashes(await keyOfTeam(call), value) : value;
        onHost(memory, layout.ownBytes, (host) => fillRandom(layout, host, full, name === 'normal'));
      },
      describe: () => [],
    });
    return created(
      name,
      passNode(name, dtype, shape, [key], plan, JSON.stringify([seed === undefined, dist])),
      options,
    );
  });

/** From 0 to just below 1. */
export const uniform = drawing('uniform');
/** With mean 0 and variance 1. */
export const normal = drawing('normal');
