// The program that ssh starts on each host. When its input ends it exits, and its ranks end with it.
import { messageOf } from '../support/errors.js';
import { encodeFrame, onFrames } from '../transport/channel.js';
import { type Group, type GroupOrder, startLocalGroup } from './group.js';
import { AGENT_MARK, type AgentSpec } from './ssh.js';

function start(spec: AgentSpec): Group {
  try {
    process.chdir(spec.folder);
  } catch (error) {
    console.error(`the working folder is missing there: ${messageOf(error)}`);
    process.exit(1);
  }
  if (spec.calls) process.on('SIGTERM', () => {});
  let running = spec.ranks.length;
  process.stdout.write(AGENT_MARK);
  return startLocalGroup(spec, (event) => {
    const last = event.type === 'exit' && --running === 0;
    process.stdout.write(encodeFrame(event), () => last && process.exit(0));
  });
}

let group: Group | undefined;
onFrames<AgentSpec | GroupOrder>(process.stdin, (message) =>
  'type' in message ? group?.order(message) : (group = start(message)),
);
process.stdin.on('end', () => process.exit(1));
process.stdout.on('error', () => process.exit(1));
