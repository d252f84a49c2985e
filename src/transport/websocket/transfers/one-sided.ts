// Carries puts, gets and updates of elements, as their caller and as their target.
import { applyUpdate } from '../direct/direct-calls.js';
import { updateBox } from '../../../device/access.js';
import { suits, type Update } from '../../../device/updates.js';
import { STREAMING_BYTES, type Memory } from '../../../memory/memory.js';
import { itemsIn } from '../../../memory/box.js';
import { itemBytesOf, type Item } from '../../../memory/items.js';
import { checkBox, flatten, ProtocolError, stageOf, unpackStage } from '../../protocol.js';
import type { Answer, Replies } from '../../services/replies.js';
import type { Windows } from '../../services/windows.js';
import type { Volume } from '../../transport.js';
import type { Request, Transfer } from '../progress/commands.js';
import type { Mesh } from '../mesh/mesh.js';
import { DEFAULT_CHUNK_BYTES, type Transfers } from './transfers.js';

function transferOf(
  key: string,
  item: Item,
  update: Update,
  side: 'src' | 'dst',
  memory: Memory,
  volume: Volume,
): Transfer {
  const [sends, receives] = side === 'src' ? [[volume], []] : [[], [volume]];
  return {
    key,
    item,
    update,
    [side]: memory,
    sends,
    receives,
    partners: 1,
    chunkBytes: DEFAULT_CHUNK_BYTES,
    streaming: volume.bytes >= STREAMING_BYTES,
  };
}

export class OneSided {
  constructor(
    private readonly mesh: Mesh,
    private readonly transfers: Transfers,
    private readonly replies: Replies,
    private readonly windows: Windows,
  ) {
    mesh.handle({
      update: (peer, [request, name, stage, update, count, fetch], payload) => {
        let kept = payload;
        const served = windows.enqueue(peer, name, unpackStage(stage), update, (window, done) => {
          mesh.send(peer, ['reply', request, ''], applyUpdate(window, update, count, fetch, kept));
          done();
        });
        if (!served) kept = new Uint8Array(payload);
      },
      put: (peer, [request, name, stage, update, bytes]) =>
        windows.enqueue(peer, name, unpackStage(stage), update, ({ item, memory }, done) => {
          if (!suits(update, item)) throw new ProtocolError(`'${update}' on ${item.element}`);
          transfers.start(
            transferOf(`put ${peer} ${request}`, item, update, 'dst', memory, { peer, bytes }),
            undefined,
            () => {
              mesh.send(peer, ['reply', request, '']);
              done();
            },
          );
        }),
      get: (peer, [request, name, stage, flat]) =>
        windows.enqueue(peer, name, unpackStage(stage), 'keep', ({ item, memory }, done) => {
          const boxes = flat.map((box) => checkBox(box, 'src', itemBytesOf(item), memory.byteLength));
          if (boxes.length === 0) throw new ProtocolError('a get of nothing');
          const volume = { peer, bytes: itemsIn(boxes) * itemBytesOf(item) };
          transfers.start(
            transferOf(`get ${peer} ${request}`, item, 'replace', 'src', memory, volume),
            [{ peer, boxes }],
            done,
          );
        }),
    });
  }

  /** Starts this rank's put or get of boxes. `memory` is the packed data, on the side that is not the array. */
  request(
    id: number,
    { type, target, update, item, memory, boxes }: Extract<Request, { type: 'put' | 'get' }>,
    answer: Answer,
  ): void {
    const { peer, window } = target;
    const { rank } = this.mesh.config;
    const volume = { peer, bytes: itemsIn(boxes) * itemBytesOf(item) };
    if (type === 'get') {
      this.mesh.send(peer, ['get', id, window, stageOf(target), boxes.map(flatten)]);
      return this.transfers.start(
        transferOf(`get ${rank} ${id}`, item, 'replace', 'dst', memory, volume),
        undefined,
        () => answer(),
      );
    }
    if (peer === rank) {
      return void this.windows.enqueue(peer, window, target, update, (own, done) => {
        for (const box of boxes) updateBox(own.memory, memory, box, item, update);
        answer();
        done();
      });
    }
    this.replies.expect(id, peer, answer);
    this.mesh.send(peer, ['put', id, window, stageOf(target), update, volume.bytes]);
    this.transfers.start(
      transferOf(`put ${rank} ${id}`, item, update, 'src', memory, volume),
      [{ peer, boxes }],
      () => {},
    );
  }
}
