// A pseudo-spectral Navier-Stokes solver in a periodic box of side 2π: ∂u/∂t = u × ω − ∇p + ν∇²u, with the 2/3 rule and
// fourth-order Runge-Kutta steps. taylor-green.ts runs it.
import { forall, type GlobalArray, type Team } from 'panarray';
import { fftfreq, planFft, rfftfreq } from 'panarray/fft';

type Modes = GlobalArray<'complex128'>[];
const AXES = [0, 1, 2];
/** Each stage's weight in the step, and how far ahead the next stage lies. */
const STAGES = [
  { weight: 1 / 6, ahead: 1 / 2 },
  { weight: 1 / 3, ahead: 1 / 2 },
  { weight: 1 / 3, ahead: 1 },
  { weight: 1 / 6, ahead: 0 },
];

const CURL = `(i, j, l) => {
  curlX = I * (ky[j] * modesZ - kz[l] * modesY);
  curlY = I * (kz[l] * modesX - kx[i] * modesZ);
  curlZ = I * (kx[i] * modesY - ky[j] * modesX);
}`;
const CROSS = `
  forceX = velocityY * vorticityZ - velocityZ * vorticityY;
  forceY = velocityZ * vorticityX - velocityX * vorticityZ;
  forceZ = velocityX * vorticityY - velocityY * vorticityX;`;
/** The pressure takes away the part of the force along k. */
const SLOPE = `(i, j, l) => {
  const square = kx[i] ** 2 + ky[j] ** 2 + kz[l] ** 2;
  const resolved = max(abs(kx[i]), abs(ky[j]), kz[l]) < n / 3;
  const pressure = (kx[i] * slopeX + ky[j] * slopeY + kz[l] * slopeZ) * (1 / (square || 1));
  slopeX = resolved * (slopeX - kx[i] * pressure) - viscosity * square * modesX;
  slopeY = resolved * (slopeY - ky[j] * pressure) - viscosity * square * modesY;
  slopeZ = resolved * (slopeZ - kz[l] * pressure) - viscosity * square * modesZ;
}`;

/** A vector field as three operands. */
const components = (name: string, [x, y, z]: GlobalArray[]) => ({ [`${name}X`]: x, [`${name}Y`]: y, [`${name}Z`]: z });

/** `start` is the body of a loop that sets the velocity's components at x = i·h, y = j·h and z = l·h. */
export async function flow(world: Team, n: number, viscosity: number, start: string) {
  const field = () => AXES.map(() => world.array('float64', [n, n, n]));
  const velocity = field();
  const vorticity = field();
  const force = field();
  const plan = await planFft(velocity[0]);
  const newModes = (): Modes => AXES.map(() => plan.allocateOutput());
  const stage = newModes();
  const slope = newModes();
  let state = newModes();
  let next = newModes();
  const waves = { kx: fftfreq(n, 1 / n), ky: fftfreq(n, 1 / n), kz: rfftfreq(n, 1 / n) };
  const inSpace = { ...components('velocity', velocity), ...components('vorticity', vorticity) };

  /** Sets the velocity and the vorticity. */
  async function toSpace(modes = state): Promise<void> {
    await forall(CURL, { ...components('curl', slope), ...components('modes', modes), ...waves });
    for (const axis of AXES) {
      await plan.inverse(velocity[axis], modes[axis]);
      await plan.inverse(vorticity[axis], slope[axis]);
    }
  }

  async function findSlope(modes: Modes): Promise<void> {
    await toSpace(modes);
    await forall(CROSS, { ...components('force', force), ...inSpace });
    for (const axis of AXES) await plan.forward(slope[axis], force[axis]);
    await forall(SLOPE, { ...components('slope', slope), ...components('modes', modes), ...waves, n, viscosity });
  }

  async function step(dt: number): Promise<void> {
    for (const [number, { weight, ahead }] of STAGES.entries()) {
      await findSlope(number === 0 ? state : stage);
      const sofar = number === 0 ? state : next;
      for (const axis of AXES) {
        const arrays = {
          next: next[axis],
          sofar: sofar[axis],
          stage: stage[axis],
          state: state[axis],
          slope: slope[axis],
        };
        await forall('next = sofar + weight * dt * slope; stage = state + ahead * dt * slope', {
          ...arrays,
          weight,
          ahead,
          dt,
        });
      }
    }
    [state, next] = [next, state];
  }

  await forall(start, { ...inSpace, h: (2 * Math.PI) / n });
  for (const axis of AXES) await plan.forward(state[axis], velocity[axis]);
  return { inSpace, vorticity, step, toSpace };
}
