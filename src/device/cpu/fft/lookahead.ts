// A core can await only a few cache lines at once, so a gather of columns is slow however idle the memory is. The butterflies
// of one unit therefore ask for the source of the next.
import { FETCHING_RADICES } from '../../../compiler/radices.js';

export class Lookahead {
  private asked = 0;

  /** The next unit starts `rowBytes` after this one. That is a power of two, of at least four cache lines. */
  constructor(
    private readonly rowBytes: number,
    private readonly points: number,
    private readonly pointBytes: number,
  ) {}

  /** The further arguments of a kernel that does so many butterflies. Nothing, if it is to ask for no lines. */
  share(radix: number, butterflies: number): number[] | undefined {
    const { rowBytes, asked } = this;
    const lines = rowBytes / 64;
    if (!FETCHING_RADICES.includes(radix) || asked >= lines * this.points) return undefined;
    this.asked += (butterflies * radix) / 4;
    return [rowBytes, asked, this.pointBytes, Math.log2(lines), lines - 1];
  }
}
