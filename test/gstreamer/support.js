// Starts pipelines with the plugin that build.js made.
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { createInterface } from 'node:readline';
import { fetchStatus } from 'framewire';
import { expect } from 'vitest';
import { ROOT, socketPath, start } from '../support/processes.js';
import { IN_GUEST } from '../support/tools.js';
import { BUILD } from './build.js';

export const GREY = 'video/x-raw,format=GRAY8,width=64,height=48,framerate=30/1';
/** The element whose buffers the harness pulls. */
export const SINK = 'fakesink name=out sync=false async=false';

export const environment = (variant) => ({
  GST_PLUGIN_SYSTEM_PATH_1_0: `${BUILD}/system`,
  GST_PLUGIN_PATH_1_0: `${BUILD}/${variant}`,
  GST_REGISTRY_1_0: `${IN_GUEST ? tmpdir() : BUILD}/registry-${variant}.bin`,
  GST_REGISTRY_FORK: 'no',
  G_DEBUG: 'fatal-warnings',
  G_SLICE: 'always-malloc',
  LSAN_OPTIONS: `print_suppressions=0:suppressions=${ROOT}test/gstreamer/leaks.txt`,
  LC_ALL: 'C',
});

/**
 * Runs gst-launch-1.0. No word of the pipeline may hold a space.
 *
 * Use `harness` for an error that a streaming thread posts during preroll. Version 1.22 prints such an error and then
 * never exits, if it comes before the main loop has started.
 */
export const launch = (pipeline, { env, ...options } = {}) =>
  start('gst-launch-1.0', pipeline.trim().split(/\s+/), { env: { ...environment('plain'), ...env }, ...options });

export async function succeeds(child) {
  const { code, stderr } = await child.done;
  expect(code, stderr).toBe(0);
  return child;
}

/** Runs a pipeline in harness.c: with sanitizers, except in the guest, where they are too slow. */
export function harness(pipeline) {
  const variant = IN_GUEST ? 'plain' : 'checked';
  const child = start(`${BUILD}/${variant}/harness`, [pipeline], { env: environment(variant) });
  const lines = createInterface({ input: child.process.stdout })[Symbol.asyncIterator]();
  // `ask` reports a harness that has gone.
  child.process.stdin.on('error', () => undefined);
  async function ask(command) {
    child.process.stdin.write(`${command}\n`);
    const { value, done } = await lines.next();
    if (done) throw new Error(`The harness ended with ${(await child.done).code}:\n${child.stderr}`);
    return JSON.parse(value);
  }
  /** Ends it in good order, which is when leaks are found. */
  function finish() {
    child.process.stdin.end();
    return succeeds(child);
  }
  return Object.assign(child, { ask, finish });
}

/** A framewiresink that the test feeds frame by frame. */
export async function steppedSink({ memory = 'offered', caps = GREY, properties = '', socket = socketPath() } = {}) {
  const sink = harness(`framewiresink name=sink socket=${socket} sync=false async=false ${properties}`);
  expect(await sink.ask('state playing'), sink.stderr).toBe(true);
  await sink.ask(`caps ${memory} ${caps}`);
  const push = async (count = 1) => expect(await sink.ask(`push ${count}`), sink.stderr).toBe('ok');
  const once = () => fetchStatus(socket, { timeout: Infinity });
  // The host reads every release before it answers, and has given those buffers back by its next answer.
  const status = () => once().then(once);
  const source = async () => (await status()).details.nodes[0];
  return Object.assign(sink, { socket, push, status, source });
}

/** The command that starts framewiresrc's driver for the conformance suite. */
export function driver(variant) {
  const settings = Object.entries(environment(variant)).map((pair) => pair.join('='));
  return ['env', ...settings, `${BUILD}/${variant}/driver`];
}

/** The pid of the process in which a host runs its gst: source. The guest's kernel does not list children. */
export function pipelineOf(host) {
  const isIt = (pid) =>
    existsSync(`/proc/${pid}/stat`) &&
    new RegExp(`\\(framewire-gst\\) [^Z] ${host.pid} `).test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  return Number(readdirSync('/proc').find((name) => /^\d+$/.test(name) && isIt(name)));
}

/** The inodes of the files that a process has open. A process that has ended has none. */
export const inodesIn = (pid) =>
  (existsSync(`/proc/${pid}/fd`) ? readdirSync(`/proc/${pid}/fd`) : []).map(
    (fd) => statSync(`/proc/${pid}/fd/${fd}`, { throwIfNoEntry: false })?.ino,
  );

export const sourceStatusOf = async (host) => (await fetchStatus(host.socket, { timeout: Infinity })).details.nodes[0];
