// Every node type. A new one needs a line here. Each is loaded when a configuration first names it.
import type { NodeDescriptor } from './toolkit/descriptor.js';

export const NODE_TYPES = {
  source: () => import('./source/index.js'),
  transform: () => import('./transform/index.js'),
  encode: () => import('./encode/index.js'),
  decode: () => import('./decode/index.js'),
  tidy: () => import('./tidy/index.js'),
  mask: () => import('./mask/index.js'),
  motion: () => import('./motion/index.js'),
  detect: () => import('./detect/index.js'),
  tags: () => import('./tags/index.js'),
  rings: () => import('./rings/index.js'),
  overlay: () => import('./overlay/index.js'),
  socket: () => import('./socket/index.js'),
  record: () => import('./record/index.js'),
  log: () => import('./log/index.js'),
  snapshot: () => import('./snapshot/index.js'),
  http: () => import('./http/index.js'),
  rtsp: () => import('./rtsp/index.js'),
  push: () => import('./push/index.js'),
  notify: () => import('./notify/index.js'),
  zmq: () => import('./zmq/index.js'),
  ros2: () => import('./ros2/index.js'),
  vsl: () => import('./vsl/index.js'),
  loopback: () => import('./loopback/index.js'),
  print: () => import('./print/index.js'),
  view: () => import('./view/index.js'),
  receive: () => import('./receive/index.js'),
  meter: () => import('./meter/index.js'),
  custom: () => import('./custom/index.js'),
};

export type NodeType = keyof typeof NODE_TYPES;
export const TYPE_NAMES = Object.keys(NODE_TYPES) as NodeType[];

export async function descriptorOf(type: NodeType): Promise<NodeDescriptor> {
  return (await NODE_TYPES[type]()).default as unknown as NodeDescriptor;
}
