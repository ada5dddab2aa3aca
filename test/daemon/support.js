// Configurations and daemons for tests.
import { writeFileSync } from 'node:fs';
import { Graph } from 'framewire/graph';
import { onTestFinished } from 'vitest';
import { eventually, framewire, scratch } from '../support/processes.js';

export const CAMERA = { type: 'source', device: 'test', resolution: '128x64', fps: 50 };
export const socket = (input, name = input) => ({ type: 'socket', input, path: `${name}.sock` });

/** Writes a configuration, given as text, bytes or an object, into a folder. */
export function save(content, directory = scratch(), name = 'c.json') {
  const isText = typeof content === 'string' || Buffer.isBuffer(content);
  writeFileSync(`${directory}/${name}`, isText ? content : JSON.stringify(content, null, 2));
  return `${directory}/${name}`;
}

/** Starts `framewire run` with every socket in its folder, and waits until it runs. */
export async function startDaemon(config, { directory = scratch(), ...options } = {}) {
  const file = save(config, directory);
  const daemon = framewire(['run', file, '--socket-dir', directory], options);
  await daemon.says(/^Running/);
  const ctl = (...words) => framewire(['ctl', `${directory}/control.sock`, ...words, '-t', 0, '--json']).done;
  return Object.assign(daemon, { directory, file, ctl });
}

/** Runs a graph in this process. */
export async function startGraph(nodes, { directory = scratch(), ...options } = {}) {
  const said = [];
  const log = { info: (text) => said.push(text), warn: (text) => said.push(text) };
  const graph = await Graph.open({ nodes }, { socketDir: directory, dataDir: directory, log, ...options });
  onTestFinished(() => graph.close());
  const running = graph.run();
  const node = (id) => graph.status().find((each) => each.id === id);
  const until = (id, check) => eventually(() => check(node(id)));
  return { graph, running, directory, said, node, until };
}
