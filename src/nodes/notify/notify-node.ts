// An open notify node: one notification for each visitor.
import { createHash } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { withDeadline } from '../../base/waiters.js';
import type { Frame } from '../../media/frame.js';
import { type Finding, moveFinding } from '../../media/results.js';
import { pointMap } from '../../media/view.js';
import type { NodeContext, OpenNode } from '../../pipeline/node.js';
import { clipOf, pictureBehind } from '../detect/causes.js';
import { labelFilter } from '../detect/labels.js';
import { Visits } from '../detect/visits.js';
import { type Notification, Outbox, type Transport } from './outbox.js';
import type { Target } from './target.js';
import { webhook } from './webhook.js';

const PICTURE_WIDTH = 640;
/** How long an event waits to be able to name its clip. */
const CLIP_WAIT_MS = 3000;

interface Heard {
  input?: string;
  inputs?: Record<string, string>;
  labels?: string[];
}

/** A UUID that is the same in every notify node that tells of this event. */
function idOf(detector: string, { wallClock, timestamp }: Frame, { name, track, zone }: Finding): string {
  const event = JSON.stringify([detector, `${wallClock} ${timestamp}`, name, track, zone]);
  const digest = createHash('sha256').update(event).digest('hex');
  return digest.replace(/^(.{8})(.{4}).(.{3}).(.{3})(.{12}).*/, '$1-$2-8$3-8$4-$5');
}

export class NotifyNode implements OpenNode {
  readonly #outbox: Outbox;
  /** By the camera's name. */
  readonly #cameras = new Map<string, { id: string; visits: Visits }>();
  /** By a node's id: how often the masks before it have changed. */
  readonly #maskChanges = new Map<string, number>();
  #counts = labelFilter(undefined);

  constructor(
    private readonly transport: Transport,
    private readonly shown: string,
    private readonly context: NodeContext,
  ) {
    this.#outbox = new Outbox(transport, shown, context.log);
  }

  /** The cameras that stay as they are keep their visits. */
  follow({ input, inputs = {}, labels }: Heard): void {
    this.#counts = labelFilter(labels);
    const only = (id: string): [string, string] => [this.context.topology().cameraNameOf(id) ?? id, id];
    const wanted = new Map(input === undefined ? Object.entries(inputs) : [only(input)]);
    for (const [camera, { id }] of this.#cameras) if (wanted.get(camera) !== id) this.#drop(camera);
    for (const [camera, id] of wanted) if (!this.#cameras.has(camera)) this.#hear(camera, id);
    this.#show();
  }

  masksChanged(ids: ReadonlySet<string>): void {
    for (const id of ids) this.#maskChanges.set(id, (this.#maskChanges.get(id) ?? 0) + 1);
  }

  trouble(): string | undefined {
    return this.#outbox.trouble;
  }

  status(): object {
    return { url: this.shown, waiting: this.#outbox.waiting, ...this.#outbox.counts };
  }

  close(): Promise<void> {
    for (const camera of this.#cameras.keys()) this.#drop(camera);
    return this.#outbox.close();
  }

  #hear(camera: string, id: string): void {
    const visits = new Visits(this.context, id, (found) => this.#counts(found), {
      started: (finding, results) => this.#outbox.add(this.#describe(camera, id, finding, results)),
      changed: () => this.#show(),
    });
    this.#cameras.set(camera, { id, visits });
  }

  #drop(camera: string): void {
    this.#cameras.get(camera)?.visits.close();
    this.#cameras.delete(camera);
  }

  #show(): void {
    this.transport.show?.(new Map([...this.#cameras].map(([camera, { visits }]) => [camera, visits])));
  }

  /** `results` is read before the first wait, as it is released then. */
  async #describe(camera: string, id: string, finding: Finding, results: Frame): Promise<Notification> {
    const stream = this.context.streamOf(id);
    const picture = pictureBehind(stream, results, PICTURE_WIDTH);
    const masks = this.#maskChanges.get(id);
    const eventId = idOf(id, results, finding);
    const time = new Date(Number(results.wallClock / 1_000_000n)).toISOString();
    const { name: label, score, zone, track } = finding;
    const { xmin, ymin, xmax, ymax } = moveFinding(finding, pointMap(results.description.view)) ?? finding;
    // A recorder may get the same results after this node does.
    await nextTurn();
    const file = Promise.resolve(clipOf(stream)).catch(() => undefined);
    const clip = await withDeadline(file, CLIP_WAIT_MS, () => undefined);
    const box = { xmin, ymin, xmax, ymax };
    const jpeg = await picture;
    return {
      details: { id: eventId, camera, time, label, score, zone, track, box, clip },
      picture: () => (this.#maskChanges.get(id) === masks ? jpeg : undefined),
    };
  }
}

export async function openNotify(target: Target, heard: Heard, context: NodeContext): Promise<NotifyNode> {
  const transport = target.kind === 'mqtt' ? new (await import('./mqtt.js')).MqttTransport(target) : webhook(target);
  const node = new NotifyNode(transport, target.shown, context);
  node.follow(heard);
  return node;
}
