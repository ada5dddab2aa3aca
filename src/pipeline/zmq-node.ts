// The node that publishes a stream by ZeroMQ. It checks its options at once, and loads the rest when it opens.
import { checkChoice, checkList } from '../base/check.js';
import { checkPublisherOptions, type PublisherOptions } from '../net/zmq/options.js';
import { checkName, DEFAULT_NAME, type Payload, PAYLOADS } from '../net/zmq/topics.js';
import type { NodeType } from './node.js';

export interface ZmqNodeOptions extends PublisherOptions {
  /** The id of the node whose stream it publishes. */
  input: string;
  /** Topics are `NAME/video` and so on. The default is `camera`. */
  name?: string;
  /** What subscribers may have. The default is all. A subscription that names none starts the first. */
  payloads?: readonly Payload[];
}

export function zmqNode(options: ZmqNodeOptions): NodeType {
  checkPublisherOptions(options);
  const name = checkName(options.name ?? DEFAULT_NAME);
  const listed = checkList('payloads', options.payloads ?? PAYLOADS, 1, PAYLOADS.length);
  const payloads = [...new Set(listed.map((payload) => checkChoice('A payload', payload, PAYLOADS)))];
  return {
    type: 'zmq',
    early: true,
    open: async (context) => (await import('./zmq-output.js')).openZmq({ ...options, name, payloads }, context),
  };
}
