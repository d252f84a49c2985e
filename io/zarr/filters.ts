// The codecs of numcodecs that compute with numbers. Each stores values of `dtype` as `astype`.
import { show } from '../../src/support/format.js';
import { descrOf, VIEWS } from '../chunks/casts.js';
import { codeOf, encodingOf } from '../chunks/stored-types.js';
import { type Json, literalOf } from './json.js';

type Numbers = { [i: number]: number | bigint; length: number } & ArrayBufferView;
type Compute = (
  to: Numbers,
  from: Numbers,
  configuration: Json,
  fit: (value: number | bigint) => number | bigint,
) => void;

function typeOf(name: unknown): { View: Float64ArrayConstructor; swap?: (bytes: Buffer) => void } {
  const descr = descrOf(name as string) ?? '';
  if (!/^([iu][1248]|f[48])$/.test(codeOf(descr)))
    throw new Error(`a filter of it has the type ${show(name)}, which cannot be read`);
  return { View: VIEWS[codeOf(descr) as 'f8'], swap: encodingOf(descr)?.swap };
}

const filter =
  (compute: Compute) =>
  (bytes: Uint8Array, room: Uint8Array, configuration: Json): Uint8Array => {
    const { decode_dtype: decoded, dtype = decoded, encode_dtype: encoded, astype = encoded } = configuration;
    const stored = typeOf(astype ?? dtype);
    const plain = typeOf(dtype);
    const copy = new Uint8Array(bytes).buffer;
    stored.swap?.(Buffer.from(copy));
    const from = new stored.View(copy);
    if (from.length * plain.View.BYTES_PER_ELEMENT > room.length) throw new Error('it holds too many numbers');
    const to = new plain.View(from.length);
    const isLong = to instanceof BigInt64Array || to instanceof BigUint64Array;
    compute(
      to,
      from,
      configuration,
      isLong ? (value) => BigInt(typeof value === 'number' ? Math.trunc(value) : value) : Number,
    );
    const result = Buffer.from(to.buffer);
    plain.swap?.(result);
    return result;
  };

const converted = filter((to, from, _, fit) => {
  for (let i = 0; i < to.length; i++) to[i] = fit(from[i]);
});

export const FILTERS = new Map(
  Object.entries({
    delta: filter((to, from, _, fit) => {
      for (let i = 0; i < to.length; i++) to[i] = i ? (to[i - 1] as number) + (fit(from[i]) as number) : fit(from[i]);
    }),
    fixedscaleoffset: filter((to, from, { scale, offset }, fit) => {
      const [divisor, addend] = [scale, offset].map((value) => Number(literalOf(value)));
      for (let i = 0; i < to.length; i++) to[i] = fit(Number(from[i]) / divisor + addend);
    }),
    astype: converted,
    quantize: converted,
  }),
);
