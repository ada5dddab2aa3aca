// The lease rules across a chain of hosts, whose middle one is stopped and killed at random.
import { fstatSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { connect, fetchStatus, FramePool, Host } from 'framewire';
import { expect, test } from 'vitest';
import { expectIntact, join, publisher, SMALL } from '../support/frames.js';
import { eventually, socketPath, startHolder, startHost } from '../support/processes.js';
import { IN_GUEST } from '../support/tools.js';

const PAGE = 4096;
const RUNS = Number(process.env.FRAMEWIRE_MODEL_RUNS ?? (IN_GUEST ? 2 : 6));

const which = fc.nat(30);
const step = (weight, name, ...parts) => ({ weight, arbitrary: fc.tuple(fc.constant(name), ...parts) });
const policy = fc.record({ mode: fc.constantFrom('latest', 'queue'), hold: fc.integer({ min: 1, max: 6 }) });
const steps = fc.array(
  fc.oneof(
    step(16, 'publish', fc.integer({ min: 1, max: 12 })),
    step(24, 'take', which),
    step(8, 'release', which, which),
    step(4, 'join', policy),
    step(1, 'leave', which),
    step(3, 'toggleStop'),
    step(1, 'restart', fc.constantFrom('SIGKILL', 'SIGKILL', 'SIGTERM')),
  ),
  { minLength: 60, maxLength: 90, size: 'max' },
);

const inodeOf = (frame) => fstatSync(frame.planes[0].fd).ino;
const startMiddle = (socket) => startHost(['-d', `socket:${socket}`]);

/** A first host in this process, a second in another, and that one's consumers here again. */
class Chain {
  consumers = [];
  /** Every frame that a consumer of any middle host has taken and not released. */
  held = [];
  /** The first host's buffer of each frame. */
  inodes = [];
  stopped = false;

  constructor(tally) {
    this.tally = tally;
  }

  async open(buffers) {
    this.pool = await FramePool.create({ ...SMALL, budget: buffers * PAGE });
    this.host = await Host.listen(socketPath(), { description: this.pool.description });
    this.witness = await connect(this.host.path, { name: 'witness', mode: 'queue', hold: 1 });
    this.middle = await startMiddle(this.host.path);
  }

  async publish(count) {
    for (let i = 0; i < count; i++) {
      // Rule 2: whatever the middle host does, this does not wait, and the first host's own consumer misses nothing.
      const frame = await this.pool.acquire();
      const number = this.inodes.push(inodeOf(frame)) - 1;
      frame.write(({ planes }) => planes[0].fill(number % 256));
      frame.set({ sourceSequence: number });
      this.host.publish(frame);
      frame.release();
      const seen = await this.witness.next();
      expect(seen.sequence).toBe(number);
      seen.release();
    }
    if (this.stopped) return;
    // A request for the status is answered after the frames that came before it.
    await fetchStatus(this.middle.socket, { timeout: Infinity });
    await nextTurn();
  }

  async join(options) {
    if (!this.stopped) this.consumers.push(await connect(this.middle.socket, { ...options, reconnect: false }));
  }

  async take(index) {
    const client = this.consumers[index % this.consumers.length];
    const frame = await client?.next({ timeout: 0 }).catch((error) => void expect(error.code).toBe('TIMEOUT'));
    if (!frame) return;
    this.held.push({ client, frame, pixels: frame.read() });
    this.tally[inodeOf(frame) === this.inodes[frame.sourceSequence] ? 'shared' : 'copied']++;
  }

  release(_, index) {
    for (const { frame, pixels } of this.held.splice(index % this.held.length, 1)) {
      if (frame.revoked) expect(() => pixels.end()).toThrow(/took frame \d+ back/);
      frame.release();
    }
  }

  leave(index) {
    const [client] = this.consumers.splice(index % this.consumers.length, 1);
    this.held = this.held.filter((lease) => lease.client !== client);
    client?.close();
  }

  toggleStop() {
    this.stopped = !this.stopped;
    this.middle.signal(this.stopped ? 'SIGSTOP' : 'SIGCONT');
  }

  async restart(signal) {
    if (this.stopped && signal === 'SIGTERM') this.toggleStop();
    await this.middle.stop(signal);
    this.tally.orphaned += this.held.length;
    this.orphans = [...(this.orphans ?? []), ...this.consumers.splice(0)];
    this.stopped = false;
    this.middle = await startMiddle(this.host.path);
    await this.join({ hold: 3 });
  }

  /** Rules 1 and 3: a frame has its bytes, or else its holder can tell that it has not. */
  check() {
    for (const { frame, pixels } of this.held) {
      const intact = pixels.planes[0].every((byte) => byte === frame.sourceSequence % 256);
      if (!intact) expect(frame.revoked, `frame ${frame.sourceSequence} changed unannounced`).toBe(true);
    }
    const { bytes, budget } = this.pool.status();
    expect(bytes).toBeLessThanOrEqual(budget);
  }

  async close() {
    for (const client of [...this.consumers, ...(this.orphans ?? []), this.witness]) client?.close();
    await this.middle?.stop('SIGKILL');
    this.pool.close();
    // Rule 4.
    await eventually(() => expect([this.host.consumers, this.pool.status().buffers]).toEqual([0, 0]));
    this.host.close();
  }
}

test(
  'no frame changes under the consumer of a second host, whatever happens to that host',
  { timeout: 600_000 },
  async () => {
    const tally = { shared: 0, copied: 0, orphaned: 0 };
    const run = async (buffers, script) => {
      const chain = new Chain(tally);
      try {
        await chain.open(buffers);
        for (const [name, ...given] of [['join', { hold: 4 }], ...script]) {
          await chain[name](...given);
          chain.check();
        }
      } finally {
        await chain.close();
      }
    };
    // The frames that it holds when its host is killed are filled again in no round of the first host's buffers.
    const killed = [
      ['publish', 1],
      ['take', 0],
      ['publish', 4],
      ['take', 0],
      ['take', 0],
      ['restart', 'SIGKILL'],
      ['publish', 30],
    ];
    await run(7, killed);
    const property = fc.asyncProperty(fc.integer({ min: 4, max: 40 }), steps, run);
    await fc.assert(property, {
      seed: Number(process.env.FRAMEWIRE_MODEL_SEED ?? 7),
      numRuns: RUNS,
      endOnFailure: true,
    });
    expect(Math.min(...Object.values(tally)), `the runs reach what they are meant to check`).toBeGreaterThan(0);
  },
);

test('consumers that hoard at the second host do not keep frames from its other consumers', async () => {
  const { socket, publish } = await publisher();
  const middle = await startMiddle(socket);
  const healthy = await join(middle.socket, { mode: 'queue' });
  const hoarding = startHolder(middle.socket, 32);
  await middle.says(/joined/, 2);
  for (let count = 0; count < 80; count++) {
    await publish();
    const frame = await healthy.next();
    expectIntact(frame);
    frame.release();
  }
  await hoarding;
  expect(healthy.skipped).toBe(0);
});
