// Follows one topic of a publisher or a proxy, through restarts and cuts, and stays close to live.
import { randomUUID } from 'node:crypto';
import type * as zeromq from 'zeromq';
import { asError, FramewireError } from '../../base/errors.js';
import { now } from '../../media/time.js';
import { ZAP } from './gate.js';
import { type ZmqHeader, parseHeader } from './header.js';
import { readKeyPair, readPublicKey } from './keys.js';
import { loadZmq, readAll, type Zmq } from './library.js';
import { RemoteClock } from './remote-clock.js';
import type { SourceUrl } from './source-url.js';
import { keyframePrefix } from './topics.js';

const REDIAL_MS = 250;

const SOCKET_OPTIONS = {
  receiveHighWaterMark: 8,
  maxMessageSize: 2 ** 28,
  handshakeInterval: 5000,
  linger: 0,
  connectTimeout: 2000,
  reconnectMaxInterval: 500,
  // A subscriber sends next to nothing, so only probes can show that the link is cut.
  tcpKeepalive: 1,
  tcpKeepaliveIdle: 1,
  tcpKeepaliveInterval: 1,
  tcpKeepaliveCount: 3,
  tcpMaxRetransmitTimeout: 4000,
};

export interface SubscriberEvents {
  /** `timestamp` is the capture time on this machine's clock. */
  message(header: ZmqHeader, timestamp: bigint, payload: Buffer): void;
  /** The connection has been made, but that does not mean that frames come. */
  connected(): void;
  disconnected(): void;
  /** What was under way has been dropped, to catch up by this many milliseconds. */
  behind(lag: number): void;
  /** Something that it carries on after. */
  trouble(error: Error): void;
}

type Curve = Partial<Pick<zeromq.Subscriber, 'curveServerKey' | 'curvePublicKey' | 'curveSecretKey'>>;

export class Subscriber {
  readonly #zmq: Zmq;
  readonly #url: SourceUrl;
  readonly #curve: Curve;
  readonly #events: SubscriberEvents;
  #socket: zeromq.Subscriber | undefined;
  #redial: NodeJS.Timeout | undefined;

  private constructor(zmq: Zmq, url: SourceUrl, curve: Curve, events: SubscriberEvents) {
    this.#zmq = zmq;
    this.#url = url;
    this.#curve = curve;
    this.#events = events;
    this.#dial();
  }

  /** Resolves without waiting for the publisher to appear. */
  static async open(url: SourceUrl, events: SubscriberEvents, warn: (message: string) => void): Promise<Subscriber> {
    const zmq = await loadZmq();
    if (url.serverKey === undefined) return new Subscriber(zmq, url, {}, events);
    const curveServerKey = await readPublicKey(url.serverKey);
    const { publicKey, secretKey } = url.key === undefined ? zmq.curveKeyPair() : await readKeyPair(url.key, warn);
    return new Subscriber(zmq, url, { curveServerKey, curvePublicKey: publicKey, curveSecretKey: secretKey }, events);
  }

  requestKeyframe(): void {
    const request = keyframePrefix(this.#url.topic) + randomUUID();
    this.#socket?.subscribe(request);
    this.#socket?.unsubscribe(request);
  }

  close(): void {
    clearTimeout(this.#redial);
    this.#socket?.close();
    this.#socket = undefined;
  }

  /** Each connection has a socket of its own. After some failures ZeroMQ would not connect the old one again. */
  #dial(): void {
    const { endpoint, topic } = this.#url;
    const options = { context: this.#zmq.ours, ...SOCKET_OPTIONS, ...this.#curve, ipv6: endpoint.ipv6 };
    const socket = (this.#socket = new this.#zmq.Subscriber(options));
    const clock = new RemoteClock();
    const on = <E extends zeromq.EventType>(type: E, listener: (event: zeromq.EventOfType<E>) => void): void =>
      void socket.events.on(type, (event) => socket === this.#socket && listener(event));
    on('handshake', () => this.#events.connected());
    on('handshake:error:auth', ({ error }) => this.#events.trouble(this.#refusal(error.status)));
    on('handshake:error:protocol', () => this.#events.trouble(this.#refusal()));
    on('handshake:error:other', () => this.#events.trouble(this.#refusal()));
    on('disconnect', () => {
      // The messages that came before it are read meanwhile.
      this.#redial ??= setTimeout(() => {
        this.#events.disconnected();
        this.#again();
      }, REDIAL_MS);
    });
    socket.subscribe(topic);
    socket.connect(endpoint.text);
    readAll(socket, (parts) => this.#take(parts, clock)).catch((error: unknown) => {
      this.#events.trouble(asError(error));
      this.#redial ??= setTimeout(() => this.#again(), REDIAL_MS);
    });
  }

  #again(): void {
    this.close();
    this.#redial = undefined;
    try {
      this.#dial();
    } catch (error) {
      this.#events.trouble(asError(error));
      this.#redial = setTimeout(() => this.#again(), REDIAL_MS);
    }
  }

  #take(parts: Buffer[], clock: RemoteClock): void {
    const [topic, json, payload] = parts;
    // A subscription is a prefix, so camera/video also brings camera/video2/raw.
    if (topic?.toString() !== this.#url.topic) return;
    let header: ZmqHeader;
    try {
      if (!json || !payload || parts.length > 3)
        throw new FramewireError('PROTOCOL_ERROR', `A message has ${parts.length} parts, and a frame has 3.`);
      header = parseHeader(json, payload.length);
    } catch (error) {
      return this.#events.trouble(asError(error));
    }
    const lag = clock.observe(header, now());
    if (lag <= (this.#url.maxLag ?? Infinity))
      return this.#events.message(header, clock.toLocal(header.timestamp), payload);
    // The backlog is in the buffers of two kernels and of the publisher. Only a new connection empties them all.
    this.#events.behind(lag);
    this.#again();
  }

  #refusal(status?: number): FramewireError {
    const who = `The publisher at ${this.#url.endpoint.text}`;
    if (status === ZAP.full) return new FramewireError('REFUSED', `${who} has all the subscribers that it allows.`);
    if (status !== undefined) {
      const remedy = 'Add key=FILE to the address, and have the publisher allow its public half.';
      return new FramewireError('ACCESS_DENIED', `${who} does not allow this client's key. ${remedy}`);
    }
    const remedy = this.#url.serverKey
      ? 'Check that it uses CURVE, and that server-key is its public key.'
      : 'If it uses CURVE, add ?server-key=FILE to the address.';
    return new FramewireError('REFUSED', `${who} broke off the handshake. ${remedy}`);
  }
}
