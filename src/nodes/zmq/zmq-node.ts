// An open zmq node. It listens to the graph only for the topics that have a subscriber.
import { type Reporter, withoutRepeats } from '../../base/reporter.js';
import { sum } from '../../media/description.js';
import type { Frame } from '../../media/frame.js';
import type { PublisherOptions } from '../../net/zmq/options.js';
import { Publisher } from '../../net/zmq/publisher.js';
import { TopicWriter } from '../../net/zmq/topic-writer.js';
import { keyframePrefix, type Payload, payloadFor } from '../../net/zmq/topics.js';
import { subscribeLasting } from '../../pipeline/lasting-subscription.js';
import type { NodeContext, OpenNode, Subscription } from '../../pipeline/node.js';

/** A stock proxy does not tell of a topic's second subscriber, who should have a picture within a second too. */
const PROXY_KEYFRAME_MS = 700;

type Options = PublisherOptions & { input: string; name: string; payloads: Payload[] };

class Topic {
  /** The subscriptions that start it. Each is a prefix of its name, so they are few. */
  readonly prefixes = new Set<string>();
  readonly writer: TopicWriter;
  #subscription: Subscription | undefined;
  readonly #log: Reporter;
  #keyframeAt = 0;

  constructor(
    readonly payload: Payload,
    readonly options: Options,
    readonly context: NodeContext,
    publisher: Publisher,
  ) {
    this.#log = withoutRepeats(context.log);
    this.writer = new TopicWriter(publisher, `${options.name}/${payload}`, (error) => this.#complain(error));
  }

  get wanted(): boolean {
    return this.prefixes.size > 0;
  }

  /** Listens or stops listening, as the subscriptions call for. */
  follow(): void {
    const { payload } = this;
    const sink = { frame: (frame: Frame) => this.#take(frame), end: (error?: Error) => error && this.#complain(error) };
    if (!this.wanted) this.#subscription?.close();
    this.#subscription = this.wanted
      ? (this.#subscription ??
        subscribeLasting(this.context, this.options.input, sink, payload === 'meta' ? 'any' : payload))
      : undefined;
  }

  requestKeyframe(): void {
    this.#keyframeAt = performance.now();
    if (this.payload === 'video') this.#subscription?.requestKeyframe();
  }

  #take(frame: Frame): void {
    if (this.payload === 'meta') return this.writer.sendHeader(frame);
    this.writer.send(frame);
    if (frame.keyframe) this.#keyframeAt = performance.now();
    else if (this.options.connect && performance.now() - this.#keyframeAt > PROXY_KEYFRAME_MS) this.requestKeyframe();
  }

  #complain({ message }: Error): void {
    this.#log.warn(`Cannot publish ${this.writer.topic}: ${message}`);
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
      frames: total('frames'),
      bytes: total('bytes'),
      dropped: total('dropped'),
      copies: total('copies'),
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
