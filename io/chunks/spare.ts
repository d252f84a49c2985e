// Buffers for one chunk at a time. A new one for each would cost its page faults, and a full collection every few chunks.

const spare: WeakRef<ArrayBuffer>[] = [];

/** The bytes hold anything, and last until `use` has ended. */
export async function withSpareBytes<T>(length: number, use: (bytes: Uint8Array) => Promise<T>): Promise<T> {
  let buffer: ArrayBuffer | undefined;
  while (spare.length && (buffer?.byteLength ?? -1) < length) buffer = spare.pop()?.deref();
  if (!buffer || buffer.byteLength < length) buffer = new ArrayBuffer(length);
  try {
    return await use(new Uint8Array(buffer, 0, length));
  } finally {
    spare.push(new WeakRef(buffer));
  }
}
