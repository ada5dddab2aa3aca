// Where the process of a detect node sends its results, besides the graph.
import { causeOf } from '../../base/errors.js';
import { printable, quote } from '../../base/text.js';
import { type Reporter, withoutRepeats } from '../../base/reporter.js';
import { Transformer } from '../../image/transformer.js';
import { sendCommand } from '../../ipc/control.js';
import { Host } from '../../ipc/host.js';
import { pictureOf, type StreamDescription } from '../../media/description.js';
import type { Frame } from '../../media/frame.js';
import { ChangingPool } from '../../memory/changing-pool.js';
import { classesNamed } from '../../vision/model/classes.js';
import { drawOverlay } from '../../vision/draw/overlay.js';
import type { Results } from '../../vision/decode/results.js';
import type { Settings } from '../toolkit/keys.js';
import type { OUTLET_KEYS } from './keys.js';

/** A trigger prolongs the clip, so more would add nothing. */
const CLIP_INTERVAL_MS = 1000;

/** `host` is the socket of the host that clips are asked of. The default is the default socket. */
export type OutletOptions = Partial<Settings<typeof OUTLET_KEYS>> & { host?: string };

/** One frame's results. `sequence` is the frame's number in the document, and `line` is the document as JSON. */
interface Found {
  frame: Frame;
  sequence: number;
  results: Results;
  line: string;
}

interface Outlet {
  /** The format of the first pictures, if it is known. */
  format?(pictures: StreamDescription | undefined): Promise<void>;
  take(found: Found): Promise<void> | void;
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
    take({ frame: { timestamp, width, height }, sequence, line }) {
      publisher.send(topic, { sequence, timestamp, width, height, format: 'JSON', keyframe: true }, line);
    },
    close: () => publisher.close(),
  };
}

/** Draws only while somebody watches. */
async function openShare(path: string, labels: readonly string[], log: Reporter): Promise<Outlet> {
  const host = (await Host.listen(path)).on('warning', log.warn);
  const transformer = new Transformer({ format: 'RGB' });
  const pools = new ChangingPool({}, log.warn);
  return {
    async format(pictures) {
      if (pictures) host.announce((await pools.for(pictureOf(await transformer.prepare(pictures)))).description);
      log.info(`Sharing the annotated picture on ${host.path}.`);
    },
    async take({ frame, sequence, results }) {
      if (host.consumers === 0) return;
      using background = await transformer.convert(frame);
      using annotated = await pools.acquire(pictureOf(background.description));
      drawOverlay(annotated, results, { background, labels });
      annotated.set({ ...frame.origin, sourceSequence: sequence >>> 0 });
      host.publish(annotated);
    },
    lost: (reason) => host.sourceLost(reason),
    async close(ended) {
      if (ended) await host.end();
      host.close();
      pools.close();
      await transformer.close();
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
  const say = withoutRepeats(log);
  return {
    take({ results: { detections } }) {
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
        .then(({ file }) => say.info(`The host is recording the clip ${quote(file)}.`))
        .catch((error: unknown) => (signal.aborted ? undefined : say.warn(`Cannot trigger a clip: ${causeOf(error)}`)))
        .finally(() => (pending = undefined));
    },
    close: () => pending,
  };
}

/** All that the options ask for. */
export class Outlets {
  readonly #open: Outlet[] = [];
  readonly #options: OutletOptions;
  readonly #labels: readonly string[];
  readonly #log: Reporter;

  constructor(options: OutletOptions, labels: readonly string[], log: Reporter) {
    this.#options = options;
    this.#labels = labels;
    this.#log = log;
  }

  async open(signal: AbortSignal): Promise<void> {
    const { host, share, zmq, clip, clipOn, clipNode } = this.#options;
    if (zmq) this.#open.push(await openZmq(this.#options, this.#log));
    if (share !== undefined) this.#open.push(await openShare(share, this.#labels, this.#log));
    const classes = clipOn && classesNamed(clipOn, this.#labels);
    if (clip === true || classes) this.#open.push(openClips(host, clipNode, classes, this.#labels, this.#log, signal));
  }

  async format(pictures: StreamDescription | undefined): Promise<void> {
    for (const outlet of this.#open) await outlet.format?.(pictures);
  }

  async take(found: Found): Promise<void> {
    for (const outlet of this.#open) await outlet.take(found);
  }

  lost(reason: string): void {
    for (const outlet of this.#open) outlet.lost?.(reason);
  }

  /** `ended` tells the consumers of `share` that no more will come. Safe to call twice. */
  async close(ended: boolean): Promise<void> {
    for (const outlet of this.#open.splice(0)) await outlet.close(ended);
  }
}
