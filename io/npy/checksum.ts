// The CRC-32 of a file's data, from pieces in any order. A CRC is linear, so each piece's is moved to its place by a
// multiplication and all are xored: the result does not depend on how the ranks cut the data.

/** The product of two polynomials modulo the CRC's. The top bit is x^0. */
function multiply(a: number, b: number): number {
  let result = 0;
  for (; a; a <<= 1, b = (b >>> 1) ^ (b & 1 ? 0xedb88320 : 0)) if (a >>> 31) result ^= b;
  return result;
}

/** What a piece with this CRC adds to the CRC of the whole, given the number of bytes after it. */
export function crcShare(crc: number, bytesAfter: number): number {
  let share = crc;
  for (let power = 2 ** 23, left = bytesAfter; left > 0; power = multiply(power, power), left = Math.floor(left / 2))
    if (left % 2) share = multiply(share, power);
  return share;
}
