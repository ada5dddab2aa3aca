// The topics of a camera, and the retained messages by which Home Assistant's MQTT discovery finds them.
import { createHash } from 'node:crypto';
import type { CameraState } from './outbox.js';

/** The one type of the event entity. The label is an attribute, as no list of labels is known beforehand. */
export const EVENT_TYPE = 'detection';

/** A name in the characters that a discovery topic allows. A name that had to be changed gets a hash, to stay unique. */
function slugOf(name: string): string {
  const plain = name
    .normalize('NFD')
    .replace(/\p{M}/gu, '')
    .replace(/[^\w-]+/g, '_');
  return plain === name ? name : `${plain}-${createHash('sha256').update(name).digest('hex').slice(0, 6)}`;
}

export const statusTopic = (prefix: string): string => `${prefix}/status`;

export function topicOf(prefix: string, camera: string, part: 'event' | 'picture' | 'occupancy' | 'status'): string {
  return `${prefix}/${slugOf(camera)}/${part}`;
}

/** All that the broker is to retain about a camera, by topic. */
export function retainedFor(prefix: string, camera: string, { occupied, available }: CameraState): [string, string][] {
  const id = `${slugOf(prefix)}_${slugOf(camera)}`;
  const status = topicOf(prefix, camera, 'status');
  const occupancy = topicOf(prefix, camera, 'occupancy');
  const entity = (component: string, name: string, keys: object): [string, string] => [
    `homeassistant/${component}/${id}/${name.toLowerCase()}/config`,
    JSON.stringify({
      name,
      unique_id: `${id}_${name.toLowerCase()}`,
      ...keys,
      availability: [{ topic: statusTopic(prefix) }, { topic: status }],
      availability_mode: 'all',
      device: { identifiers: [id], name: camera, manufacturer: 'Framewire' },
      origin: { name: 'Framewire' },
    }),
  ];
  return [
    entity('event', 'Event', { state_topic: topicOf(prefix, camera, 'event'), event_types: [EVENT_TYPE] }),
    entity('image', 'Picture', { image_topic: topicOf(prefix, camera, 'picture'), content_type: 'image/jpeg' }),
    entity('binary_sensor', 'Occupancy', { state_topic: occupancy, device_class: 'occupancy' }),
    [status, available ? 'online' : 'offline'],
    [occupancy, occupied ? 'ON' : 'OFF'],
  ];
}
