// Plans with another kind of transform on each axis.
import type { TrigType } from '../../src/device/fft/spec.js';
import { checkChoice } from '../../src/support/checks.js';
import { ArgumentError } from '../../src/support/errors.js';
import { show } from '../../src/support/format.js';
import { checkAxes, checkTransform, isTrig, type Transform, type TransformOptions } from '../local/transform.js';

export type AxisKind = 'c2c' | 'r2c' | `${'dct' | 'dst'}${TrigType}`;

const TRIG_KINDS = new Map(
  (['dct', 'dst'] as const).flatMap((kind) => ([1, 2, 3, 4] as const).map((type) => [kind + type, { kind, type }])),
);
const AXIS_KINDS = ['c2c', 'r2c', ...TRIG_KINDS.keys()];

/** @internal All these transforms commute, so the real one can run first, as in a plain plan. */
export function checkKinds(
  shape: readonly number[],
  kinds: readonly AxisKind[],
  { kind, type, axes, norm }: TransformOptions,
): Transform {
  const list = checkAxes('planFft', shape.length, axes);
  if ((kind ?? type) !== undefined)
    throw new ArgumentError('planFft: kinds takes the place of kind and type. Leave those out.');
  if (
    !Array.isArray(kinds as unknown) ||
    kinds.length !== list.length ||
    kinds.indexOf('r2c') !== kinds.lastIndexOf('r2c')
  )
    throw new ArgumentError(
      `planFft: kinds needs one entry for each of the ${list.length} transformed axes, and 'r2c' at most once, not ${show(kinds)}.`,
    );
  const trig: NonNullable<Transform['trig']> = {};
  for (const [i, axis] of list.entries()) {
    const named = TRIG_KINDS.get(checkChoice('planFft: each of kinds', kinds[i], AXIS_KINDS));
    if (!named) continue;
    trig[axis] = named;
    checkTransform('planFft', shape, { ...trig[axis], axes: axis });
  }
  const real = list.filter((_, i) => kinds[i] === 'r2c');
  const overall = real.length
    ? { kind: 'r2c' as const }
    : kinds.includes('c2c')
      ? { kind: 'c2c' as const }
      : trig[list[0]];
  const transform = checkTransform('planFft', shape, {
    ...overall,
    norm,
    axes: [...list.filter((axis) => !real.includes(axis)), ...real],
  });
  return list.length > 1 && Object.keys(trig).length ? { ...transform, trig } : transform;
}

/** @internal */
export function kindsText({ kind, type, axes, trig }: Transform): string {
  const own = `${kind}${isTrig(kind) ? type : ''}`;
  if (!trig) return own;
  return axes
    .map((axis, i) => (trig[axis] ? `${trig[axis].kind}${trig[axis].type}` : i < axes.length - 1 ? 'c2c' : own))
    .join(', ');
}
