// Runs the cases of oracle.py on a rank, and lists where the results differ from NumPy's.
import { gmove } from 'panarray';
import * as np from 'panarray/numpy';
import { arrayOf, VIEWS } from '../support/model.js';

const decoded = ({ dtype, bytes }) => new VIEWS[dtype](new Uint8Array(Buffer.from(bytes, 'hex')).buffer);

function built({ name, args, options }, values) {
  const resolved = (arg) => (Array.isArray(arg) ? arg.map(resolved) : arg?.$ === undefined ? arg : values[arg.$]);
  const [first, ...rest] = resolved(args);
  if (name === 'slice') return first.slice(...rest);
  const call = name.split('.').reduce((home, part) => home[part], np);
  return call(first, ...rest, ...(Object.keys(options).length ? [options] : []));
}

/** `isStrict` holds each number to a few units of its own last place, and zeros to their sign. */
function difference(actual, expected, { isStrict, isSingle, signless = [] }) {
  const largest = Array.from(expected, (x) => Math.abs(Number(x))).reduce((a, b) => (b < Infinity && b > a ? b : a), 1);
  const at = expected.findIndex((wanted, i) => {
    if (Object.is(actual[i], wanted) || (signless[i] && Math.abs(actual[i]) === Math.abs(wanted))) return false;
    if (!(expected instanceof Float64Array || expected instanceof Float32Array) || !Number.isFinite(wanted))
      return true;
    if (isStrict) return !(Math.abs(actual[i] - wanted) < (isSingle ? 1e-6 : 2e-15) * Math.abs(wanted));
    return !(Math.abs(actual[i] - wanted) <= (isSingle ? 2e-5 : 1e-12) * largest);
  });
  return at < 0
    ? undefined
    : `${Object.is(actual[at], -0) ? '-0' : actual[at]} at ${at}, not ${Object.is(expected[at], -0) ? '-0' : expected[at]}`;
}

async function numbersOf(world, result, dtype) {
  if (!result.shape) return VIEWS[dtype].from([result].flat());
  const data = new VIEWS[dtype](result.size * (dtype.startsWith('complex') ? 2 : 1));
  await gmove(data, result);
  return data;
}

/** `way` is which values are evaluated: 'each' before the next step, 'all' together, or only the 'last'. */
export async function replay(world, { inputs, steps }, layouts, way, isStrict = false) {
  const values = [];
  for (const [i, input] of inputs.entries()) {
    values.push(arrayOf(world, input.dtype, layouts[i]));
    await gmove(values[i], decoded(input));
  }
  const faults = [];
  const isSingle = [...inputs, ...steps.map(({ result }) => result)].some(
    ({ dtype }) => dtype === 'float32' || dtype === 'complex64',
  );
  // Which of two zeros is the greater is left open.
  async function check(number, expression, result) {
    const { name, args, options, signless, result: wanted } = steps[number];
    const [kind, wantedKind] = [expression, wanted].map(({ dtype, shape }) => `${dtype} [${shape}]`);
    const fault =
      kind === wantedKind
        ? difference(await numbersOf(world, result, wanted.dtype), decoded(wanted), {
            isStrict: isStrict && !/^(sort|m..imum)$/.test(name),
            isSingle,
            signless,
          })
        : `${kind}, not ${wantedKind}`;
    if (fault)
      faults.push(
        `$${number + inputs.length} = ${name}(${JSON.stringify([...args, options]).slice(1, -1)}) gives ${fault}`,
      );
  }
  for (const [number, step] of steps.entries()) {
    const expression = built(step, values);
    const result = way === 'each' ? await expression : undefined;
    if (way === 'each') await check(number, expression, result);
    values.push(result?.shape ? result : expression);
  }
  const roots = way === 'each' ? [] : values.slice(way === 'all' ? inputs.length : -1);
  for (const [i, result] of (await np.evaluate(...roots)).entries())
    await check(steps.length - roots.length + i, roots[i], result);
  return faults;
}

/** A tag's arguments for a text in which $i stands for value number i. */
export function templateOf(text, values) {
  const pieces = text.split(/\$(\d)/);
  return [pieces.filter((_, i) => i % 2 === 0), ...pieces.filter((_, i) => i % 2).map((number) => values[number])];
}

/** The same for a case of formulas.py. */
export async function replayFormula(world, { text, isStatement, inputs, results }, layouts) {
  const arrays = inputs.map(({ dtype }, i) => arrayOf(world, dtype, layouts[i]));
  for (const [i, input] of inputs.entries()) await gmove(arrays[i], decoded(input));
  if (isStatement) await np.exec(...templateOf(text, arrays));
  const found = isStatement ? arrays : [np.expr(...templateOf(text, arrays))];
  const faults = [];
  for (const [i, wanted] of results.entries()) {
    const [kind, wantedKind] = [found[i], wanted].map(({ dtype, shape }) => `${dtype} [${shape}]`);
    const isSingle = /32|complex64/.test(wanted.dtype);
    faults.push(
      kind === wantedKind
        ? difference(await numbersOf(world, await found[i], wanted.dtype), decoded(wanted), { isSingle })
        : `${kind}, not ${wantedKind}`,
    );
  }
  return faults.filter(Boolean);
}

/** The same for one of its programs. */
export async function replayProgram(world, { texts, count, inputs, results }, layouts) {
  const arrays = inputs.map(({ dtype }, i) => arrayOf(world, dtype, layouts[i]));
  for (const [i, input] of inputs.entries()) await gmove(arrays[i], decoded(input));
  for (let i = 0; i < count; i++) for (const text of texts) await np.exec(...templateOf(text, [...arrays, i]));
  const faults = [];
  for (const [i, wanted] of results.entries())
    faults.push(difference(await numbersOf(world, arrays[i], wanted.dtype), decoded(wanted), {}));
  return faults.filter(Boolean);
}
