// Hands out aligned ranges of one long range, first fit.
import { roundUp } from '../support/integers.js';

export class FreeList {
  /** In order, and never adjacent. */
  private readonly gaps: { start: number; end: number }[];

  constructor(bytes: number) {
    this.gaps = [{ start: 0, end: bytes }];
  }

  take(bytes: number, alignment: number): number | undefined {
    const i = this.gaps.findIndex(({ start, end }) => roundUp(start, alignment) + bytes <= end);
    if (i < 0) return undefined;
    const { start, end } = this.gaps[i];
    const at = roundUp(start, alignment);
    const rest = [
      { start, end: at },
      { start: at + bytes, end },
    ];
    this.gaps.splice(i, 1, ...rest.filter((gap) => gap.start < gap.end));
    return at;
  }

  give(start: number, bytes: number): void {
    const { gaps } = this;
    const end = start + bytes;
    const next = gaps.findLastIndex((gap) => gap.start < start) + 1;
    const joinsBelow = gaps[next - 1]?.end === start;
    const joinsAbove = gaps[next]?.start === end;
    const merged = { start: joinsBelow ? gaps[next - 1].start : start, end: joinsAbove ? gaps[next].end : end };
    gaps.splice(next - Number(joinsBelow), Number(joinsBelow) + Number(joinsAbove), merged);
  }
}
