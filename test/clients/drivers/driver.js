// Drives the TypeScript client for the conformance suite: see ../driver.js.
import { createInterface } from 'node:readline';
import { connect, FramewireError } from 'framewire';
import { factsOf, sumsOf } from '../answers.js';

const limit = (milliseconds) => (milliseconds < 0 ? Infinity : Number(milliseconds));
const READERS = { hold: Number, queue: Number, timeout: limit, memory: (kind) => [kind], reconnect: () => false };

let client;
const [frames, guards, events] = [[], [], []];

const commands = {
  async open(path, ...pairs) {
    const options = { timeout: Infinity };
    for (const [key, value] of pairs.map((pair) => pair.split('='))) options[key] = (READERS[key] ?? String)(value);
    client = await connect(path === '-' ? undefined : path, options);
    for (const event of ['format', 'lost', 'back', 'disconnect', 'reconnect'])
      client.on(event, () => events.push(event));
  },
  async next(milliseconds) {
    const frame = await client.next({ timeout: limit(milliseconds) });
    return frame ? { id: frames.push(frame) - 1, ...factsOf(frame) } : { end: true };
  },
  begin: (id) => void (guards[id] = frames[id].read()),
  sums: (id) => sumsOf(frames[id], guards[id]),
  end: (id) => guards[id].end(),
  revoked: (id) => frames[id].revoked,
  release: (id) => frames[id].release(),
  skipped: () => client.skipped,
  events: () => events,
  close() {
    client?.close();
    frames.length = guards.length = events.length = 0;
  },
};

for await (const line of createInterface(process.stdin)) {
  const [command, ...args] = line.split(' ');
  try {
    console.log(JSON.stringify((await commands[command](...args)) ?? {}));
  } catch (error) {
    if (!(error instanceof FramewireError)) throw error;
    console.log(JSON.stringify({ error: error.code, message: error.message }));
  }
}
