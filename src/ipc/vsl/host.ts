// Serves the clients of VideoStream.
import { constants, readFileSync } from 'node:fs';
import { asError, codeOf, EAGAIN, assertDefined } from '../../base/errors.js';
import { Serial } from '../../base/serial.js';
import { plural } from '../../base/text.js';
import type { StreamDescription } from '../../media/description.js';
import type { Frame } from '../../media/frame.js';
import { framesPerSecond, now } from '../../media/time.js';
import { withoutRepeats } from '../../base/reporter.js';
import { Holder, LocalFrame } from '../../memory/local-frame.js';
import { native, READABLE } from '../../native/addon.js';
import type { SocketAccess } from '../access.js';
import { Binding } from '../binding.js';
import { Copier } from './copier.js';
import { fourccFor, layoutForClients } from './layout.js';
import { checkVslOptions, type VslOptions, type VslPlan } from './options.js';
import { VslPeer } from './peer.js';
import { Posted } from './posted.js';
import { Outcome } from './protocol.js';

/** Frames that may be being copied, or waiting for that. */
const MAX_WAITING = { raw: 3, interFrame: 32 };
/** With `zeroCopy`, the most of the source's buffers that all clients together can keep. Later frames are copied. */
const MAX_LENT = 12;
const ACCEPT_PAUSE_MS = 100;

export interface VslHostEvents {
  /** The host's first client has connected, or its last has left. */
  demand(wanted: boolean): void;
  keyframe(): void;
  info(message: string): void;
  warn(message: string): void;
}

function isWritable(fd: number): boolean {
  const flags = /^flags:\s*(\d+)/m.exec(readFileSync(`/proc/self/fdinfo/${fd}`, 'latin1'))?.[1] ?? '0';
  return (parseInt(flags, 8) & constants.O_RDWR) !== 0;
}

/** Why clients cannot have frames like this one as they are, if they cannot. */
function obstacleIn(frame: Frame): string | undefined {
  const { description, planes } = frame;
  if (LocalFrame.infoOf(frame)?.taken) return 'they belong to another host';
  if (description.memory !== 'dmabuf' || !isWritable(assertDefined(planes[0]).fd))
    return 'their memory is read-only. Choose the memory heap or udmabuf';
  const wanted = description.compressed ? undefined : layoutForClients(description);
  const fits = planes.every(
    ({ descriptor, offset, stride }, index) =>
      descriptor === 0 &&
      offset === (wanted?.extents[index]?.offset ?? 0) &&
      stride === (wanted?.planes[index]?.stride ?? 0),
  );
  return fits ? undefined : 'they have padding, or a descriptor for each plane';
}

export class VslHost {
  readonly #plan: VslPlan;
  readonly #events: VslHostEvents;
  readonly #binding: Binding;
  readonly #copier: Copier;
  /** The protocol cannot tell a client that its frame is taken. A locked buffer is left to it, and the pool makes another. */
  readonly #holder = new Holder({ blind: true });
  /** Has the frames that wait to be copied. */
  readonly #queue = new Holder();
  readonly #peers = new Set<VslPeer>();
  readonly #posted = new Map<bigint, Posted>();
  readonly #steps = new Serial();
  readonly #counts = { copies: 0, dropped: 0 };
  #verdict: { description: StreamDescription; lend: boolean } | undefined;
  #serial = 0n;
  #waiting = 0;
  #lent = 0;
  #pause: NodeJS.Timeout | undefined;
  readonly #complain = withoutRepeats({ warn: (message) => this.#events.warn(message) }).warn;
  #closed = false;

  constructor(options: VslOptions, events: VslHostEvents) {
    const plan = (this.#plan = checkVslOptions(options));
    this.#events = events;
    this.#copier = new Copier({ ...plan, warn: (message) => events.warn(message) });
    this.#binding = new Binding(plan.address, plan.access);
    this.#binding.serve(
      () => this.#accept(plan.access),
      (message) => events.warn(message),
    );
  }

  /** Offers a frame to the clients without waiting. The caller still releases the frame. */
  publish(given: Frame): void {
    if (this.#peers.size === 0) return;
    // A frame that is dropped leaves a gap in the serials, by which clients count it.
    const serial = ++this.#serial;
    if (this.#waiting === 0 && this.#lent < MAX_LENT && this.#mayLend(given)) return this.#post(given, serial, true);
    const full = this.#waiting >= MAX_WAITING[given.description.interFrame ? 'interFrame' : 'raw'];
    if (full || given.revoked) return void this.#steps.run(() => Promise.resolve(this.#drop()));
    const frame = this.#queue.lease(given);
    this.#waiting++;
    void this.#steps.run(() => this.#postCopy(frame, serial));
  }

  /** Resolves when every frame so far has been posted. */
  idle(): Promise<void> {
    return this.#steps.run(() => Promise.resolve());
  }

  /** Why nobody can connect for now, if that is so. */
  trouble(): string | undefined {
    return this.#binding.trouble;
  }

  status(): object {
    const clients = [...this.#peers].map(({ pid, frames, skipped, held }) => ({ pid, frames, skipped, held }));
    const { text: path } = this.#plan.address;
    return { path, consumers: clients.length, clients, ...this.#counts, ...this.#copier.status() };
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#pause);
    this.#binding.close();
    for (const peer of this.#peers) peer.close(true);
    this.#peers.clear();
    await this.#rest();
  }

  #rest(): Promise<void> {
    return this.#steps.run(() => {
      if (this.#peers.size === 0) {
        for (const posted of this.#posted.values()) posted.expire();
        this.#copier.rest();
      }
      return Promise.resolve();
    });
  }

  #mayLend(frame: Frame): boolean {
    if (!this.#plan.zeroCopy) return false;
    if (this.#verdict?.description !== frame.description) {
      const obstacle = obstacleIn(frame);
      if (obstacle) this.#events.warn(`Frames are copied for VideoStream clients after all, as ${obstacle}.`);
      this.#verdict = { description: frame.description, lend: !obstacle };
    }
    return this.#verdict.lend;
  }

  async #postCopy(frame: Frame, serial: bigint): Promise<void> {
    try {
      if (this.#peers.size === 0) return;
      const copy = await this.#copier.copy(frame);
      this.#counts.copies++;
      this.#post(copy, serial, false);
      copy.release();
    } catch (error) {
      this.#drop();
      if (codeOf(error) !== 'FRAME_REVOKED')
        this.#complain(`Cannot serve VideoStream clients: ${asError(error).message}`);
    } finally {
      this.#waiting--;
      frame.release();
    }
  }

  #drop(): void {
    this.#counts.dropped++;
    for (const peer of this.#peers) peer.gate.gap();
  }

  #post(frame: Frame, serial: bigint, lent: boolean): void {
    const { lifespan } = this.#plan;
    const { width, height, format, rate, interFrame } = frame.description;
    const first = assertDefined(frame.planes[0]);
    const last = assertDefined(frame.planes.at(-1));
    this.#lent += Number(lent);
    const onGone = (): void => {
      if (this.#posted.delete(serial)) this.#lent -= Number(lent);
    };
    this.#posted.set(serial, new Posted(this.#holder.lease(frame), lifespan, onGone));
    const published = now();
    const event = {
      error: Outcome.ok,
      serial,
      published,
      expires: published + BigInt(lifespan) * 1_000_000n,
      duration: rate ? BigInt(Math.round(1e9 / framesPerSecond(rate))) : -1n,
      pts: frame.timestamp,
      fourcc: fourccFor(format),
      width,
      height,
      size: last.offset + last.size,
      offset: 0,
      stride: first.stride,
    };
    for (const peer of this.#peers) {
      // A client that has stopped reading resumes at the next regular keyframe. No keyframe is requested for it.
      peer.offer(event, first.fd, frame.keyframe);
      if (interFrame && peer.frames === 0) this.#events.keyframe();
    }
  }

  #accept(access: SocketAccess): void {
    const listener = this.#binding.socket;
    const fd = listener.accept();
    if (fd === EAGAIN || this.#closed) return;
    if (fd < 0) {
      this.#complain('Cannot accept VideoStream clients for now. Raise the limit on open files (ulimit -n).');
      listener.watch(0);
      this.#pause = setTimeout(() => listener.watch(READABLE), ACCEPT_PAUSE_MS);
      return;
    }
    const socket = new (native().Socket)(fd);
    const { pid, ...ids } = socket.peer();
    const full = this.#peers.size >= this.#plan.maxClients;
    if (full || !access.admits({ pid, ...ids })) {
      socket.close();
      const why = full ? `the limit is ${plural(this.#plan.maxClients, 'client')}` : `uid ${ids.uid} is not allowed`;
      return this.#complain(`Refused a VideoStream client: ${why}.`);
    }
    const peer: VslPeer = new VslPeer(socket, pid, {
      find: (serial) => (serial < 1n || serial > this.#serial ? null : this.#posted.get(serial)),
      gone: (why) => this.#remove(peer, why),
    });
    this.#peers.add(peer);
    this.#events.info(`A VideoStream client (pid ${pid}) joined.`);
    if (this.#peers.size === 1) this.#events.demand(true);
  }

  #remove(peer: VslPeer, why: string | undefined): void {
    peer.close(why !== undefined);
    this.#peers.delete(peer);
    const who = `A VideoStream client (pid ${peer.pid})`;
    if (why === undefined) this.#events.info(`${who} left after ${plural(peer.frames, 'frame')}.`);
    else this.#events.warn(`${who} was dropped, as it sent ${why}. Framewire's own clients need the other socket.`);
    if (this.#peers.size > 0) return;
    this.#events.demand(false);
    void this.#rest();
  }
}
