// One connection to a host, as the consumer sees it: its buffers, its shared page and its leases.
import { assertDefined } from '../base/errors.js';
import { keepShape } from '../base/keep-shape.js';
import { ShortList } from '../base/short-list.js';
import { type Extent, spanOf, type StreamDescription } from '../media/description.js';
import { BufferFrame } from '../memory/buffer-frame.js';
import type { FrameInfo } from '../memory/frame-info.js';
import { SharedBuffer } from '../memory/shared-buffer.js';
import { native, READABLE, type Region, type Socket } from '../native/addon.js';
import { prepareSend } from '../native/prepared.js';
import type { Address } from './address.js';
import { closeFds, inboxReceiver, messageOf } from './channel.js';
import { blameHost, call, type DialTimeouts, refusalError } from './dial.js';
import { decodeFrame, encodeRelease, type FrameMessage, RELEASE_MESSAGE } from './hot-messages.js';
import * as wire from './protocol.js';

export interface HostConnectionEvents {
  format(description: StreamDescription): void;
  source(lost: string | undefined): void;
  /** The last event. `ending` is `crashed` when the host went without a word. */
  over(outcome: { ending: wire.Ending | 'crashed'; text: string } | Error): void;
}

interface Entry {
  readonly buffer: SharedBuffer;
  /** Frames that use it, and one for the table of slots. */
  users: number;
  /** Extents that are known to fit it. */
  checked: readonly Extent[] | undefined;
}

function letGo(entry: Entry | undefined): void {
  if (entry && --entry.users === 0) entry.buffer.close();
}

type RemoteInfo = FrameMessage & Pick<FrameInfo, 'buffer'>;

export class RemoteFrame extends BufferFrame {
  /** @internal */
  declare info: RemoteInfo;
  /** Set before releasing a frame that the program never saw, so that the host counts it as skipped. */
  unread = false;
  /** Set before releasing a pinned frame that somebody may still be reading, so that the host never fills it again. */
  abandoned = false;
  readonly #link: HostConnection;
  readonly #entry: Entry;

  constructor(link: HostConnection, entry: Entry, info: RemoteInfo) {
    super(info);
    this.#link = link;
    this.#entry = entry;
  }

  wasTaken(): boolean {
    const { slot, generation } = this.info;
    if (Atomics.load(this.#link.words, wire.PAGE_GENERATIONS + slot) === generation) return false;
    this.#link.lastRevoked = Math.max(this.#link.lastRevoked, this.sequence);
    return true;
  }

  protected giveBack(): void {
    this.#link.release(this, this.#entry);
  }
}

keepShape(new RemoteFrame(...([{}, {}, {}] as unknown as ConstructorParameters<typeof RemoteFrame>)));

function mapPage(fds: number[]): Region {
  if (fds.length !== 1) throw wire.malformed('a WELCOME without its shared page');
  const page = new (native().Region)(assertDefined(fds.pop()));
  try {
    if (page.kind !== 'memfd' || page.size < wire.PAGE_BYTES) throw wire.malformed('a shared page that is not sealed');
    page.map(false);
  } catch (error) {
    page.close();
    throw error;
  }
  return page;
}

function requireFit({ planes }: StreamDescription, extents: readonly Extent[], buffer: SharedBuffer): void {
  for (const [index, plane] of planes.entries()) {
    const { offset, size } = assertDefined(extents[index]);
    if (size < spanOf(plane) || offset + size > (buffer.sizes[plane.descriptor] ?? -1)) {
      throw wire.malformed(`a FRAME whose plane ${index} does not fit its buffer`);
    }
  }
}

/**
 * A client's connection to a host. It stays open after the stream's end for as long as frames are held, because closing
 * the socket would give up their leases.
 */
export class HostConnection {
  description: StreamDescription | undefined;
  source = '';
  /** The highest sequence number that was found to be revoked. */
  lastRevoked = -1;
  /** Frames that have arrived and have not been released. */
  readonly frames = new ShortList<RemoteFrame>();
  /** Whether it is reading: it has been started, and is not over. */
  live = false;
  /** The shared page. */
  readonly words: Uint32Array;
  readonly #address: Address;
  readonly #socket: Socket;
  readonly #page: Region;
  readonly #receiver = inboxReceiver();
  /** By number. */
  readonly #slots: (Entry | undefined)[] = [];
  readonly #sendRelease: () => void;
  readonly #fds: number[] = [];
  /** The plane extents of the previous frame, reused until the format changes. */
  #extents: readonly Extent[] | undefined;
  #events: HostConnectionEvents | undefined;
  #ready = new ShortList<RemoteFrame>();

  private constructor(address: Address, socket: Socket, page: Region) {
    this.#address = address;
    this.#socket = socket;
    this.#page = page;
    this.#sendRelease = prepareSend(RELEASE_MESSAGE, [socket.fd]);
    this.words = new Uint32Array(page.begin(false), 0, wire.PAGE_BYTES / 4);
  }

  static async open(address: Address, hello: wire.Hello, timeouts: DialTimeouts): Promise<HostConnection> {
    let page: Region | undefined;
    try {
      const { socket, result } = await call(address, hello, timeouts, (message, fds) => {
        if (page && wire.typeOf(message) === wire.Type.format)
          return { description: wire.decodeFormat(message), source: wire.decodeSourceName(message) };
        const { formatFollows } = wire.decodeWelcome(message);
        page?.close();
        page = mapPage(fds);
        return formatFollows ? undefined : { description: undefined, source: '' };
      });
      const link = new HostConnection(address, socket, assertDefined(page));
      link.description = result.description;
      link.source = result.source;
      return link;
    } catch (error) {
      page?.close();
      throw error;
    }
  }

  /** Starts reading. Frames go into `ready`, and `afterRead` runs after each batch of frames and events. */
  start(ready: ShortList<RemoteFrame>, events: HostConnectionEvents, afterRead: () => void): void {
    this.live = true;
    this.#ready = ready;
    this.#events = events;
    this.#socket.onEvents((flags) => {
      this.read(0);
      if (flags < 0 && this.live) this.#socket.watch(READABLE);
      afterRead();
    });
    this.#socket.watch(READABLE);
  }

  /**
   * Handles what has arrived. It stops at the newest frame, which saves the call that finds the socket empty.
   * If nothing has arrived, it blocks the thread for up to `waitMs`.
   */
  read(waitMs: number): void {
    const fds = this.#fds;
    for (; this.live; waitMs = 0) {
      let raise: (() => void) | 'empty' | undefined;
      try {
        const length = this.#receiver.receive(this.#socket.fd, fds, waitMs);
        const frame = this.description && decodeFrame(length, this.description, this.#extents);
        if (!frame) raise = this.#control(messageOf(length, fds));
        else if (this.#accept(frame) >>> 0 === this.words[wire.PAGE_NEWEST]) return;
      } catch (error) {
        return this.#finish(blameHost(this.#address, error));
      } finally {
        if (fds.length > 0) closeFds(fds);
      }
      if (raise === 'empty') return;
      // Out here, so that a listener's exception is not taken for the host's fault.
      raise?.();
    }
  }

  release(frame: RemoteFrame, entry: Entry): void {
    // This cannot fill the socket, as there is one for each lease. If the host has gone, nobody needs it.
    encodeRelease(frame.info.sequence, frame.unread, frame.abandoned);
    this.#sendRelease();
    letGo(entry);
    this.frames.take(frame);
    if (!this.live) this.#closeIfUnused();
  }

  /** Stops reading, and closes once no frame is held. */
  stop(): void {
    this.live = false;
    this.#events = undefined;
    this.#socket.watch(0);
    this.#slots.splice(0).forEach(letGo);
    this.#closeIfUnused();
  }

  #closeIfUnused(): void {
    if (this.frames.length > 0) return;
    this.#socket.close();
    this.#page.close();
  }

  #finish(outcome: Parameters<HostConnectionEvents['over']>[0]): void {
    const events = this.#events;
    this.stop();
    events?.over(outcome);
  }

  /** Handles anything but a frame, and returns the event to raise for it. */
  #control(message: Buffer | 'empty' | 'closed'): (() => void) | 'empty' | undefined {
    if (message === 'empty') return message;
    if (message === 'closed') return () => this.#finish({ ending: 'crashed', text: '' });
    const type = wire.typeOf(message);
    switch (type) {
      case wire.Type.buffer:
      case wire.Type.retire:
        this.#setSlot(wire.decodeNumber(message, wire.MAX_SLOTS - 1), type === wire.Type.buffer);
        return undefined;
      case wire.Type.format: {
        const description = (this.description = wire.decodeFormat(message));
        this.source = wire.decodeSourceName(message);
        this.#extents = undefined;
        return () => this.#events?.format(description);
      }
      case wire.Type.source: {
        const { word, text } = wire.decodeNotice(message, wire.SOURCE_STATES);
        return () => this.#events?.source(word === 'lost' ? text : undefined);
      }
      case wire.Type.end: {
        const { word, text } = wire.decodeNotice(message, wire.ENDINGS);
        return () => this.#finish({ ending: word, text });
      }
      case wire.Type.frame:
        throw wire.malformed('a FRAME that is cut short, or comes before any FORMAT');
      case wire.Type.refused:
        throw refusalError(this.#address, message);
      default:
        return undefined; // From a later version.
    }
  }

  #setSlot(slot: number, filled: boolean): void {
    letGo(this.#slots[slot]);
    this.#slots[slot] = undefined;
    if (!filled) return;
    const buffer = SharedBuffer.adopt(this.#fds.splice(0));
    this.#slots[slot] = { buffer, users: 1, checked: undefined };
    if (!buffer.kind) throw wire.malformed('a BUFFER that is neither a dma-buf nor a sealed memfd');
  }

  /** Makes the frame, and returns its sequence number. */
  #accept(facts: FrameMessage): number {
    const { slot, description, extents } = facts;
    const entry = this.#slots[slot];
    if (!entry) throw wire.malformed(`a FRAME in buffer ${slot}, which it has not sent`);
    if (this.frames.length >= wire.MAX_HOLD) throw wire.malformed('more frames than any consumer may hold');
    if (entry.checked !== extents) requireFit(description, extents, entry.buffer);
    entry.checked = this.#extents = extents;
    // The message becomes the frame's info, which saves making a second object for each frame.
    facts.buffer = entry.buffer;
    facts.source = this.source;
    const frame = new RemoteFrame(this, entry, facts as RemoteInfo);
    entry.users++;
    this.frames.push(frame);
    this.#ready.push(frame);
    return facts.sequence;
  }
}
