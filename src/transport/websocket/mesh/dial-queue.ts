// A rank dials only a few peers at a time. Were it to dial all at once, as a first all-to-all asks, each handshake would wait
// behind the others at both ends, outlast the time that a stranger gets, and start again.

export const DIALS_AT_ONCE = 4;

export class DialQueue {
  private dialling = 0;
  private readonly waiting = { urgent: [] as (() => void)[], other: [] as (() => void)[] };

  /** A dial that takes longer than `patienceMilliseconds` lets the next begin, so that silent peers do not hold up the rest. */
  constructor(private readonly patienceMilliseconds: number) {}

  /** Runs `dial` in its turn. Urgent ones go first. */
  async inTurn<T>(priority: keyof DialQueue['waiting'], dial: () => Promise<T>): Promise<T> {
    if (this.dialling < DIALS_AT_ONCE) this.dialling++;
    else await new Promise<void>((resolve) => this.waiting[priority].push(resolve));
    let hasTurn = true;
    const passOn = (): void => {
      if (hasTurn) this.startNext();
      hasTurn = false;
    };
    const timer = setTimeout(passOn, this.patienceMilliseconds);
    try {
      return await dial();
    } finally {
      clearTimeout(timer);
      passOn();
    }
  }

  private startNext(): void {
    const start = this.waiting.urgent.shift() ?? this.waiting.other.shift();
    if (start) start();
    else this.dialling--;
  }
}
