// The process that a ros2 node publishes from. It reads a stream from the node's private socket, in the source's own
// memory, and only while one of that stream's topics has a subscriber.
import { codeOf } from '../../base/errors.js';
import { withoutRepeats } from '../../base/reporter.js';
import { type Parent, serveParent } from '../../ipc/child.js';
import { connect } from '../../ipc/client.js';
import type { Frame } from '../../media/frame.js';
import { FrameMessages, kindOf } from '../../record/mcap/frame-messages.js';
import { FRAME_KINDS, type Kind, topicOf } from '../../record/mcap/ros-types.js';
import { type Framing, placementOf } from '../log/ros-frames.js';
import { type DdsTopic, type Domain, openDomain, type Outgoing } from './cyclone.js';
import { type Door, guardSockets } from './door.js';
import { cycloneConfiguration, ownAddresses, type RosNetwork } from './network.js';
import { RosNode } from './ros-graph.js';

/** How often subscribers are counted. A new participant repeats its first announcement after as long. */
const REVIEW_MS = 100;
const REVIEWS_TO_A_REPORT = 10;
/** Raw pictures that wait for a busy process are few, so that they are fresh. */
const RAW_QUEUE = 4;

/** One stream in one coding, and the topics that are made from it. */
export interface Feed {
  readonly socket: string;
  readonly kinds: readonly Kind[];
  readonly framing: Framing;
  readonly native: boolean;
}

export interface TopicStatus {
  topic: string;
  subscribers: number;
  frames: number;
}

export type ToWorker = { start: { network: RosNetwork; name: string } } | { feeds: readonly Feed[] };
export type FromWorker =
  | { started: true }
  /** `dropped` counts the frames since the last report that were not published. */
  | { topics: TopicStatus[]; dropped: number }
  | { refusedUser: number }
  | { warning: string }
  /** The machine has other addresses now, which only a new participant can announce. */
  | { moved: true };

const statuses = new Map<string, TopicStatus>();
const log = withoutRepeats({ warn: (warning) => parent.send({ warning }) }, 64);
let dropped = 0;

class Publication {
  readonly #topics: { kind: Kind; topic: DdsTopic; status: TopicStatus }[];
  readonly #messages: FrameMessages;
  #reading: AbortController | undefined;

  constructor(
    public feed: Feed,
    node: RosNode,
  ) {
    this.#messages = new FrameMessages({ native: feed.native, kept: false });
    this.#topics = feed.kinds.map((kind) => {
      const name = topicOf(feed.framing.name, kind);
      const status = statuses.get(name) ?? { topic: name, subscribers: 0, frames: 0 };
      statuses.set(name, status);
      return { kind, topic: node.publisher(name, kind), status };
    });
  }

  /** Starts or stops reading, as the subscribers call for. */
  review(): void {
    for (const { topic, status } of this.#topics) status.subscribers = topic.readers();
    const wanted = this.#topics.some(({ status }) => status.subscribers > 0);
    if (wanted === (this.#reading !== undefined)) return;
    this.stop();
    if (!wanted) return;
    const { signal } = (this.#reading = new AbortController());
    this.#read(signal).catch((error: unknown) => signal.aborted || parent.fail(error));
  }

  stop(): void {
    this.#reading?.abort();
    this.#reading = undefined;
  }

  async #read(signal: AbortSignal): Promise<void> {
    const queue = this.feed.kinds.includes('image') ? RAW_QUEUE : undefined;
    const client = await connect(this.feed.socket, { name: 'ros2', mode: 'queue', queue, reconnect: false, signal });
    let skipped = 0;
    for await (const frame of client) {
      for (const { kind, topic, status } of this.#topics)
        if (status.subscribers > 0 && this.#publish(frame, kind, topic)) status.frames++;
      frame.release();
      dropped += client.skipped - skipped;
      skipped = client.skipped;
    }
  }

  #publish(frame: Frame, kind: Kind, topic: DdsTopic): boolean {
    // A camera that comes back may give another coding than the one that the topic was made for.
    if (kind !== kindOf(frame.description) && FRAME_KINDS.some((each) => each === kind)) return false;
    const made: Outgoing[] = [];
    try {
      const placement = placementOf(this.feed.framing, frame, log.warn);
      this.#messages.encode(frame, kind, placement, (pieces) => made.push(topic.copy(pieces)));
    } catch (error) {
      made[0]?.discard();
      if (codeOf(error) !== 'FRAME_REVOKED') throw error;
      dropped++;
      return false;
    }
    made[0]?.send();
    return made.length > 0;
  }
}

const publications = new Map<string, Publication>();
let running:
  { domain: Domain; node: RosNode; door: Door | undefined; addresses: string; timer: NodeJS.Timeout } | undefined;
let reviews = 0;

async function review(): Promise<void> {
  if (!running) return;
  running.node.review();
  for (const publication of publications.values()) publication.review();
  if (++reviews % REVIEWS_TO_A_REPORT === 1) {
    parent.send({ topics: [...statuses.values()], dropped });
    dropped = 0;
    if (ownAddresses().join() !== running.addresses) parent.send({ moved: true });
  }
  await running.door?.review();
  running?.timer.refresh();
}

async function start(network: RosNetwork, name: string): Promise<void> {
  const addresses = ownAddresses();
  const domain = await openDomain(network.domain, cycloneConfiguration(network, addresses));
  const refused = new Set<number>();
  const refuse = (uid: number): void => {
    if (!refused.has(uid)) parent.send({ refusedUser: uid });
    refused.add(uid);
  };
  // The door is shut before there is a participant, so nobody can have subscribed meanwhile.
  const door =
    network.reach === 'network' ? undefined : await guardSockets(network.domain, network.reach === 'machine', refuse);
  await door?.review();
  const node = new RosNode(domain, name, network.beforeIron);
  const timer = setTimeout(() => void review().catch(parent.fail), REVIEW_MS);
  running = { domain, node, door, addresses: addresses.join(), timer };
  parent.send({ started: true });
}

const parent: Parent<FromWorker> = serveParent<ToWorker, FromWorker>(
  (message) => {
    if ('start' in message) return start(message.start.network, message.start.name).catch(parent.fail);
    for (const feed of message.feeds) {
      const known = publications.get(feed.socket);
      if (known) known.feed = feed;
      else if (running) publications.set(feed.socket, new Publication(feed, running.node));
    }
    return undefined;
  },
  () => {
    for (const publication of publications.values()) publication.stop();
    clearTimeout(running?.timer);
    running?.domain.close();
    running = undefined;
  },
);
