// The lease rules while a courier goes round by itself, and across every way in which that ends.
import { once } from 'node:events';
import { fstatSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { connect, Host } from 'framewire';
import { expect, onTestFinished, test } from 'vitest';
import { socketPath } from '../support/processes.js';
import { TimedCamera } from '../support/timed-camera.js';
import { IN_GUEST } from '../support/tools.js';

const RUNS = Number(process.env.FRAMEWIRE_MODEL_RUNS ?? (IN_GUEST ? 4 : 40));
const INTERVAL_MS = IN_GUEST ? 5 : 1;

const which = fc.nat(30);
const hold = fc.integer({ min: 1, max: 3 });
/** Each comes after a few frames, in the middle of whatever the courier is doing. */
const steps = fc.array(
  fc.tuple(
    fc.integer({ min: 1, max: 12 }),
    fc.oneof(
      fc.tuple(fc.constantFrom('keep', 'letGo', 'letGo', 'leave'), which),
      fc.tuple(fc.constant('join'), hold),
      fc.tuple(fc.constantFrom('status', 'catchUp', 'interrupt', 'lose')),
    ),
  ),
  { minLength: 4, maxLength: 12, size: 'max' },
);

const bufferOf = (frame) => fstatSync(frame.planes[0].fd).ino;

class World {
  consumers = [];
  /** The buffer of each frame, by sequence number. */
  buffers = [];

  constructor(host, camera) {
    this.host = host;
    this.camera = camera;
  }

  async join(hold) {
    const client = await connect(this.host.path, { mode: 'queue', queue: 256, hold, timeout: Infinity });
    this.consumers.push({ client, hold, kept: [], keep: 0, taken: 0 });
  }

  keep(index) {
    this.#pick(index).keep++;
  }

  letGo(index) {
    const consumer = this.#pick(index);
    consumer.keep = 0;
    for (const frame of consumer.kept.splice(0)) frame.release();
  }

  leave(index) {
    if (this.consumers.length > 1) this.consumers.splice(index % this.consumers.length, 1)[0].client.close();
  }

  status() {
    for (const { held, hold } of this.host.status().consumers) expect(held.length).toBeLessThanOrEqual(hold);
  }

  catchUp() {
    this.camera.dispatch.catchUp();
  }

  interrupt() {
    this.camera.dispatch.interrupt();
  }

  lose() {
    this.host.sourceLost('the test says so');
  }

  #pick(index) {
    return this.consumers[index % this.consumers.length];
  }

  /** Each consumer that has room takes a frame. They block the event loop for as long as frames come without it. */
  async round() {
    for (const consumer of this.consumers) {
      if (consumer.kept.length === consumer.hold) continue;
      try {
        this.#check(consumer, consumer.client.nextSync({ timeout: 2 * INTERVAL_MS }));
      } catch (error) {
        if (error.code !== 'TIMEOUT') throw error;
        await nextTurn();
      }
    }
  }

  #check(consumer, frame) {
    const { sequence } = frame;
    expect(sequence).toBe((consumer.last ?? sequence - 1) + 1);
    expect(bufferOf(frame)).toBe((this.buffers[sequence] ??= bufferOf(frame)));
    consumer.last = sequence;
    consumer.taken++;
    // Rules 1 and 3: the budget is never spent, so a frame that is kept stays valid and its buffer is not used again.
    for (const kept of [frame, ...this.consumers.flatMap(({ kept }) => kept)]) {
      expect(kept.revoked).toBe(false);
      expect(this.buffers.lastIndexOf(this.buffers[kept.sequence])).toBe(kept.sequence);
    }
    if (consumer.kept.length < consumer.keep) consumer.kept.push(frame);
    else frame.release();
  }

  /** Makes frames, and runs `meanwhile` once some of them have been taken. */
  async run(before, meanwhile) {
    let running = true;
    const done = this.camera.run(before + 6, INTERVAL_MS).finally(() => (running = false));
    await nextTurn();
    for (let round = 0; round < before; round++) await this.round();
    await meanwhile();
    while (running) await Promise.all([this.round(), nextTurn()]);
    await done;
  }

  /** Everybody gets to the last frame, and the host's books agree with theirs. */
  async settle() {
    this.consumers.forEach((_, index) => this.letGo(index));
    await this.camera.run(1, INTERVAL_MS);
    while (this.consumers.some(({ last }) => last !== this.camera.frames - 1)) await this.round();
    while (this.host.consumers > this.consumers.length) await once(this.host, 'leave');
    const { published, consumers } = this.host.status();
    expect(published).toBe(this.camera.frames);
    expect(consumers.map(({ frames, skipped, held }) => [frames, skipped, held])).toEqual(
      this.consumers.map(({ taken }) => [taken, 0, []]),
    );
  }
}

async function inWorld(body) {
  const host = await Host.listen(socketPath());
  onTestFinished(() => host.close());
  const world = new World(host, await TimedCamera.open(host));
  try {
    await body(world);
  } finally {
    for (const { client } of world.consumers) client.close();
    world.camera.close();
  }
  // Rule 4: a closed pool frees each buffer as it comes back.
  while (host.consumers > 0) await once(host, 'leave');
  expect(world.camera.pool.status()).toMatchObject({ buffers: 0, revoked: 0 });
  host.close();
}

test(
  'no buffer is used again while it is held, no frame is lost, and the books agree',
  { timeout: 600_000 },
  async () => {
    let passed = 0;
    const property = fc.asyncProperty(hold, steps, (firstHold, script) =>
      inWorld(async (world) => {
        await world.join(firstHold);
        for (const [before, [name, given]] of script) await world.run(before, () => world[name](given));
        await world.settle();
        passed += world.camera.passed;
      }),
    );
    await fc.assert(property, { seed: Number(process.env.FRAMEWIRE_MODEL_SEED ?? 7), numRuns: RUNS });
    expect(passed, 'the runs reach what they are meant to check').toBeGreaterThan(0);
  },
);
