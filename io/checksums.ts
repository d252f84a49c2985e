// The checksums of Zarr's codecs and of HDF5's headers, as unsigned 32-bit numbers.

const CRC_TABLE = new Int32Array(256).map((_, byte) => {
  for (let bit = 0; bit < 8; bit++) byte = (byte >>> 1) ^ (byte & 1 ? 0x82f63b78 : 0);
  return byte;
});

export function crc32c(bytes: Uint8Array): number {
  let crc = -1;
  for (let i = 0; i < bytes.length; i++) crc = (crc >>> 8) ^ CRC_TABLE[(crc ^ bytes[i]) & 255];
  return ~crc >>> 0;
}

export function adler32(bytes: Uint8Array): number {
  let low = 1;
  let high = 0;
  for (let i = 0; i < bytes.length; i++) high = (high + (low = (low + bytes[i]) % 65521)) % 65521;
  return high * 65536 + low;
}

/** On big-endian words, with the carries added back in. */
export function fletcher32(bytes: Uint8Array): number {
  const carried = (sum: number): number => (sum & 65535) + (sum >> 16);
  let low = 0;
  let high = 0;
  for (let i = 0; i < bytes.length; i += 2)
    high = carried(high + (low = carried(low + 256 * bytes[i] + (bytes[i + 1] ?? 0))));
  return high * 65536 + low;
}

const rotateLeft = (word: number, bits: number): number => (word << bits) | (word >>> (32 - bits));

/** Jenkins's lookup3, which takes three words at a time. */
export function lookup3(bytes: Uint8Array, seed: number): number {
  const words = new Int32Array(3 * Math.ceil(bytes.length / 12));
  new Uint8Array(words.buffer).set(bytes);
  const state = new Int32Array(3).fill(0xdeadbeef + bytes.length + seed);
  for (let at = 0; at < words.length; at += 3) {
    for (let i = 0; i < 3; i++) state[i] += words[at + i];
    if (at + 3 < words.length)
      [4, 6, 8, 16, 19, 4].forEach((bits, i) => {
        const last = (i + 2) % 3;
        state[i % 3] = (state[i % 3] - state[last]) ^ rotateLeft(state[last], bits);
        state[last] += state[(i + 1) % 3];
      });
    else
      [14, 11, 25, 16, 4, 14, 24].forEach((bits, i) => {
        const own = (i + 2) % 3;
        const last = state[(i + 1) % 3];
        state[own] = (state[own] ^ last) - rotateLeft(last, bits);
      });
  }
  return state[2] >>> 0;
}
