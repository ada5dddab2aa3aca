// Where the process of a detect node that reads another host sends its results, besides the graph
// and standard output.
import { causeOf } from '../../base/errors.js';
import { printable, quote } from '../../base/text.js';
import type { Reporter } from '../../capture/source.js';
import { Transformer } from '../../image/transformer.js';
import { sendCommand } from '../../ipc/control.js';
import { Host } from '../../ipc/host.js';
import { sameDescription, type StreamDescription } from '../../media/description.js';
import type { Frame } from '../../media/frame.js';
import { FramePool } from '../../memory/frame-pool.js';
import { classesNamed } from '../../vision/classes.js';
import { drawOverlay } from '../../vision/overlay.js';
import type { Results } from '../../vision/results.js';
import type { Settings } from '../keys.js';
import type { REMOTE_KEYS } from './keys.js';

/** A trigger prolongs the clip, so more would add nothing. */
const CLIP_INTERVAL_MS = 1000;

export type OutletOptions = Partial<Settings<typeof REMOTE_KEYS>>;

interface Outlet {
  take(frame: Frame, results: Results, line: string): Promise<void> | void;
  /** The host has lost its source, or has gone. */
  lost?(reason: string): void;
  /** `ended` tells consumers that no more will come. */
  close(ended: boolean): Promise<void> | void;
}

async function openZmq(given: OutletOptions, log: Reporter): Promise<Outlet> {
  const { zmq: bind, zmqKey: key, zmqAllow: allow, zmqTopic: topic = 'detections', insecure } = given;
  const { Publisher } = await import('../../net/zmq/publisher.js');
  const publisher = await Publisher.open({ bind, key, allow, insecure }, log);
  log.info(`Publishing results on ${publisher.endpoints.join(' and ')}.`);
  return {
    take({ sequence, timestamp, width, height }, _, line) {
      publisher.send(topic, { sequence, timestamp, width, height, format: 'JSON', keyframe: true }, line);
    },
    close: () => publisher.close(),
  };
}

/** Draws only while somebody watches. */
async function openShare(
  path: string,
  input: StreamDescription | undefined,
  labels: readonly string[],
  log: Reporter,
): Promise<Outlet> {
  const transformer = new Transformer({ format: 'RGB' });
  let made: { picture: StreamDescription; pool: FramePool } | undefined;
  const poolFor = async (picture: StreamDescription): Promise<FramePool> => {
    if (made && sameDescription(made.picture, picture)) return made.pool;
    const { width, height, format, colorimetry, rate: fps } = picture;
    made?.pool.close();
    made = { picture, pool: await FramePool.create({ width, height, format, colorimetry, fps }) };
    return made.pool.on('warning', (message) => log.warn(message));
  };
  const release = (): Promise<void> => (made?.pool.close(), transformer.close());
  let host: Host;
  try {
    const pool = input && (await poolFor(await transformer.prepare(input)));
    host = await Host.listen(path, { description: pool?.description });
  } catch (error) {
    await release();
    throw error;
  }
  host.on('warning', (message) => log.warn(message));
  log.info(`Sharing the annotated picture on ${host.path}.`);
  return {
    async take(frame, results) {
      if (host.consumers === 0) return;
      using background = await transformer.convert(frame);
      using annotated = await (await poolFor(background.description)).acquire();
      drawOverlay(annotated, results, { background, labels });
      annotated.set({ timestamp: frame.timestamp, sourceSequence: frame.sequence >>> 0 });
      host.publish(annotated);
    },
    lost: (reason) => host.sourceLost(reason),
    async close(ended) {
      if (ended) await host.end();
      host.close();
      await release();
    },
  };
}

/** Never waits for the host's answer, and carries on if that is a refusal. */
function openClips(
  path: string | undefined,
  node: string | undefined,
  classes: readonly number[] | undefined,
  labels: readonly string[],
  log: Reporter,
  signal: AbortSignal,
): Outlet {
  let pending: Promise<void> | undefined;
  let last = -Infinity;
  let said: string | undefined;
  const say = (level: 'info' | 'warn', message: string): void => {
    if (message !== said && !signal.aborted) log[level](message);
    said = message;
  };
  return {
    take(_, { detections }) {
      const seen = detections.find(({ label }) => classes?.includes(label) ?? true);
      if (!seen || pending || performance.now() - last < CLIP_INTERVAL_MS) return;
      last = performance.now();
      pending = sendCommand(
        path,
        {
          node,
          command: 'clip',
          args: { cause: printable(labels[seen.label] ?? '').slice(0, 200) || String(seen.label) },
        },
        { signal },
      )
        .then(({ file }) => say('info', `The host is recording the clip ${quote(file)}.`))
        .catch((error: unknown) => say('warn', `Cannot trigger a clip: ${causeOf(error)}`))
        .finally(() => (pending = undefined));
    },
    close: () => pending,
  };
}

/** All that the options ask for. */
export class Outlets implements AsyncDisposable {
  readonly #open: Outlet[] = [];
  readonly #options: OutletOptions;
  readonly #labels: readonly string[];
  readonly #log: Reporter;
  /** Set it to tell the consumers of `share` that no more will come. */
  ended = false;

  constructor(options: OutletOptions, labels: readonly string[], log: Reporter) {
    [this.#options, this.#labels, this.#log] = [options, labels, log];
  }

  /** Opens those that need no stream. `path` is the host's. */
  async open(path: string | undefined, signal: AbortSignal): Promise<void> {
    const { zmq, clip, clipOn, clipNode } = this.#options;
    if (zmq) this.#open.push(await openZmq(this.#options, this.#log));
    const classes = clipOn && classesNamed(clipOn, this.#labels);
    if (clip === true || classes) this.#open.push(openClips(path, clipNode, classes, this.#labels, this.#log, signal));
  }

  /** Opens the rest, once the host has answered. */
  async connected(description: StreamDescription | undefined): Promise<void> {
    const { share } = this.#options;
    if (share !== undefined) this.#open.push(await openShare(share, description, this.#labels, this.#log));
  }

  async take(frame: Frame, results: Results, line: string): Promise<void> {
    for (const outlet of this.#open) await outlet.take(frame, results, line);
  }

  lost(reason: string): void {
    for (const outlet of this.#open) outlet.lost?.(reason);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    for (const outlet of this.#open) await outlet.close(this.ended);
  }
}
