// The start of a job. Every rank dials rank 0 and sends its address; once all have, rank 0 sends everyone all the addresses.
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../../support/errors.js';
import { formatRanks } from '../../../support/format.js';
import { times } from '../../../support/lists.js';
import { isLoopback } from '../../addresses.js';
import type { Contact } from '../progress/commands.js';
import type { HandshakeError } from '../links/handshake.js';
import type { Mesh } from './mesh.js';
import { ProtocolError } from '../../protocol.js';
import type { RefusalLog } from '../links/refusals.js';

const LISTINGS_A_FRAME = 128;
/** Rank 0 knows who is missing, so the others give it this long to say so before they give up themselves. */
const PATIENCE_SECONDS = 2;
const ADVICE = 'Check that every rank was started and can reach rank 0, or raise PANARRAY_STARTUP_TIMEOUT';

export class Roster {
  private contact?: Contact;
  private trouble =
    'its address was never published; without a shared home folder, set PANARRAY_COORDINATOR and PANARRAY_SECRET';
  private readonly timer: NodeJS.Timeout;
  private readonly known = new Set<number>();

  constructor(
    private readonly mesh: Mesh,
    refusals: RefusalLog,
    private readonly joined: () => void,
  ) {
    const { rank, size, startupSeconds } = mesh.config;
    this.timer = setTimeout(
      () => (rank === 0 ? this.blameMissing(refusals.last) : this.blameCoordinator()),
      1000 * (startupSeconds + (rank && PATIENCE_SECONDS)),
    );
    this.known.add(rank);
    mesh.handle({
      join: (peer, [listing]) => {
        if (rank !== 0 || listing.rank !== peer) throw new ProtocolError('an address that is not its own');
        if (this.known.has(peer))
          return mesh.blame(peer, `was started again on ${listing.host}. Give each process its own rank`);
        mesh.directory[peer] = listing;
        if (this.known.add(peer).size < size) return;
        for (let other = 1; other < size; other++) {
          for (let first = 0; first < size; first += LISTINGS_A_FRAME)
            mesh.send(other, ['directory', mesh.directory.slice(first, first + LISTINGS_A_FRAME)]);
        }
        this.finish();
      },
      directory: (peer, [directory]) => {
        if (peer !== 0 || directory.some((listing) => listing.rank >= size))
          throw new ProtocolError('addresses of another job');
        for (const listing of directory) this.known.add((mesh.directory[listing.rank] = listing).rank);
        if (directory.at(-1)?.rank === size - 1 && this.known.size === size) this.finish();
      },
    });
  }

  private finish(): void {
    clearTimeout(this.timer);
    this.joined();
  }

  /** Says where rank 0 is. A later contact replaces an earlier one that was stale. */
  meet(contact: Contact): void {
    const { rank, size, job } = this.mesh.config;
    const first = !this.contact;
    this.contact = contact;
    this.mesh.identity = { rank, size, job, secret: contact.secret };
    if (first && rank !== 0) void this.dialCoordinator();
  }

  private async dialCoordinator(): Promise<void> {
    const { mesh } = this;
    const own = mesh.directory[mesh.config.rank];
    for (let pause = 10; ; pause = Math.min(2 * pause, 500)) {
      const { host, network, addresses, port, mayBeStale } = this.contact as Contact;
      mesh.directory[0] = {
        rank: 0,
        host,
        network,
        addresses,
        port,
        pipe: '',
        coreSet: '',
        eagerBytes: 0,
        transport: 'websockets',
        gpus: [],
      };
      try {
        const { localAddress } = await mesh.connect(mesh.directory[0]);
        // The address that reaches rank 0 is the likeliest to be reachable by the others.
        if (!isLoopback(localAddress))
          own.addresses.sort((a, b) => Number(b === localAddress) - Number(a === localAddress));
        this.trouble = 'it was reached, but the other ranks did not all join';
        this.timer.refresh();
        return mesh.send(0, ['join', own]);
      } catch (error) {
        this.trouble = messageOf(error);
        if ((error as HandshakeError).lasting && !mayBeStale)
          return mesh.blame(0, `cannot be joined by ${mesh.name(own.rank)} (${this.trouble})`);
        await sleep(pause);
      }
    }
  }

  private blameCoordinator(): void {
    const { rank, startupSeconds } = this.mesh.config;
    this.mesh.blame(
      0,
      `is missing: ${this.mesh.name(rank)} could not join it within ${startupSeconds} s (${this.trouble}). ${ADVICE}`,
    );
  }

  private blameMissing(lastRefusal?: string): void {
    const { size, startupSeconds } = this.mesh.config;
    const missing = times(size, (rank) => rank).filter((rank) => !this.known.has(rank));
    const message = `${formatRanks(missing)} of ${size} did not join ${this.mesh.name(0)} within ${startupSeconds} s${lastRefusal ? ` (${lastRefusal})` : ''}. ${ADVICE}`;
    this.mesh.fail({ kind: 'rank', rank: missing[0], host: 'an unknown host', message });
  }
}
