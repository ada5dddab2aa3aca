// A ZeroMQ publisher as a remote source.
import type { Reporter } from '../base/reporter.js';
import { arrange } from '../media/description.js';
import { formatNamed } from '../media/formats.js';
import { copyPicture, whole } from '../media/picture-copy.js';
import type { ZmqHeader } from '../net/zmq/header.js';
import { parseSourceUrl } from '../net/zmq/source-url.js';
import { Subscriber, type SubscriberEvents } from '../net/zmq/subscriber.js';
import type { Arrival, Remote, RemoteRequest } from './remote.js';

/** With the queues that follow it, a reader stays within half a second of live. */
const DEFAULT_MAX_LAG_MS = 300;

function arrivalOf({ picture, index, sequence, origin }: ZmqHeader, timestamp: bigint, payload: Buffer): Arrival {
  return {
    picture,
    index,
    sequence,
    timestamp,
    origin,
    bytes: () => Promise.resolve(payload),
    copyTo(targets) {
      const format = formatNamed(picture.format);
      const area = whole(picture);
      const { planes, extents } = arrange(format, picture.width, picture.height);
      const sources = planes.map(({ stride }, at) => ({ bytes: payload.subarray(extents[at]?.offset), stride }));
      return copyPicture({ format, area, planes: sources }, { format, area, planes: targets });
    },
  };
}

export function zmqRemote(device: string, { complete }: RemoteRequest, log: Reporter): Remote {
  const given = parseSourceUrl(device);
  const url = { ...given, maxLag: given.maxLag ?? (complete ? Infinity : DEFAULT_MAX_LAG_MS) };
  const { endpoint, topic } = url;
  return {
    device: `zmq+${endpoint.text}${endpoint.text.startsWith('tcp') ? '/' : '?topic='}${topic}`,
    what: `${topic} at ${endpoint.text}`,
    ifAbsent: 'Nothing answers there. Check the address, and that "framewire stream --zmq" runs.',
    ifSilent: 'The publisher answers. Check that it has this topic, and that its camera works.',
    keyframeSpacing: 250,
    connect(link) {
      const events: SubscriberEvents = {
        ...link,
        message: (...message) => link.arrival(arrivalOf(...message)),
        behind(lag) {
          const remedy = 'If that goes on, lower the bitrate or raise max-lag.';
          link.trouble(new Error(`Fell ${Math.round(lag)} ms behind ${endpoint.text}, and skipped to live. ${remedy}`));
        },
      };
      return Subscriber.open(url, events, (message) => log.warn(message));
    },
  };
}
