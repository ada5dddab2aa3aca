// The flags with which a command publishes by ZeroMQ.
import type { Command } from 'commander';
import { checkChoice } from '../base/check.js';
import { invalid } from '../base/errors.js';
import { MAX_SUBSCRIBERS } from '../net/zmq/options.js';
import { checkName, type Payload, PAYLOADS } from '../net/zmq/topics.js';
import type { NodeSpec } from '../pipeline/node.js';
import { zmqNode } from '../pipeline/zmq-node.js';
import { integer, parsed } from './flags.js';
import { addInsecureFlag, type InsecureFlag } from './insecure-flag.js';

export interface ZmqFlags extends InsecureFlag {
  zmq?: string[];
  zmqConnect?: string[];
  zmqName?: string;
  zmqPayloads?: Payload[];
  zmqKey?: string;
  zmqAllow?: string[];
  zmqServerKey?: string;
  zmqMaxSubscribers?: number;
}

export function addZmqFlags(command: Command): Command {
  const many = (text: string, previous: string[] = []): string[] => [...previous, text];
  const payloads = parsed((text) => text.split(',').map((word) => checkChoice('A payload', word.trim(), PAYLOADS)));
  command
    .optionsGroup('ZeroMQ:')
    .option('--zmq <endpoint>', 'publish on tcp://ADDRESS:PORT, ipc://PATH, or a loopback port; may be repeated', many)
    .option('--zmq-connect <endpoint>', "publish through a proxy's XSUB side; may be repeated", many)
    .option('--zmq-name <name>', 'topics are NAME/video and so on (default: camera)', parsed(checkName))
    .option('--zmq-payloads <list>', `what subscribers may have (default: ${PAYLOADS.join(',')})`, payloads)
    .option('--zmq-key <file>', 'this end\'s secret key, from "framewire keygen"; turns CURVE on')
    .option('--zmq-allow <key>', 'admit only this key, .key file or directory of them; may be repeated', many)
    .option('--zmq-server-key <key>', "the proxy's public key, or its file")
    .option(
      '--zmq-max-subscribers <count>',
      'refuse connections beyond this (default: 64)',
      integer(1, MAX_SUBSCRIBERS),
    );
  return addInsecureFlag(command);
}

/** The nodes that the flags ask for, which publish the node `input`. */
export function zmqSpecs(flags: ZmqFlags, input: string): NodeSpec[] {
  const { zmq: bind, zmqConnect: connect, zmqKey: key, zmqAllow: allow, zmqServerKey: serverKey } = flags;
  const { zmqName: name, zmqPayloads: payloads, zmqMaxSubscribers: maxSubscribers, insecure } = flags;
  if (!bind && (allow ?? maxSubscribers)) throw invalid('--zmq-allow and --zmq-max-subscribers need --zmq. Add it.');
  if (!connect && serverKey !== undefined) throw invalid('--zmq-server-key needs --zmq-connect. Add it.');
  if (!bind && !connect && (name ?? payloads ?? key) !== undefined)
    throw invalid('The ZeroMQ flags need --zmq or --zmq-connect. Add one.');

  const common = { input, name, payloads, insecure };
  const specs: NodeSpec[] = [];
  if (bind) specs.push({ id: 'zmq', input, ...zmqNode({ ...common, bind, key, allow, maxSubscribers }) });
  // A key that is there for --zmq does not call for CURVE towards the proxy.
  const curve = { serverKey, key: bind && serverKey === undefined ? undefined : key };
  if (connect) specs.push({ id: 'zmq-proxy', input, ...zmqNode({ ...common, connect, ...curve }) });
  return specs;
}
