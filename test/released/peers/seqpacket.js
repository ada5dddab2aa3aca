// One end of a Framewire socket, which sends and receives whole messages and uses none of the product's code.
import { readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { start } from '../../support/processes.js';
import { PYTHON } from '../../support/tools.js';
import { HERE } from '../records.js';

/** `role` is `connect`, or `listen` for one connection. A message is `{ bytes, files }`, all of them Buffers. */
export async function seqpacket(role, path) {
  const child = start(PYTHON, [`${HERE}peers/seqpacket.py`, role, path]);
  const lines = createInterface(child.process.stdout)[Symbol.asyncIterator]();
  async function next() {
    const { done, value } = await lines.next();
    if (done) throw new Error(`The socket's helper has ended: ${(await child.done).stderr}`);
    return JSON.parse(value);
  }
  await next();
  return {
    send({ bytes, files = [] }) {
      const line = { bytes: bytes.toString('hex'), files: files.map((file) => file.toString('base64')) };
      child.process.stdin.write(`${JSON.stringify(line)}\n`);
    },
    /** Null once the peer has closed. A message's files are shared memory, so they are read afresh at each use. */
    async receive() {
      const message = await next();
      if (!message) return null;
      return {
        bytes: Buffer.from(message.bytes, 'hex'),
        get files() {
          return message.fds.map((fd) => readFileSync(`/proc/${child.pid}/fd/${fd}`));
        },
      };
    },
  };
}
