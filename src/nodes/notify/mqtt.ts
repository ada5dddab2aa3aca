// Publishes events to an MQTT broker, and keeps the broker's retained messages up to date.
import { randomBytes } from 'node:crypto';
import type { MqttClient } from 'mqtt';
import { assertDefined } from '../../base/errors.js';
import { unlessAborted, withDeadline } from '../../base/waiters.js';
import { EVENT_TYPE, retainedFor, statusTopic, topicOf } from './home-assistant.js';
import type { CameraState, Notification, Transport } from './outbox.js';
import { dial, loadMqtt, type Target } from './target.js';

const KEEPALIVE_SECONDS = 30;
const GOODBYE_MS = 1000;
const RETAINED = { qos: 1, retain: true } as const;

interface Connection {
  readonly client: MqttClient;
  /** Aborts, with the cause, when the connection ends. */
  readonly ended: AbortSignal;
  /** What has been sent to be retained, by topic. */
  readonly retained: Map<string, string>;
}

export class MqttTransport implements Transport {
  #connection: Connection | undefined;
  /** By topic. An empty text clears what the broker has of a camera that was removed. */
  readonly #wanted = new Map<string, string>();

  constructor(private readonly target: Target) {}

  async connect(signal: AbortSignal, broken: () => void): Promise<void> {
    const old = this.#connection;
    if (old && !old.ended.aborted) return;
    this.#connection = undefined;
    // The end of a connection counts as a failure, so that a broker which drops each one is not called without a pause.
    old?.ended.throwIfAborted();

    const { user: username, password, prefix } = this.target;
    const { MqttClient } = await loadMqtt();
    const socket = await dial(this.target, signal);
    const client = new MqttClient(() => socket, {
      clientId: `framewire${randomBytes(7).toString('hex')}`,
      username,
      password,
      keepalive: KEEPALIVE_SECONDS,
      // The outbox reconnects and sends again.
      reconnectPeriod: 0,
      // The library's table of all 16-bit numbers would take megabytes.
      writeCache: false,
      will: { topic: statusTopic(prefix), payload: Buffer.from('offline'), ...RETAINED },
    });
    const ending = new AbortController();
    ending.signal.addEventListener('abort', () => {
      client.end(true);
      socket.destroy();
      broken();
    });
    client.on('error', (error) => ending.abort(error));
    client.on('close', () => ending.abort(new Error('the broker closed the connection')));
    const accepted = new Promise((resolve) => client.once('connect', resolve));
    await unlessAborted(unlessAborted(accepted, ending.signal), signal).catch((error: unknown) => {
      ending.abort(error);
      throw error;
    });
    this.#connection = { client, ended: ending.signal, retained: new Map() };
    this.#update();
  }

  async send(notification: Notification, signal: AbortSignal): Promise<void> {
    const { details } = notification;
    const picture = notification.picture();
    const { client, ended } = assertDefined(this.#connection);
    const { prefix } = this.target;
    const pictureTopic = topicOf(prefix, details.camera, 'picture');
    const event = JSON.stringify({ event_type: EVENT_TYPE, ...details, picture: picture && pictureTopic });
    const publish = async (): Promise<void> => {
      // The picture goes first, so that whatever the event sets off finds it there.
      if (picture) await client.publishAsync(pictureTopic, picture, { qos: 1 });
      await client.publishAsync(topicOf(prefix, details.camera, 'event'), event, { qos: 1 });
    };
    await unlessAborted(unlessAborted(publish(), ended), signal).catch((error: unknown) => {
      client.stream.destroy();
      throw error;
    });
  }

  show(cameras: ReadonlyMap<string, CameraState>): void {
    const { prefix } = this.target;
    for (const topic of this.#wanted.keys()) this.#wanted.set(topic, '');
    for (const [camera, state] of cameras) {
      for (const [topic, text] of retainedFor(prefix, camera, state)) this.#wanted.set(topic, text);
    }
    this.#wanted.set(statusTopic(prefix), 'online');
    this.#update();
  }

  async close(): Promise<void> {
    const { client, ended } = this.#connection ?? {};
    if (!client || ended?.aborted) return;
    const goodbye = client
      .publishAsync(statusTopic(this.target.prefix), 'offline', RETAINED)
      .then(() => client.endAsync());
    await withDeadline(goodbye, GOODBYE_MS, () => undefined).catch(() => undefined);
    client.stream.destroy();
  }

  #update(): void {
    if (!this.#connection || this.#connection.ended.aborted) return;
    const { client, retained } = this.#connection;
    for (const [topic, text] of this.#wanted) {
      if (retained.get(topic) === text) continue;
      retained.set(topic, text);
      // A failure ends the connection, and the next connection sends everything again.
      client.publish(topic, text, RETAINED, () => undefined);
    }
  }
}
