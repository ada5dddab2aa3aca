import { EventEmitter } from 'node:events';
import type { XPublisher } from 'zeromq';
import { asError } from '../../base/errors.js';
import { plural, printable } from '../../base/text.js';
import type { Reporter } from '../../base/reporter.js';
import { asBuffer } from '../../codec/packet.js';
import { onlyOwnUsers } from '../local-user.js';
import { bindEndpoint } from './bind.js';
import type { Endpoint } from './endpoint.js';
import { type Judge, openGate } from './gate.js';
import { decodeKey, readAllowed, readKeyPair, readPublicKey } from './keys.js';
import { loadZmq, readAll, type Zmq } from './library.js';
import { LocalPeers } from './local-peers.js';
import { checkPublisherOptions, type PublisherOptions, type PublisherPlan } from './options.js';

const WARNING_INTERVAL_MS = 10_000;

const SOCKET_OPTIONS = {
  /** Messages that may wait for one subscriber. It misses those beyond. */
  sendHighWaterMark: 16,
  sendTimeout: 0,
  /** What a subscriber may send: a handshake, and topics. */
  maxMessageSize: 4096,
  handshakeInterval: 5000,
  linger: 200,
  // A peer that vanishes is noticed by TCP. ZeroMQ's heartbeats would queue behind the frames of a slow one.
  tcpMaxRetransmitTimeout: 10_000,
  tcpKeepalive: 1,
  tcpKeepaliveIdle: 2,
  tcpKeepaliveInterval: 1,
  connectTimeout: 2000,
  reconnectMaxInterval: 1000,
  // Without it, frames would queue for a proxy that is away, and its subscriptions would outlive it.
  immediate: true,
};

interface PublisherEvents {
  /** Someone has subscribed to the topics that start with `prefix`. It comes for each subscriber. */
  subscribe: [prefix: string];
  /** The last subscriber to `prefix` has gone. */
  unsubscribe: [prefix: string];
}

/** JSON, in which a bigint at the top level is written as a whole number. */
function toJson(header: object): string {
  const fields = Object.entries(header).filter(([, value]) => value !== undefined);
  const text = (value: unknown): string => (typeof value === 'bigint' ? String(value) : JSON.stringify(value));
  return `{${fields.map(([key, value]) => `${JSON.stringify(key)}:${text(value)}`).join(',')}}`;
}

/** Sends messages of three parts: a topic, a JSON header and a payload. It never waits for a subscriber. */
export class Publisher extends EventEmitter<PublisherEvents> implements Disposable {
  /** Where it is bound, with real ports, or what it connects to. */
  readonly endpoints: string[] = [];
  readonly #socket: XPublisher;
  readonly #log: Reporter;
  readonly #undo: (() => void)[] = [];
  #binding: Promise<void> | undefined;
  #connections = 0;
  #refused = 0;
  #warned = -Infinity;

  private constructor(zmq: Zmq, log: Reporter) {
    super();
    this.#log = log;
    this.#socket = new zmq.XPublisher({ context: zmq.ours, ...SOCKET_OPTIONS, verbosity: 'allSubs' });
  }

  /** Listeners that are added as soon as this resolves miss no subscription. */
  static async open(options: PublisherOptions, log: Reporter): Promise<Publisher> {
    const plan = checkPublisherOptions(options);
    const zmq = await loadZmq();
    const publisher = new Publisher(zmq, log);
    publisher.#socket.ipv6 = plan.endpoints.some(({ ipv6 }) => ipv6);
    try {
      await (plan.use === 'bind' ? publisher.#bind(zmq, options, plan) : publisher.#connect(zmq, options, plan));
    } catch (error) {
      publisher.close();
      throw error;
    }
    if (!plan.curve && plan.endpoints.some(({ exposed }) => exposed))
      log.warn(`Anyone on the network can watch ${publisher.endpoints.join(' and ')}.`);
    setImmediate(() => publisher.#readSubscriptions());
    return publisher;
  }

  /** `connections` are subscribers, or proxies. */
  status(): { endpoints: string[]; connections: number; refused: number } {
    return { endpoints: this.endpoints, connections: this.#connections, refused: this.#refused };
  }

  /**
   * ZeroMQ reads `payload` on its own thread, for as long as the slowest subscriber takes, and does not say when it
   * is done. So give it bytes that will never be written again, and never a view of a frame.
   */
  send(topic: string, header: object, payload: Uint8Array | string = ''): void {
    if (this.#socket.closed) return;
    this.#socket
      .send([topic, toJson(header), typeof payload === 'string' ? payload : asBuffer(payload)])
      .catch((error: unknown) => this.#warn(`ZeroMQ did not take a message: ${asError(error).message}.`));
  }

  /** Safe to call twice. */
  close(): void {
    this.#socket.close();
    for (const step of this.#undo.splice(0)) step();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  async #bind(zmq: Zmq, { key, allow, insecure }: PublisherOptions, plan: PublisherPlan): Promise<void> {
    const socket = this.#socket;
    if (key !== undefined) {
      socket.curveSecretKey = (await readKeyPair(key, (message) => this.#log.warn(message))).secretKey;
      socket.curveServer = true;
    }
    const allowed = allow && new Set((await readAllowed(allow)).map((text) => decodeKey(text)?.toString('hex')));
    const remedy = onlyOwnUsers('give the publisher a key (--zmq-key), or say insecure (--insecure)');
    const local = plan.curve || insecure ? undefined : new LocalPeers(() => this.#refuse('another user', remedy));
    const gate = await openGate(zmq, this.#judge(allowed, local, plan.maxSubscribers));
    this.#undo.push(() => gate.close());
    socket.zapDomain = gate.domain;
    socket.zapEnforceDomain = true;
    socket.events.on('accept', () => this.#connections++);
    socket.events.on('disconnect', () => this.#connections--);
    socket.events.on('handshake:error:protocol', () => {
      this.#refuse(
        'a subscriber',
        `it has ${plan.curve ? "no CURVE, or not this end's public key" : 'CURVE, or no ZeroMQ'}`,
      );
    });
    await (this.#binding = this.#bindEach(plan.endpoints, local));
  }

  async #bindEach(endpoints: readonly Endpoint[], local: LocalPeers | undefined): Promise<void> {
    for (const endpoint of endpoints) {
      const { text, clean } = await bindEndpoint(this.#socket, endpoint);
      local?.guard(text);
      this.endpoints.push(text);
      this.#undo.push(clean);
    }
  }

  #judge(allowed: Set<string | undefined> | undefined, local: LocalPeers | undefined, most: number): Judge {
    return async (address, key) => {
      // A port that was chosen freely is not known until then.
      await this.#binding;
      if (local && !(await local.admits(address))) return 'denied';
      const who = `the subscriber at ${printable(address)}`;
      if (allowed && !(key && allowed.has(key.toString('hex')))) {
        this.#refuse(who, 'its key is not among those allowed');
        return 'denied';
      }
      if (this.#connections <= most) return 'admitted';
      this.#refuse(who, `the limit is ${plural(most, 'connection')}`);
      return 'full';
    };
  }

  async #connect(zmq: Zmq, { key, serverKey }: PublisherOptions, plan: PublisherPlan): Promise<void> {
    const socket = this.#socket;
    if (serverKey !== undefined) {
      const pair = key === undefined ? zmq.curveKeyPair() : await readKeyPair(key, (text) => this.#log.warn(text));
      socket.curveServerKey = await readPublicKey(serverKey);
      socket.curvePublicKey = pair.publicKey;
      socket.curveSecretKey = pair.secretKey;
    }
    socket.events.on('connect', () => this.#connections++);
    socket.events.on('disconnect', () => this.#connections--);
    for (const event of ['handshake:error:auth', 'handshake:error:protocol', 'handshake:error:other'] as const) {
      socket.events.on(event, ({ address }) => {
        this.#warn(`The proxy at ${address} refused this publisher. Check that it is the XSUB side, and the keys.`);
      });
    }
    for (const { text } of plan.endpoints) {
      socket.connect(text);
      this.endpoints.push(text);
    }
  }

  #readSubscriptions(): void {
    readAll(this.#socket, ([message]) => {
      const event = (['unsubscribe', 'subscribe'] as const)[message?.[0] ?? -1];
      if (message && event) this.emit(event, message.toString('utf8', 1));
    }).catch((error: unknown) => this.#log.warn(`ZeroMQ takes no more subscriptions: ${asError(error).message}.`));
  }

  #refuse(who: string, why: string): void {
    this.#refused++;
    this.#warn(`Refused ${who}: ${why}.`);
  }

  /** A peer that is refused tries again many times a second. */
  #warn(message: string): void {
    if (performance.now() - this.#warned < WARNING_INTERVAL_MS) return;
    this.#warned = performance.now();
    this.#log.warn(message);
  }
}
