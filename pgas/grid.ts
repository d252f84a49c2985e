import { checkArguments } from '../src/support/arguments.js';
import { ShapeError } from '../src/support/errors.js';
import { product, times } from '../src/support/lists.js';
import { packedStrides, unflatten } from '../src/memory/strides.js';
import type { Distribution } from './layout/distribution.js';
import { Layout } from './layout/layout.js';
import { checkAxis, checkShape, MAX_DIMENSIONS } from './layout/shape.js';
import { balancedGrid, distributeAxes } from './layout/templates.js';
import type { Team } from './team.js';
import { Template } from './template.js';

/** The ranks of a team, arranged in row-major order. */
export class Grid {
  readonly team: Team;
  readonly shape: readonly number[];
  /** Where this rank is. */
  readonly coordinates: readonly number[];

  /** @internal */
  constructor(team: Team, shape: readonly number[]) {
    if (product(checkShape('grid', shape, 1, MAX_DIMENSIONS)) !== team.size) {
      throw new ShapeError(
        `grid: ${shape.join('×')} is ${product(shape)} ranks, but the team has ${team.size}. Use a shape such as [${balancedGrid(team.size, shape.length).join(', ')}].`,
      );
    }
    this.team = team;
    this.shape = Object.freeze([...shape]);
    this.coordinates = Object.freeze(unflatten(team.rank, shape));
  }

  /** The distributed axes take the grid's axes in order. */
  template(shape: readonly number[], dist: readonly Distribution[]): Template {
    checkArguments('template', arguments, 2);
    return new Template(this.team, new Layout('int32', this.team, this.shape, distributeAxes(this.shape, shape, dist)));
  }

  /** The team of the ranks that differ from this one only along `axis`. It sends nothing. */
  along(axis: number): Team {
    checkArguments('along', arguments, 1);
    const stride = packedStrides(this.shape)[checkAxis('along', axis, this.shape.length)];
    const { rank, members } = this.team;
    return this.team.teamOf(times(this.shape[axis], (i) => members[rank + (i - this.coordinates[axis]) * stride]));
  }

  /** The team along the last axis. */
  row(): Team {
    checkArguments('row', arguments, 0);
    return this.along(this.shape.length - 1);
  }

  /** The team along the first axis. */
  column(): Team {
    checkArguments('column', arguments, 0);
    return this.along(0);
  }
}
