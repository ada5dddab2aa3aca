// `framewire/graph`. All that is exported here is kept working in later releases.
export type { Reporter } from '../base/reporter.js';
export type { Configuration, NodeConfiguration } from '../config/schema.js';
export type { CommandRequest } from '../ipc/control.js';
export { type CustomContext, type CustomNode, defineNode, type NodeDefinition } from '../nodes/custom/definition.js';
export type { Command, NodeStatus } from '../pipeline/node.js';
export { Daemon as Graph, type GraphOptions, type Reloaded } from './daemon.js';
