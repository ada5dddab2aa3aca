// The lease rules under random joins, holds, releases, stops, kills, format changes and budgets.
import { once } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { connect, FramePool, Host } from 'framewire';
import { expect, test } from 'vitest';
import { SMALL } from '../support/frames.js';
import { descriptorCount, eventually, HOLDER, socketPath, start } from '../support/processes.js';
import { IN_GUEST } from '../support/tools.js';

const PAGE = 4096;
const RUNS = Number(process.env.FRAMEWIRE_MODEL_RUNS ?? (IN_GUEST ? 16 : 120));

const which = fc.nat(30);
const step = (weight, ...parts) => ({ weight, arbitrary: fc.tuple(fc.constant(parts[0]), ...parts.slice(1)) });
const wishes = fc.record({
  mode: fc.constantFrom('latest', 'queue'),
  hold: fc.integer({ min: 1, max: 5 }),
  queue: fc.integer({ min: 1, max: 4 }),
});
/** A width that keeps a frame within one page, and a budget in frames. */
const source = fc.record({ width: fc.constantFrom(32, 48, 64), buffers: fc.integer({ min: 2, max: 12 }) });
const steps = fc.array(
  fc.oneof(
    step(10, 'publish', fc.integer({ min: 1, max: 4 })),
    step(10, 'take', which),
    step(5, 'release', which, which),
    step(3, 'join', wishes),
    step(1, 'leave', which),
    step(1, 'spawn', fc.integer({ min: 1, max: 4 })),
    step(1, 'signal', which, fc.constantFrom('SIGSTOP', 'SIGCONT', 'SIGKILL')),
    step(1, 'reformat', source),
    step(1, 'lose'),
    step(2, 'pause'),
  ),
  { minLength: 20, maxLength: 90, size: 'max' },
);

const pick = (list, index) => list[index % list.length];

/** A real host and its consumers, with a record of what each of them must see. */
class World {
  /** Consumers in this process. They are as good as stopped in any step that does not let the event loop turn. */
  consumers = [];
  processes = [];
  pools = [];
  /** By sequence number. */
  published = [];

  constructor(host, tally) {
    this.host = host;
    this.tally = tally;
  }

  async reformat({ width, buffers }) {
    this.pool?.close();
    this.pool = await FramePool.create({ ...SMALL, width, budget: buffers * PAGE });
    this.pools.push(this.pool);
  }

  async publish(count) {
    for (let i = 0; i < count; i++) {
      const valid = this.leases().filter(({ frame }) => !frame.revoked);
      // Rule 2: whatever the consumers do, this does not wait for them.
      const frame = await this.pool.acquire();
      const lost = valid.filter((lease) => lease.frame.revoked).map((lease) => lease.frame.sequence);
      if (lost.length > 0) this.#checkRevocation(lost);
      frame.write(({ planes }) => planes[0].fill(this.published.length % 256));
      expect(this.host.publish(frame)).toBe(this.published.push(this.pool) - 1);
      frame.release();
    }
  }

  /**
   * Rule 3: only a spent budget revokes, and it takes one frame. That is the oldest of those whose most modest
   * holder holds the most.
   */
  #checkRevocation([sequence, ...others]) {
    const { bytes, budget, buffers } = this.pool.status();
    expect([bytes, ...others]).toEqual([budget, ...others.map(() => sequence)]);
    const holdings = this.host.status().consumers.map(({ held }) => {
      const valid = held.filter((lease) => lease.sequence === sequence || !lease.revoked);
      return valid.map((lease) => lease.sequence).filter((number) => this.published[number] === this.pool);
    });
    const modesty = (number) =>
      Math.min(...holdings.filter((held) => held.includes(number)).map(({ length }) => length));
    const candidates = [...new Set(holdings.flat())].sort((a, b) => modesty(b) - modesty(a) || a - b);
    // Another process may have let go between the revocation and the status.
    if (this.processes.length === 0) {
      expect([candidates[0], candidates.length]).toEqual([sequence, buffers]);
      this.tally.judged++;
    }
    this.tally.revoked++;
  }

  async join(options) {
    const client = await connect(this.host.path, { ...options, timeout: Infinity });
    this.consumers.push({ client, ...options, held: [], taken: 0 });
  }

  async take(index) {
    const consumer = pick(this.consumers, index);
    const frame = await consumer?.client.next({ timeout: 0 }).catch((error) => void expect(error.code).toBe('TIMEOUT'));
    if (!frame) return;
    expect(frame.sequence).toBeGreaterThan(consumer.last ?? -1);
    consumer.first ??= frame.sequence;
    consumer.last = frame.sequence;
    expect(consumer.client.skipped).toBe(consumer.last - consumer.first - consumer.taken++);
    expect([frame.revoked, frame.width]).toEqual([false, this.published[frame.sequence].description.width]);
    consumer.held.push({ frame, pixels: frame.read() });
    this.tally.taken++;
  }

  release(index, lease) {
    const held = pick(this.consumers, index)?.held ?? [];
    for (const { frame, pixels } of held.splice(lease % held.length, 1)) {
      if (frame.revoked) expect(() => pixels.end()).toThrow(/took frame \d+ back/);
      else pixels.end();
      frame.release();
    }
  }

  leave(index) {
    this.consumers.splice(index % this.consumers.length, 1)[0]?.client.close();
  }

  async spawn(hold) {
    const joined = new Promise((resolve) => {
      const check = ({ pid }) => pid === child.pid && resolve(this.host.off('join', check));
      this.host.on('join', check);
    });
    const child = start(HOLDER, [this.host.path, hold]);
    this.processes.push(child);
    await joined;
  }

  async signal(index, name) {
    if (name !== 'SIGKILL') return pick(this.processes, index)?.signal(name);
    await this.processes.splice(index % this.processes.length, 1)[0]?.stop(name);
  }

  lose() {
    this.host.sourceLost('the test says so');
  }

  pause() {
    return nextTurn();
  }

  leases() {
    return this.consumers.flatMap(({ held }) => held);
  }

  check() {
    // Rules 1 and 3: a frame has its bytes, or else its holder can tell that it has not.
    for (const { frame, pixels } of this.leases()) {
      const intact = pixels.planes[0].every((byte) => byte === frame.sequence % 256);
      if (!intact) expect(frame.revoked, `frame ${frame.sequence} changed unannounced`).toBe(true);
    }
    for (const { held, hold } of this.consumers) expect(held.length).toBeLessThanOrEqual(hold);
    const { bytes, budget } = this.pool.status();
    expect(bytes).toBeLessThanOrEqual(budget);
  }

  /** Asking for the status makes the host read releases early, so this is not done at every step. */
  checkBounds() {
    for (const { held, hold, queued, mode } of this.host.status().consumers) {
      expect(held.length).toBeLessThanOrEqual(hold);
      expect(queued).toBeLessThanOrEqual(mode === 'latest' ? 1 : 4);
    }
  }

  /** Nobody has been wedged: each consumer that lets go reaches the newest frame. */
  async catchUp() {
    this.consumers.forEach(({ held }, index) => [...held].forEach(() => this.release(index, 0)));
    await this.publish(1);
    for (const { client } of this.consumers) {
      for (let sequence; sequence !== this.published.length - 1;) {
        const frame = await client.next();
        sequence = frame.sequence;
        frame.release();
      }
    }
  }

  async dismissAll() {
    for (const { client } of this.consumers) client.close();
    await Promise.all(this.processes.map((child) => child.stop('SIGKILL')));
    for (const pool of this.pools) pool.close();
  }
}

test('no held frame changes unannounced, and everything comes back', { timeout: 600_000 }, async () => {
  const socket = socketPath();
  const tally = { taken: 0, revoked: 0, judged: 0 };
  let descriptors;
  const property = fc.asyncProperty(source, wishes, steps, async (first, firstWishes, script) => {
    const world = new World(await Host.listen(socket), tally);
    try {
      for (const [name, ...given] of [['reformat', first], ['join', firstWishes], ...script]) {
        await world[name](...given);
        world.check();
        if (name === 'pause') world.checkBounds();
      }
      await world.catchUp();
      await world.dismissAll();
      // Rule 4, with the host still up: a closed pool frees each buffer as it comes back.
      while (world.host.consumers > 0) await once(world.host, 'leave');
      expect(world.pools.map((pool) => pool.status().buffers)).toEqual(world.pools.map(() => 0));
    } finally {
      await world.dismissAll();
      world.host.close();
    }
    descriptors ??= descriptorCount();
  });
  await fc.assert(property, { seed: Number(process.env.FRAMEWIRE_MODEL_SEED ?? 7), numRuns: RUNS });
  // Node keeps one descriptor in reserve from its first child process on.
  await eventually(() => expect(descriptorCount()).toBeLessThanOrEqual(descriptors + 1));
  expect(Math.min(...Object.values(tally)), 'the runs reach what they are meant to check').toBeGreaterThan(0);
});
