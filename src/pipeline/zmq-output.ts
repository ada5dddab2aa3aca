// An open zmq node. It listens to the graph only for the topics that have a subscriber.
import { asError } from '../base/errors.js';
import type { Sink } from '../capture/source.js';
import { sum } from '../media/description.js';
import type { Frame } from '../media/frame.js';
import { Publisher } from '../net/zmq/publisher.js';
import { TopicOutlet } from '../net/zmq/topic-outlet.js';
import { keyframePrefix, type Payload, payloadFor } from '../net/zmq/topics.js';
import type { Feed, GraphNode, NodeContext } from './node.js';
import type { ZmqNodeOptions } from './zmq-node.js';

const RETRY_MS = 1000;
/** A stock proxy does not tell of a topic's second subscriber, who should have a picture within a second too. */
const PROXY_KEYFRAME_MS = 700;

type Options = ZmqNodeOptions & { name: string; payloads: Payload[] };

class Topic {
  /** The subscriptions that start it. Each is a prefix of its name, so they are few. */
  readonly prefixes = new Set<string>();
  readonly outlet: TopicOutlet;
  #feed: Feed | undefined;
  #opening = false;
  #retry: NodeJS.Timeout | undefined;
  #complaint: string | undefined;
  #keyframeAt = 0;

  constructor(
    readonly payload: Payload,
    readonly options: Options,
    readonly context: NodeContext,
    publisher: Publisher,
  ) {
    this.outlet = new TopicOutlet(publisher, `${options.name}/${payload}`, (error) => this.#complain(error));
  }

  get wanted(): boolean {
    return this.prefixes.size > 0;
  }

  /** Listens or stops listening, as the subscriptions call for. */
  follow(): void {
    clearTimeout(this.#retry);
    if (this.wanted && !this.#feed && !this.#opening) void this.#listen();
    if (this.wanted) return;
    this.#feed?.close();
    this.#feed = undefined;
  }

  requestKeyframe(): void {
    this.#keyframeAt = performance.now();
    if (this.payload === 'video') this.#feed?.requestKeyframe();
  }

  async #listen(): Promise<void> {
    const ignore = (): void => undefined;
    const sink: Sink = { format: ignore, lost: ignore, end: ignore, frame: (frame) => this.#take(frame) };
    const { payload } = this;
    this.#opening = true;
    try {
      this.#feed = await this.context.listen(this.options.input, sink, payload === 'meta' ? undefined : payload);
      this.#complaint = undefined;
      this.requestKeyframe();
      this.follow();
    } catch (error) {
      if (!this.wanted) return;
      this.#complain(asError(error));
      this.#retry = setTimeout(() => this.follow(), RETRY_MS);
    } finally {
      this.#opening = false;
    }
  }

  #take(frame: Frame): void {
    if (this.payload === 'meta') return this.outlet.sendHeader(frame);
    this.outlet.send(frame);
    if (frame.keyframe) this.#keyframeAt = performance.now();
    else if (this.options.connect && performance.now() - this.#keyframeAt > PROXY_KEYFRAME_MS) this.requestKeyframe();
  }

  #complain({ message }: Error): void {
    if (message !== this.#complaint) this.context.log.warn(`Cannot publish ${this.outlet.topic}: ${message}`);
    this.#complaint = message;
  }
}

export async function openZmq(options: Options, context: NodeContext): Promise<GraphNode> {
  const { name, payloads } = options;
  const { log } = context;
  const publisher = await Publisher.open(options, log);
  const topics = payloads.map((payload) => new Topic(payload, options, context, publisher));
  const demand = (): void => context.demand(topics.some(({ wanted }) => wanted));
  const change = (prefix: string, subscribed: boolean): void => {
    const payload = payloadFor(prefix, name, payloads);
    const topic = topics.find((candidate) => candidate.payload === payload);
    if (!topic) return;
    const before = topic.wanted;
    topic.prefixes[subscribed ? 'add' : 'delete'](prefix);
    if (before !== topic.wanted)
      log.info(`${topic.outlet.topic} has ${before ? 'no subscriber left' : 'a subscriber'}.`);
    topic.follow();
    demand();
  };
  const video = topics.find(({ payload }) => payload === 'video');
  publisher.on('unsubscribe', (prefix) => change(prefix, false));
  publisher.on('subscribe', (prefix) => {
    change(prefix, true);
    const topic = video?.outlet.topic ?? '';
    if (topic.startsWith(prefix) || prefix.startsWith(keyframePrefix(topic))) video?.requestKeyframe();
  });
  demand();
  const where = `${options.connect ? 'through' : 'on'} ${publisher.endpoints.join(' and ')}`;
  log.info(`Publishing ${topics.map(({ outlet }) => outlet.topic).join(', ')} ${where}`);

  const total = (key: keyof TopicOutlet['counts']): number => sum(topics.map(({ outlet }) => outlet.counts[key]));
  return {
    status: () => ({
      ...publisher.status(),
      ...{ frames: total('frames'), bytes: total('bytes'), dropped: total('dropped'), copies: total('copies') },
      topics: topics.map(({ outlet, wanted }) => ({ topic: outlet.topic, subscribed: wanted, ...outlet.counts })),
    }),
    async close() {
      publisher.removeAllListeners();
      for (const topic of topics) {
        topic.prefixes.clear();
        topic.follow();
      }
      await Promise.all(topics.map(({ outlet }) => outlet.idle()));
      publisher.close();
    },
  };
}
