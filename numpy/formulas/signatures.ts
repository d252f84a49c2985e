// How a call in Python's way becomes a call of a function: which arguments come by place, and which as options.
import { ArgumentError } from '../../src/support/errors.js';
import { times } from '../../src/support/lists.js';
import { itemsOf, operandOfValue, plainOf } from './values.js';

export interface Signature {
  /** The names of the arguments that the function takes by place. */
  values: readonly string[];
  /** The options that NumPy takes by place after those, in its order. */
  options?: readonly string[];
}

const REDUCTION: Signature = { values: ['a'], options: ['axis'] };
const TOTAL: Signature = { values: ['a'], options: ['axis', 'dtype'] };

/** Any other function takes operands by place, and options by name. */
const GROUPS: [names: string[], signature: Signature][] = [
  [['sum', 'nansum', 'prod', 'cumulativeSum', 'cumulativeProd', 'cumsum', 'cumprod'], TOTAL],
  [['mean', 'nanmean', 'std', 'nanstd', 'var', 'nanvar', 'min', 'nanmin', 'max', 'nanmax', 'median'], REDUCTION],
  [['argmin', 'argmax', 'any', 'all', 'countNonzero', 'sort', 'argsort', 'flip', 'unstack'], REDUCTION],
  [['quantile', 'nanquantile'], { values: ['a', 'q'], options: ['axis'] }],
  [['average'], { values: ['a'], options: ['axis', 'weights'] }],
  [['zeros', 'ones', 'empty'], { values: ['shape'], options: ['dtype'] }],
  [['zerosLike', 'onesLike', 'emptyLike', 'array', 'asarray'], { values: ['a'], options: ['dtype'] }],
  [['full'], { values: ['shape', 'fillValue'], options: ['dtype'] }],
  [['fullLike'], { values: ['a', 'fillValue'], options: ['dtype'] }],
  [['arange'], { values: ['start', 'stop', 'step'], options: ['dtype'] }],
  [['linspace'], { values: ['start', 'stop', 'num'], options: ['endpoint'] }],
  [['eye'], { values: ['N', 'M'], options: ['k', 'dtype'] }],
  [['hanning', 'hamming', 'blackman'], { values: ['M'] }],
  [['kaiser'], { values: ['M', 'beta'] }],
  [['tril', 'triu', 'diag'], { values: ['a'], options: ['k'] }],
  [['astype'], { values: ['a', 'dtype'] }],
  [['reshape', 'broadcastTo', 'unravelIndex'], { values: ['a', 'shape'] }],
  [['permuteDims', 'transpose'], { values: ['a', 'axes'] }],
  [['moveaxis'], { values: ['a', 'source', 'destination'] }],
  [['swapaxes'], { values: ['a', 'axis1', 'axis2'] }],
  [['expandDims', 'squeeze'], { values: ['a', 'axis'] }],
  [['roll'], { values: ['a', 'shift'], options: ['axis'] }],
  [['concat', 'stack'], { values: ['arrays'], options: ['axis'] }],
  [['hstack', 'vstack'], { values: ['arrays'] }],
  [['tile'], { values: ['a', 'reps'] }],
  [['repeat'], { values: ['a', 'repeats'], options: ['axis'] }],
  [['slidingWindowView'], { values: ['a', 'windowShape'], options: ['axis'] }],
  [['pad'], { values: ['a', 'padWidth'], options: ['mode'] }],
  [['diff'], { values: ['a'], options: ['n', 'axis'] }],
  [['clip'], { values: ['a', 'min', 'max'] }],
  [['take', 'takeAlongAxis'], { values: ['a', 'indices'], options: ['axis'] }],
  [['searchsorted'], { values: ['a', 'v'], options: ['side', 'sorter'] }],
  [['digitize'], { values: ['a', 'bins'], options: ['right'] }],
  [['interp'], { values: ['a', 'xp', 'fp'], options: ['left', 'right', 'period'] }],
  [['trapezoid'], { values: ['a'], options: ['x', 'dx', 'axis'] }],
  [['cov', 'corrcoef'], { values: ['a'], options: ['y', 'rowvar'] }],
  [['isclose', 'allclose'], { values: ['a', 'b'], options: ['rtol', 'atol', 'equalNan'] }],
  [['tensordot', 'linalg.tensordot'], { values: ['a', 'b'], options: ['axes'] }],
  [['linalg.diagonal', 'linalg.trace'], { values: ['a'], options: ['offset'] }],
  [['linalg.norm'], { values: ['a'], options: ['ord', 'axis', 'keepdims'] }],
  [['linalg.cond'], { values: ['a'], options: ['p'] }],
  [['linalg.matrixPower'], { values: ['a', 'n'] }],
  [
    ['fft.fft', 'fft.ifft', 'fft.rfft', 'fft.irfft', 'fft.hfft', 'fft.ihfft'],
    { values: ['a'], options: ['n', 'axis', 'norm'] },
  ],
  [['fft.fftn', 'fft.ifftn', 'fft.rfftn', 'fft.irfftn'], { values: ['a'], options: ['shape', 'axes', 'norm'] }],
  [['fft.fft2', 'fft.ifft2', 'fft.rfft2', 'fft.irfft2'], { values: ['a'], options: ['shape', 'axes', 'norm'] }],
  [['fft.dct', 'fft.idct', 'fft.dst', 'fft.idst'], { values: ['a'], options: ['type', 'n', 'axis', 'norm'] }],
  [['fft.fftshift', 'fft.ifftshift'], { values: ['a'], options: ['axes'] }],
  [['fft.fftfreq', 'fft.rfftfreq'], { values: ['n', 'd'] }],
  [['random.uniform', 'random.normal'], { values: ['shape'] }],
];

const SIGNATURES = new Map(GROUPS.flatMap(([names, signature]) => names.map((name) => [name, signature] as const)));

/** The arguments that may be arrays. All others are plain. */
const OPERANDS = new Set(
  'a b v x y xp fp fillValue min max indices bins weights where initial prepend append sorter'.split(' '),
);

/** Our names for NumPy's, where they differ by more than the case. */
const ARGUMENT_NAMES = new Map([
  ['ddof', 'correction'],
  ['s', 'shape'],
  ['size', 'shape'],
  ['newshape', 'shape'],
  ['aMin', 'min'],
  ['aMax', 'max'],
]);

export const camelCase = (name: string): string =>
  name.replace(/(?<=[a-z\d])_([a-z])/g, (_, letter: string) => letter.toUpperCase());

function argumentOf(call: string, name: string, value: unknown): unknown {
  if (value === null) return undefined;
  if (name === 'arrays') return itemsOf(value)?.map((item) => operandOfValue(call, item)) ?? value;
  return OPERANDS.has(name) ? operandOfValue(call, value) : plainOf(value);
}

/** Where `None` means something else than leaving the argument out. */
const keepsNone = (call: string, name: string): boolean =>
  name === 'axis' && (call === 'concat' || call === 'sort' || call === 'argsort');

/** Gives what turns the values of a call's arguments, those with names last, into the function's. */
export function bindingOf(
  call: string,
  positionalCount: number,
  givenNames: readonly string[],
): (values: unknown[]) => unknown[] {
  const { values: byPlace, options: later = [] } = SIGNATURES.get(call) ?? {
    values: times(positionalCount, () => 'a'),
  };
  const most = byPlace.length + later.length;
  if (positionalCount > most)
    throw new ArgumentError(
      `${call} takes at most ${most} arguments by place, and has ${positionalCount}. Name the others, as in axis=0.`,
    );
  const named = givenNames.map(camelCase).map((name) => ARGUMENT_NAMES.get(name) ?? name);
  const names = [...[...byPlace, ...later].slice(0, positionalCount), ...named];
  const twice = named.find((name, i) => names.indexOf(name) < positionalCount + i);
  if (twice) throw new ArgumentError(`${call}: the argument ${twice} is given twice. Leave one out.`);
  const places = names.map((name, i) => (i < Math.min(positionalCount, byPlace.length) ? i : byPlace.indexOf(name)));
  const hasOptions = places.includes(-1);
  return (values) => {
    const args: unknown[] = [];
    const options: [string, unknown][] = [];
    for (let i = 0; i < values.length; i++) {
      const value = values[i] === null && keepsNone(call, names[i]) ? null : argumentOf(call, names[i], values[i]);
      if (places[i] < 0) options.push([names[i], value]);
      else args[places[i]] = value;
    }
    if (hasOptions) args[byPlace.length] = Object.fromEntries(options);
    return args;
  };
}
