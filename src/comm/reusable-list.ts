// A command list that is written once and run as part of many calls. Each run gives its meetings and its messages that
// call's next steps.
import { CommandList } from '../executor/list.js';
import { retagMessage } from '../executor/messages.js';
import type { Call, Membership } from './call.js';
import { addMeetingOf, assignMeeting, type Merging, NOTHING_MERGED, runList } from './lists.js';

type Communication = { meeting: number; merging: Merging } | { messages: number[] };

export class ReusableList {
  readonly list: CommandList;
  private readonly steps: Communication[] = [];

  constructor(
    private readonly team: Membership,
    doubles = 0,
  ) {
    this.list = new CommandList(8 * doubles + 64);
  }

  addMeeting(merging = NOTHING_MERGED): void {
    if (this.team.size > 1) this.steps.push({ meeting: addMeetingOf(this.list, this.team, merging), merging });
  }

  /** The sends and the receives at these places are one step. */
  noteMessages(messages: number[]): void {
    this.steps.push({ messages });
  }

  /** If the ranks have yet to agree on the call, the list must begin with a meeting. */
  run(call: Call): Promise<unknown> {
    const { list, steps } = this;
    const { words } = list;
    for (let i = 0; i < steps.length; i++) {
      const communication = steps[i];
      const step = call.nextStep();
      if ('meeting' in communication) assignMeeting(list, communication.meeting, call, step, communication.merging);
      else for (const at of communication.messages) retagMessage(words, at, call.tagOf(step));
    }
    list.at = 0;
    return runList(list, call, call.agreed ? undefined : 0);
  }
}
