// An open ros2 node. Each coding of each stream has a private socket, which the publishing process joins while a topic
// has a subscriber. Only then does the node listen to the graph, and the frames never pass through the event loop.
import { randomBytes } from 'node:crypto';
import { asError } from '../../base/errors.js';
import { withoutRepeats } from '../../base/reporter.js';
import { Host } from '../../ipc/host.js';
import { type StreamDescription, sum } from '../../media/description.js';
import { isResults } from '../../media/results.js';
import { subscribeLasting } from '../../pipeline/lasting-subscription.js';
import type { Caps, NodeContext, NodeSink, OpenNode, Subscription } from '../../pipeline/node.js';
import { type Kind, topicOf } from '../../record/mcap/ros-types.js';
import { RosFrames } from '../log/ros-frames.js';
import type { RosStreams } from '../log/ros-streams.js';
import type { RosNetwork } from './network.js';
import { PublisherProcess } from './publisher-process.js';

/** How often the inputs are looked at again, for an absent camera that has come and for a picture that has changed. */
const REVIEW_MS = 250;
const REACHES = {
  group: 'for this user and group, on this machine',
  machine: 'for every user of this machine',
  network: 'for anyone on the network',
};

interface Offer {
  readonly caps: Caps;
  readonly kinds: readonly Kind[];
}

/** As image_transport does, any picture is offered both raw and as JPEG. The graph adds the codec when one is wanted. */
function offersFor(description: StreamDescription): Offer[] {
  if (isResults(description)) return [{ caps: 'any', kinds: ['results', 'detections', 'transforms'] }];
  const video: Offer[] = description.interFrame ? [{ caps: 'video', kinds: ['video'] }] : [];
  return [
    { caps: 'raw', kinds: ['image'] },
    { caps: 'jpeg', kinds: ['compressed'] },
    ...video,
    { caps: 'any', kinds: ['cameraInfo'] },
  ];
}

class PrivateSocket {
  #subscription: Subscription | undefined;

  private constructor(
    readonly name: string,
    readonly offer: Offer,
    readonly host: Host,
  ) {}

  /** `changed` is called when the process has joined or left. */
  static async open(
    name: string,
    id: string,
    offer: Offer,
    context: NodeContext,
    changed: () => void,
  ): Promise<PrivateSocket> {
    const path = `@framewire-ros2-${randomBytes(16).toString('hex')}`;
    const host = await Host.listen(path, { allowUids: [process.getuid?.() ?? 0] });
    const socket = new PrivateSocket(name, offer, host);
    const log = withoutRepeats(context.log);
    const topics = offer.kinds.map((kind) => topicOf(name, kind)).join(' or ');
    const requestKeyframe = (): void => socket.#subscription?.requestKeyframe();
    const sink: NodeSink = {
      link(stream) {
        host.link(stream);
        if (stream && offer.caps === 'video') requestKeyframe();
      },
      ready: () => host.ready(),
      end: (error) => error && log.warn(`Cannot publish ${topics}: ${error.message}`),
    };
    const follow = (): void => {
      const wanted = host.consumers > 0;
      if (wanted === socket.wanted || context.signal.aborted) return;
      context.log.info(`${topics} has ${wanted ? 'a subscriber' : 'no subscriber left'}.`);
      socket.#subscription?.close();
      socket.#subscription = wanted ? subscribeLasting(context, id, sink, offer.caps) : undefined;
      changed();
    };
    host.on('join', follow).on('leave', follow).on('keyframe', requestKeyframe);
    return socket;
  }

  get wanted(): boolean {
    return this.#subscription !== undefined;
  }

  close(): void {
    this.#subscription?.close();
    this.host.removeAllListeners().close();
  }
}

export async function openRos2(streams: RosStreams, network: RosNetwork, context: NodeContext): Promise<OpenNode> {
  const { log, signal } = context;
  const absent = new Map(streams.nodes);
  const nodeName = `framewire_${[...absent.keys()][0]}`.replace(/\W/g, '_').slice(0, 255);
  const publisher = new PublisherProcess(network, nodeName, log);
  const frames = new RosFrames(streams, context.resolve, withoutRepeats(log, 64));
  const sockets: PrivateSocket[] = [];
  const demand = (): void => context.demand(sockets.some(({ wanted }) => wanted));
  let timer: NodeJS.Timeout | undefined;

  function publish(): void {
    const topology = context.topology();
    const { native } = streams;
    publisher.publish(
      sockets.map(({ name, offer: { kinds }, host }) => ({
        socket: host.path,
        kinds,
        native,
        framing: frames.of(name, topology),
      })),
    );
  }

  async function offerKnownStreams(): Promise<void> {
    const topology = context.topology();
    const before = sockets.length;
    for (const [name, id] of absent) {
      const description = topology.lineage(context.resolve(id))[0]?.description;
      if (!description) continue;
      absent.delete(name);
      for (const offer of offersFor(description))
        sockets.push(await PrivateSocket.open(name, id, offer, context, demand));
    }
    if (signal.aborted) return sockets.forEach((socket) => socket.close());
    const fail = (error: unknown): void => context.output.end(asError(error));
    timer = setTimeout(() => void offerKnownStreams().catch(fail), REVIEW_MS);
    publish();
    if (sockets.length === before) return;
    const topics = sockets.slice(before).flatMap(({ name, offer }) => offer.kinds.map((kind) => topicOf(name, kind)));
    log.info(
      `Publishing ${[...new Set(topics)].join(', ')} in ROS 2's domain ${network.domain}, ${REACHES[network.reach]}.`,
    );
  }

  async function close(): Promise<void> {
    clearTimeout(timer);
    await publisher.close();
    for (const socket of sockets) socket.close();
  }

  demand();
  try {
    await publisher.started;
    await offerKnownStreams();
  } catch (error) {
    await close();
    throw error;
  }
  return {
    trouble: () => publisher.trouble,
    status() {
      const { pid, topics, dropped, restarts } = publisher;
      return {
        pid,
        domain: network.domain,
        frames: sum(topics.map(({ frames }) => frames)),
        dropped,
        restarts,
        topics,
      };
    },
    close,
  };
}
