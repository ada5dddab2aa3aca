// An open zmq node. It listens to the graph only for the topics that have a subscriber.
import { asError } from '../../base/errors.js';
import { sum } from '../../media/description.js';
import type { Frame } from '../../media/frame.js';
import type { PublisherOptions } from '../../net/zmq/options.js';
import { Publisher } from '../../net/zmq/publisher.js';
import { TopicWriter } from '../../net/zmq/topic-writer.js';
import { keyframePrefix, type Payload, payloadFor } from '../../net/zmq/topics.js';
import type { NodeContext, OpenNode, Subscription } from '../../pipeline/node.js';

const RETRY_MS = 1000;
/** A stock proxy does not tell of a topic's second subscriber, who should have a picture within a second too. */
const PROXY_KEYFRAME_MS = 700;

type Options = PublisherOptions & { input: string; name: string; payloads: Payload[] };

class Topic {
  /** The subscriptions that start it. Each is a prefix of its name, so they are few. */
  readonly prefixes = new Set<string>();
  readonly writer: TopicWriter;
  #subscription: Subscription | undefined;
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
    this.writer = new TopicWriter(publisher, `${options.name}/${payload}`, (error) => this.#complain(error));
  }

  get wanted(): boolean {
    return this.prefixes.size > 0;
  }

  /** Listens or stops listening, as the subscriptions call for. */
  follow(): void {
    clearTimeout(this.#retry);
    if (this.wanted && !this.#subscription && !this.#opening) void this.#listen();
    if (this.wanted) return;
    this.#subscription?.close();
    this.#subscription = undefined;
  }

  requestKeyframe(): void {
    this.#keyframeAt = performance.now();
    if (this.payload === 'video') this.#subscription?.requestKeyframe();
  }

  async #listen(): Promise<void> {
    const sink = { frame: (frame: Frame) => this.#take(frame) };
    const { payload } = this;
    this.#opening = true;
    try {
      this.#subscription = await this.context.subscribe(this.options.input, sink, payload === 'meta' ? 'any' : payload);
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
    if (this.payload === 'meta') return this.writer.sendHeader(frame);
    this.writer.send(frame);
    if (frame.keyframe) this.#keyframeAt = performance.now();
    else if (this.options.connect && performance.now() - this.#keyframeAt > PROXY_KEYFRAME_MS) this.requestKeyframe();
  }

  #complain({ message }: Error): void {
    if (message !== this.#complaint) this.context.log.warn(`Cannot publish ${this.writer.topic}: ${message}`);
    this.#complaint = message;
  }
}

export async function openZmq(options: Options, context: NodeContext): Promise<OpenNode> {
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
      log.info(`${topic.writer.topic} has ${before ? 'no subscriber left' : 'a subscriber'}.`);
    topic.follow();
    demand();
  };
  const video = topics.find(({ payload }) => payload === 'video');
  publisher.on('unsubscribe', (prefix) => change(prefix, false));
  publisher.on('subscribe', (prefix) => {
    change(prefix, true);
    const topic = video?.writer.topic ?? '';
    if (topic.startsWith(prefix) || prefix.startsWith(keyframePrefix(topic))) video?.requestKeyframe();
  });
  demand();
  const where = `${options.connect ? 'through' : 'on'} ${publisher.endpoints.join(' and ')}`;
  log.info(`Publishing ${topics.map(({ writer }) => writer.topic).join(', ')} ${where}`);

  const total = (key: keyof TopicWriter['counts']): number => sum(topics.map(({ writer }) => writer.counts[key]));
  return {
    status: () => ({
      ...publisher.status(),
      ...{ frames: total('frames'), bytes: total('bytes'), dropped: total('dropped'), copies: total('copies') },
      topics: topics.map(({ writer, wanted }) => ({ topic: writer.topic, subscribed: wanted, ...writer.counts })),
    }),
    async close() {
      publisher.removeAllListeners();
      for (const topic of topics) {
        topic.prefixes.clear();
        topic.follow();
      }
      await Promise.all(topics.map(({ writer }) => writer.idle()));
      publisher.close();
    },
  };
}
