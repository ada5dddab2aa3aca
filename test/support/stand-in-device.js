// What the stand-ins for V4L2 codecs share, at the boundary where the addon makes ioctls.
import { fstatSync, readFileSync } from 'node:fs';
import { constants } from 'node:os';
import { onTestFinished } from 'vitest';
import { FAILED, native, PRIORITY, READABLE, WRITABLE } from '../../dist/native/addon.js';
import { kernel } from '../../dist/v4l2/mem2mem.js';

const { V4L2 } = native();
export const roundUp = (value, step) => Math.ceil(value / step) * step;
export const failure = (code) =>
  Object.assign(new Error(code), { code, errno: -constants.errno[code], syscall: 'VIDIOC' });
export const made = (thing) => (thing.alloc(), thing);

/** Queues, mapped memory and polling. */
export class Device {
  formats = {};
  queues = {};
  #next = 0;
  #watching = 0;

  constructor(fd, faults) {
    this.region = new (native().Region)(fd);
    this.region.map(true);
    this.memory = Buffer.from(this.region.begin(true));
    this.faults = faults;
  }

  get fault() {
    return this.faults.get(this);
  }

  async getFormat(type) {
    return structuredClone(this.formats[type]);
  }

  async requestBuffers(type, memory, count) {
    const place = ({ size }) => ({ cookie: (this.#next += roundUp(size, 4096)) - roundUp(size, 4096), length: size });
    const buffers = Array.from({ length: count }, () =>
      memory === V4L2.MEMORY_MMAP ? this.formats[type].planes.map(place) : [],
    );
    this.queues[type] = { buffers, queued: [], done: [], streaming: false };
    return { count, capabilities: 0 };
  }

  async queryBuffer(type, index) {
    return this.queues[type].buffers[index];
  }

  async submit(type, memory, index, planes, timestamp) {
    if (this.fault === 'hang') await new Promise(() => {});
    if (this.fault === 'helper died') throw failure('ENODEV');
    const queue = this.queues[type];
    const wanted = this.formats[type].planes;
    if (planes.length !== wanted.length || [...queue.queued, ...queue.done].some((b) => b.index === index))
      throw failure('EINVAL');
    planes.forEach(({ fd, length, offset, end }, plane) => {
      // The decoder trusts `length`, so it has to be given for mapped buffers too.
      if (length < wanted[plane].size || end > length || (offset > 0 && offset >= end)) throw failure('EINVAL');
      if (memory !== V4L2.MEMORY_DMABUF) return;
      if (length > fstatSync(fd).size) throw failure('EINVAL');
      if (!/exp_name:\s+(reserved|videobuf2_dma_contig)/.test(readFileSync(`/proc/self/fdinfo/${fd}`, 'utf8')))
        throw failure('EFAULT');
    });
    queue.queued.push({
      index,
      memory,
      planes,
      timestamp: (timestamp / 1000n) * 1000n,
      key: type === this.output && this.takeKey?.(),
    });
    this.kick();
  }

  async stream(type, on) {
    if (on && this.refusesToStart?.()) throw failure('ESRCH');
    Object.assign(this.queues[type], { streaming: on }, !on && { queued: [], done: [] });
    if (!on) this.ended = false;
    this.kick();
  }

  async collect(type) {
    if (this.fault === 'helper died') throw failure('ENODEV');
    // After the last buffer, both of an encoder's queues give EPIPE.
    if (this.ended && (type === this.capture || this.takeKey)) throw failure('EPIPE');
    const buffer = this.queues[type].done.shift();
    if (buffer?.flags & V4L2.BUF_FLAG_LAST) this.ended = true;
    return buffer;
  }

  async stop() {
    this.stopping = true;
    this.kick();
  }

  finish(type, { index }, facts = {}) {
    this.queues[type].done.push({
      index,
      sequence: 0,
      flags: 0,
      timestamp: 0n,
      planes: [{ offset: 0, end: 0 }],
      ...facts,
    });
  }

  /** Puts what waits in `results` into free buffers. An empty one is the last. */
  emit() {
    const { queued, buffers, streaming } = this.queues[this.capture] ?? {};
    while (streaming && this.results.length > 0 && queued.length > 0) {
      const [{ data, timestamp, key }, buffer] = [this.results.shift(), queued.shift()];
      data.copy(this.memory, buffers[buffer.index][0].cookie);
      const flags = (key ? V4L2.BUF_FLAG_KEYFRAME : 0) | (data.length === 0 ? V4L2.BUF_FLAG_LAST : 0);
      this.finish(this.capture, buffer, { flags, timestamp, planes: [{ offset: 0, end: data.length }] });
    }
  }

  results = [];
  events = [];
  subscribe = async () => {};
  dequeueEvent = () => this.events.shift();
  onEvents = (callback) => (this.callback = callback);

  watch(events) {
    this.#watching = events;
    this.kick();
  }

  kick() {
    setImmediate(() => {
      if (this.closed) return;
      if (!this.fault) this.work();
      const has = (type) => this.queues[type]?.done.length > 0;
      const ready =
        (has(this.capture) || this.ended ? READABLE : 0) |
        (has(this.output) ? WRITABLE : 0) |
        (this.events.length ? PRIORITY : 0);
      // A fatal error shows as a POLLERR that never clears.
      if (this.#watching && (this.fault === 'fatal' || ready & this.#watching))
        this.callback(this.fault === 'fatal' ? FAILED : ready);
    });
  }

  async close() {
    this.closed = true;
    this.context?.freeContext();
    this.region.close();
  }
}

/** Puts devices in the kernel's place for one test. `open` makes a handle from one of them, and the descriptor of its memory. */
export function installDevices(devices, open) {
  const original = { ...kernel };
  onTestFinished(() => void Object.assign(kernel, original));
  kernel.describeMem2Mem = async () => devices;
  kernel.describeDevice = async (path) => devices.find((device) => device.path === path);
  kernel.openDevice = async (path) => {
    const device = await kernel.describeDevice(path);
    const fd = await native().allocateMemfd('stand-in', 32 * 2 ** 20);
    const handle = open(device, fd);
    const flags = handle.output === V4L2.BUF_TYPE_VIDEO_OUTPUT ? V4L2.CAP_VIDEO_M2M : V4L2.CAP_VIDEO_M2M_MPLANE;
    return { path, handle, fd, capabilities: { driver: device.driver, card: device.card, bus: '', flags } };
  };
}
