// Catches ranks that create arrays of one layout in different orders, and so would take one array for another. Ranks may
// run different code, so it is a mistake only if they created them at the same places of the program.
import { callSiteHash } from '../support/call-site.js';
import { MismatchError } from '../support/errors.js';
import { addHashes, hashText, mixHashes } from '../support/hash.js';

/** The hash of the places in any order, and the hash of their order, or −1 once that is known to differ. */
export type Creators = [places: number, order: number];

const DIFFERS = -1;

export class CreationOrder {
  private readonly layouts = new Set<string>();
  private hashes: Creators = [0, 0];
  private hasTwins = false;

  note(layoutKey: string): void {
    const place = mixHashes(hashText(layoutKey), callSiteHash());
    this.hashes = [addHashes(this.hashes[0], place), mixHashes(this.hashes[1], place)];
    this.hasTwins ||= this.layouts.has(layoutKey);
    this.layouts.add(layoutKey);
  }

  /** Nothing, unless two of the arrays could be taken for each other. */
  get creators(): Creators[] | undefined {
    return this.hasTwins ? [this.hashes] : undefined;
  }
}

export function joinCreators(lower: Creators[], higher: Creators[]): Creators[] {
  const all = new Map(lower);
  for (const [places, order] of higher) all.set(places, (all.get(places) ?? order) === order ? order : DIFFERS);
  return [...all];
}

export function checkCreators(call: string, all: Creators[]): void {
  if (all.every(([, order]) => order !== DIFFERS)) return;
  throw new MismatchError(
    `${call}: the ranks created the same arrays in different orders, so each would take one for another. Create arrays in one order on every rank, and before any await whose timing can differ.`,
  );
}
