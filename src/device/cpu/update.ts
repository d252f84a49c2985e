// Read-modify-write of single elements. Where ranks share memory, the processor's atomics do it. Otherwise one thread
// does all of an array's updates, which makes them atomic too.
import { ELEMENT, UPDATE } from '../../abi/kernels.js';
import { type Box, forEachOffset, tightest } from '../../memory/box.js';
import { type Element, ELEMENT_BYTES, type Item, itemBytesOf, VIEWS } from '../../memory/items.js';
import { addressOf, type Memory } from '../../memory/memory.js';
import { addon, type Addon } from '../../support/addon.js';
import { type Update, valuesOf } from '../updates.js';
import { ONCE } from './copy-planes.js';

// JavaScript's operators serve numbers and bigints alike, so 64-bit integers share this code under the type of numbers.
type Numbers = Float64Array;
type Operation = (to: Numbers, t: number, from: Numbers, f: number) => void;

const OPERATIONS: Record<Update, Operation> = {
  keep: () => {},
  replace: (to, t, from, f) => void (to[t] = from[f]),
  sum: (to, t, from, f) => void (to[t] += from[f]),
  product: (to, t, from, f) =>
    void (to[t] = to instanceof Int32Array || to instanceof Uint32Array ? Math.imul(to[t], from[f]) : to[t] * from[f]),
  min: (to, t, from, f) => void (to[t] = from[f] < to[t] || from[f] !== from[f] ? from[f] : to[t]),
  max: (to, t, from, f) => void (to[t] = from[f] > to[t] || from[f] !== from[f] ? from[f] : to[t]),
  and: (to, t, from, f) => void (to[t] &= from[f]),
  or: (to, t, from, f) => void (to[t] |= from[f]),
  xor: (to, t, from, f) => void (to[t] ^= from[f]),
  swapIf: (to, t, from, f) => void (to[t] === from[f] && (to[t] = from[f + 1])),
};

/** Bitwise updates go by 32-bit words, which spares 64-bit integers their bigints. */
const wordsFor = (update: Update, item: Item): { element: Element; words: number } =>
  ['keep', 'replace', 'and', 'or', 'xor'].includes(update) && itemBytesOf(item) >= 4
    ? { element: 'i32', words: itemBytesOf(item) / 4 }
    : { element: item.element, words: item.parts };

const view = (element: Element, { buffer, byteOffset, byteLength }: Memory): Numbers =>
  new VIEWS[element](
    buffer as ArrayBuffer,
    byteOffset,
    Math.min(2 ** 32, Math.floor(byteLength / ELEMENT_BYTES[element])),
  ) as Numbers;

let sharing = false;

/** Every thread that updates an array must be told so before other processes can reach it. */
export function useAtomics(wanted: boolean): void {
  sharing = wanted;
}

/** Memory that other processes can reach is always aligned. */
const nativeFor = (memory: Memory, item: Item): Addon | null =>
  addressOf(memory) % itemBytesOf(item) === 0 ? addon() : null;
const codesOf = ({ element, parts }: Item, update: Update): [number, number] => [
  ELEMENT[parts === 2 ? (element === 'f32' ? 'c64' : 'c128') : element === 'b8' ? 'u8' : element],
  UPDATE[update],
];

/** Finding a new buffer's address costs more than a few updates do, so short lists are copied to these. */
const FEW_WORDS = 256;
const fewOffsets = new Float64Array(FEW_WORDS);
const fewValues = new Int32Array(FEW_WORDS);
const fewOld = new Int32Array(FEW_WORDS);

function updateNatively(
  native: Addon,
  memory: Memory,
  item: Item,
  update: Update,
  offsets: Float64Array,
  values: Memory,
  old: Memory | undefined,
  alone: boolean,
): void {
  const [kind, code] = codesOf(item, update);
  const isFew = (words?: Memory): words is Int32Array => words instanceof Int32Array && words.length <= FEW_WORDS;
  const list = offsets.length <= FEW_WORDS ? fewOffsets : offsets;
  if (list === fewOffsets) list.set(offsets);
  if (isFew(values)) fewValues.set(values);
  const from = addressOf(isFew(values) ? fewValues : values);
  const before = old ? addressOf(isFew(old) ? fewOld : old) : 0;
  native.updateListed(kind, code, offsets.length, addressOf(memory), addressOf(list), from, before, Number(alone));
  if (isFew(old)) old.set(fewOld.subarray(0, old.length));
}

export function updateListed(
  memory: Memory,
  item: Item,
  update: Update,
  offsets: Float64Array,
  values: Memory,
  old?: Memory,
  alone = !sharing,
): void {
  const native = nativeFor(memory, item);
  if (native) return updateNatively(native, memory, item, update, offsets, values, old, alone);
  const { element, words } = wordsFor(update, item);
  const to = view(element, memory);
  const from = view(element, values);
  const before = old && view(element, old);
  const operate = OPERATIONS[update];
  const unit = ELEMENT_BYTES[element];
  const stride = words * valuesOf(update);
  for (let i = 0; i < offsets.length; i++) {
    for (let word = 0, t = offsets[i] / unit; word < words; word++, t++) {
      if (before) before[i * words + word] = to[t];
      operate(to, t, from, i * stride + word);
    }
  }
}

export function updateHostBox(dst: Memory, src: Memory, box: Box, item: Item, update: Update): void {
  const outer = box.dims.slice();
  const inner = outer.splice(tightest(outer, 'dst'), 1)[0] ?? ONCE;
  const native = sharing ? nativeFor(dst, item) : null;
  if (native) {
    const codes = codesOf(item, update);
    return forEachOffset(outer, outer.length, addressOf(src) + box.src, addressOf(dst) + box.dst, (from, to) =>
      native.updateStrided(...codes, inner.count, to, inner.dst, from, inner.src),
    );
  }
  const { element, words } = wordsFor(update, item);
  const to = view(element, dst);
  const from = view(element, src);
  const operate = OPERATIONS[update];
  const unit = ELEMENT_BYTES[element];
  const toStep = inner.dst / unit;
  const fromStep = inner.src / unit;
  forEachOffset(outer, outer.length, box.src, box.dst, (srcAt, dstAt) => {
    for (let i = 0, t = dstAt / unit, f = srcAt / unit; i < inner.count; i++, t += toStep, f += fromStep) {
      for (let word = 0; word < words; word++) operate(to, t + word, from, f + word);
    }
  });
}
