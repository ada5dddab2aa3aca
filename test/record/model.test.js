// The store and its writer against a model that knows the true time, and who wrote each file.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Disk } from '../../dist/record/disk.js';
import { Clock } from '../../dist/record/store/clock.js';
import { Names } from '../../dist/record/store/names.js';
import { ownerOf } from '../../dist/record/store/ownership.js';
import { Storage } from '../../dist/record/store/storage.js';
import { Store } from '../../dist/record/store/store.js';
import { readTagsNote, tagsNote } from '../../dist/record/tags.js';
import { FileSink } from '../../dist/record/write/file-sink.js';
import { MemoryDisk } from './memory-disk.js';

const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
const [PAYLOAD, FILE_BYTES, DISK_BYTES] = [1400, 2000, 60_000];
/** No step needs a tenth of this, so a loop that does not end is caught. */
const MOST_CALLS = 20_000;
const PATTERNS = ['/r/%Y%m%d-%H%M%S.h264', '/r/%Y%m%d/%H%M%S.h264', '/s/%Y%m%d-%H%M%S.h264'];
const CLIPS = '/r/event-%Y%m%d-%H%M%S.h264';
/** What the clock is wrong by. `unset` starts it at 1970. */
const ERRORS = { right: 0, ahead: 3650 * DAY, stale: -30 * DAY, unset: undefined };

/** Two nodes of one daemon, and a second daemon whose node has the name of the first. All have one folder. */
const RECORDERS = [
  { daemon: 0, node: 'disk', kind: 'segment' },
  { daemon: 0, node: 'other', kind: 'segment' },
  { daemon: 1, node: 'disk', kind: 'segment' },
  { daemon: 0, node: 'disk', kind: 'clip' },
  { daemon: 0, node: 'other', kind: 'clip' },
];

class World {
  /** The true time, and when the machine booted by it. */
  time = Date.UTC(2027, 0, 1);
  booted = this.time - MINUTE;
  boots = 0;
  error = 0;
  faults = [];
  said = [];
  daemons = [];
  disk = new MemoryDisk(DISK_BYTES, () => this.time + this.error);
  /** By the disk's object for a file: who wrote it, and when it truly ended. */
  truth = new Map();
  #pids = 100;
  #writing;

  constructor(limits) {
    this.recorders = RECORDERS.map((recorder, index) => ({
      ...recorder,
      ...limits[index],
      path: recorder.kind === 'clip' ? CLIPS : PATTERNS[0],
    }));
    this.disk.put('/r/20200101-000000.h264', Buffer.from('not a recording'), 0);
    this.disk.onRemove = (path, file) => this.#checkDeletion(path, file);
    this.disk.onRename = (path, replaced) => {
      if (replaced?.bytes.length > 0 && !path.endsWith('.json')) this.faults.push(`${path} was replaced`);
    };
  }

  get uptime() {
    return this.time - this.booted;
  }

  filesOf(recorder) {
    return [...this.disk.files.values()].filter((file) => this.truth.get(file)?.recorder === recorder);
  }

  async start(index) {
    const daemon = { pid: this.#pids++, alive: true };
    const threads = this.disk.threads(() => daemon.alive);
    const clocks = () => ({
      wall: this.time + this.error,
      monotonic: this.uptime,
      sinceBoot: this.uptime,
      synchronized: this.error === 0,
    });
    const storage = new Storage({
      clock: new Clock(`boot-${this.boots}`, clocks),
      pid: daemon.pid,
      newDisk: () => new Disk(threads),
      isRunning: (pid) => this.daemons.some((each) => each.alive && each.pid === pid),
    });
    daemon.stop = () => {
      daemon.alive = false;
      for (const store of storage.stores) storage.remove(store);
    };
    this.daemons[index] = daemon;
    const log = {
      info: (text) => this.said.push(text),
      warn: (text) => /in order/.test(text) && !/ENOSPC/.test(text) && this.faults.push(text),
    };
    for (const recorder of this.recorders.filter((each) => each.daemon === index)) {
      const { node, kind, path } = recorder;
      const owner = ownerOf(node, () => `camera of ${index} ${node}`, `/etc/${index}.json`);
      const options = { owner, kind, names: new Names(path, true), log, retention: () => recorder, armed: () => true };
      recorder.store = new Store(options, storage);
    }
    await this.#quiet();
  }

  async tick() {
    // The daemons take turns. Two that looked in the same instant would each delete a file for one shortage.
    for (const index of [0, 1]) {
      await Promise.all(this.recorders.filter(({ daemon }) => daemon === index).map(({ store }) => store.tick()));
      await this.#quiet();
    }
  }

  /** The disk answers at once, so whatever has been begun is over within a few turns. */
  async #quiet() {
    for (let calls = -1; calls !== this.disk.calls; await new Promise(setImmediate)) calls = this.disk.calls;
  }

  /** Ten seconds of footage. Resolves to whether it was stored. */
  async write(recorder) {
    const { store, kind } = recorder;
    const held = store.hold();
    const { mark } = held.series.names;
    const capture = {
      wallClock: BigInt(this.time + this.error) * 1_000_000n,
      timestamp: BigInt(this.uptime) * 1_000_000n,
    };
    const segment = () => ({
      capture,
      duration: 10_000,
      header: (tags) => Buffer.from(`${mark} ${tagsNote(tags)}`.padEnd(FILE_BYTES - PAYLOAD)),
      pack: () => ({ pieces: [Buffer.alloc(PAYLOAD, 1)], written() {} }),
    });
    const opened = (path) =>
      this.truth.set(this.disk.files.get(path), {
        recorder,
        start: this.time,
        ended: this.time + 10_000,
        pattern: recorder.path,
      });
    const events = { opened, failed() {}, recovered() {}, interrupted() {}, lost() {} };
    const options = { segmented: () => true, cause: kind === 'clip' ? 'test' : undefined };
    const sink = new FileSink(store, held.series, options, events);
    this.#writing = recorder;
    sink.add({ segment, samples: [{}], frames: 1, bytes: PAYLOAD, entry: new Date(this.time + this.error) });
    await sink.close();
    this.#writing = undefined;
    held.release();
    this.time += 10_000;
    return sink.counts.frames === 1;
  }

  setClock(name) {
    this.error = ERRORS[name] ?? DAY - this.time;
  }

  async reboot(off, clock) {
    for (const daemon of this.daemons) daemon.stop();
    this.disk.closeAll();
    this.booted = this.time += off;
    this.time += 5000;
    this.boots++;
    this.setClock(clock);
    for (const index of [0, 1]) await this.start(index);
  }

  #checkDeletion(path, file) {
    const known = this.truth.get(file);
    if (!known) {
      if (file.bytes.length > 0 && !/\.(json|part)$/.test(path)) this.faults.push(`${path} was not a recording`);
      return;
    }
    const { recorder, ended } = known;
    const own = this.filesOf(recorder);
    const coming = this.#writing ? FILE_BYTES : 0;
    const pastAge = this.time - ended > recorder.keep?.age;
    const pastSize = own.length * FILE_BYTES + (this.#writing === recorder ? coming : 0) > recorder.keep?.bytes;
    const minFree = Math.max(
      0,
      ...this.recorders.filter(({ daemon }) => daemon === recorder.daemon).map((each) => each.minFree?.bytes ?? 0),
    );
    const mayGiveWay =
      (recorder.keep ?? recorder.minFree) && (recorder.kind === 'segment' || this.#writing === recorder);
    const forRoom = mayGiveWay && this.disk.free - coming < minFree;
    if (!pastAge && !pastSize && !forRoom) this.faults.push(`${path} was not due`);
    const older = own.filter((other) => !other.wasUnreadable && this.truth.get(other).ended < ended);
    if (!pastAge && !recorder.moved && !recorder.disturbed && older.length > 0)
      this.faults.push(`${path} was not the oldest`);
  }
}

const recorder = fc.nat(RECORDERS.length - 1);
const clock = fc.constantFrom(...Object.keys(ERRORS));
const STEPS = {
  write: [
    12,
    fc.tuple(recorder, fc.integer({ min: 1, max: 6 })),
    async (world, index, count) => {
      for (let done = 0; done < count; done++) await world.write(world.recorders[index]);
    },
  ],
  wait: [5, fc.tuple(fc.constantFrom(3000, 6 * MINUTE, 20 * MINUTE, 2 * HOUR)), (world, time) => (world.time += time)],
  step: [3, fc.tuple(clock), (world, name) => world.setClock(name)],
  reboot: [3, fc.tuple(fc.constantFrom(MINUTE, HOUR, 2 * DAY), clock), (world, off, name) => world.reboot(off, name)],
  restart: [
    2,
    fc.tuple(fc.nat(1)),
    (world, index) => {
      world.daemons[index].stop();
      return world.start(index);
    },
  ],
  reload: [
    2,
    fc.tuple(fc.nat(2), fc.constantFrom(...PATTERNS)),
    (world, index, path) => {
      const moved = Object.assign(world.recorders[index], { path, moved: true });
      // On a full disk the note of the old pattern cannot be written, and a restart then loses track of it.
      moved.strandable ||= world.disk.free < 1000;
      moved.store.moveTo(new Names(path, true));
    },
  ],
  fill: [
    1,
    fc.tuple(fc.constantFrom(0, 0.5, 1)),
    (world, share) => {
      world.disk.taken = 0;
      world.disk.taken = Math.floor(share * world.disk.free);
    },
  ],
  vanish: [
    1,
    fc.tuple(fc.nat()),
    (world, pick) => {
      const paths = [...world.disk.files].filter(([, file]) => world.truth.has(file));
      const [path, file] = paths[pick % paths.length] ?? [];
      if (!path) return;
      world.truth.get(file).recorder.disturbed = true;
      // Until a scan finds it gone, it counts towards the size.
      world.disk.drop(path);
      world.time += 11 * MINUTE;
      return world.tick();
    },
  ],
  spoil: [
    1,
    fc.tuple(fc.nat()),
    (world, pick) => {
      const files = [...world.disk.files.values()].filter((file) => world.truth.has(file));
      const file = files[pick % files.length];
      if (!file) return;
      file.unreadable = file.wasUnreadable = true;
      world.truth.get(file).recorder.disturbed = true;
    },
  ],
};

const step = fc.oneof(
  ...Object.entries(STEPS).map(([name, [weight, args]]) => ({
    weight,
    arbitrary: args.map((given) => [name, ...given]),
  })),
);
const optional = (...values) => fc.constantFrom(undefined, ...values);
const limits = fc.record({
  keep: optional({ age: HOUR }, { age: 7 * DAY }, { bytes: 4 * FILE_BYTES }, { age: HOUR, bytes: 9 * FILE_BYTES }),
  minFree: optional(undefined, { bytes: DISK_BYTES / 3 }),
});

async function begin(given) {
  const world = new World(given);
  for (const index of [0, 1]) await world.start(index);
  await world.tick();
  return world;
}

async function take(world, [name, ...args]) {
  world.disk.calls = 0;
  await STEPS[name][2](world, ...args);
  await world.tick();
  expect([world.faults, world.disk.calls < MOST_CALLS], world.said.join('\n')).toEqual([[], true]);
}

test('no file goes that is not due, every due file goes in the end, and every loop ends', async () => {
  const property = fc.asyncProperty(
    fc.array(limits, { minLength: RECORDERS.length, maxLength: RECORDERS.length }),
    fc.array(step, { minLength: 10, maxLength: 40 }),
    async (given, steps) => {
      const world = await begin(given);
      try {
        for (const each of steps) await take(world, each);
        for (const file of world.disk.files.values()) file.unreadable = false;
        for (const each of [
          ['fill', 0],
          ['step', 'right'],
          ['wait', 11 * MINUTE],
          ['wait', 8 * DAY],
          ['wait', 11 * MINUTE],
        ])
          await take(world, each);
        for (const each of world.recorders.filter(({ strandable }) => !strandable)) {
          const left = world.filesOf(each).length;
          if (each.keep?.age) expect(left).toBe(0);
          if (each.keep?.bytes) expect(left * FILE_BYTES).toBeLessThanOrEqual(each.keep.bytes);
        }
        expect(world.disk.openFiles).toBe(0);
      } finally {
        for (const daemon of world.daemons) daemon.stop();
      }
    },
  );
  await fc.assert(property, { seed: 25, numRuns: Number(process.env.RUNS ?? 150) });
});

/** One recorder with these limits, and the steps that it has been through. */
async function after(given, ...steps) {
  const world = await begin([given]);
  for (const each of steps) await take(world, each);
  return { world, files: () => world.filesOf(world.recorders[0]) };
}

test.for(['unset', 'stale', 'ahead'])('footage from a clock that was %s ends up at its true time', async (clock) => {
  const steps = [
    ['reboot', HOUR, clock],
    ['write', 0, 3],
    ['step', 'right'],
    ['wait', MINUTE],
    ['reboot', HOUR, 'right'],
    ['wait', HOUR],
  ];
  const { world, files } = await after({ keep: { age: 7 * DAY } }, ...steps);
  const names = new Names(PATTERNS[0], true);
  const stated = [...world.disk.files].filter(([, file]) => files().includes(file));
  expect(stated.map(([path, { bytes }]) => [path, Number(readTagsNote(bytes).wallClock) / 1e6])).toEqual(
    stated
      .map(([, file]) => world.truth.get(file).start)
      .map((start) => [names.pathOf(names.keyAt(new Date(start), 0)), start]),
  );
  expect(stated).toHaveLength(3);
});

test('a clock that stays ten years ahead costs no footage', async () => {
  const { files } = await after(
    { keep: { age: 7 * DAY } },
    ['write', 0, 3],
    ['reboot', MINUTE, 'ahead'],
    ['wait', DAY],
  );
  expect(files()).toHaveLength(3);
});

test('the time for which a board was off counts, once its clock is synchronized and steady', async () => {
  const { world, files } = await after(
    { keep: { age: DAY } },
    ['write', 0, 3],
    ['reboot', 2 * DAY, 'right'],
    ['wait', MINUTE],
  );
  expect(files()).toHaveLength(3);
  await take(world, ['wait', 5 * MINUTE]);
  expect(files()).toHaveLength(0);
});

test('a board whose clock is never set ages its footage by its uptime, across boots', async () => {
  const boot = [
    ['reboot', MINUTE, 'unset'],
    ['write', 0, 1],
    ['wait', 25 * MINUTE],
    ['write', 0, 1],
  ];
  const { files } = await after({ keep: { age: HOUR } }, ...boot, ...boot, ...boot, ...boot);
  expect(files()).toHaveLength(5);
});

test.for([
  ['minFree', { minFree: { bytes: DISK_BYTES / 2 } }],
  ['keep', { keep: { age: 7 * DAY } }],
])(
  'with %s, footage stays on a disk that another program fills, and new files replace the oldest',
  async ([, given]) => {
    const { world, files } = await after(given, ['write', 0, 10], ['fill', 1], ['wait', HOUR]);
    expect(files()).toHaveLength(10);
    for (let count = 0; count < 15; count++) expect(await world.write(world.recorders[0])).toBe(true);
    expect([files().length, world.faults]).toEqual([10, []]);
  },
);

test('a program that takes all that is freed does not get the footage', async () => {
  const { world, files } = await after({ keep: { age: 7 * DAY } }, ['write', 0, 20]);
  const { onRemove } = world.disk;
  world.disk.onRemove = (path, file) => {
    onRemove(path, file);
    world.disk.taken += file.bytes.length;
  };
  for (const each of [
    ['fill', 1],
    ['write', 0, 30],
  ])
    await take(world, each);
  expect(files().length).toBeGreaterThanOrEqual(14);
});

test('a program that grows slowly gets half of the footage, and no more', async () => {
  const { world, files } = await after({ minFree: { bytes: DISK_BYTES / 3 } }, ['write', 0, 30]);
  const before = files().length;
  for (let round = 0; round < 35; round++) {
    world.disk.taken += 1000;
    await take(world, ['wait', MINUTE]);
  }
  expect([before, files().length]).toEqual([20, 10].map((count) => expect.toBeOneOf([count - 1, count])));
  expect(world.recorders[0].store.trouble).toContain('minFree');
});
