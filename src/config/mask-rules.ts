// Refuses any way around a mask: another reader of its input, or another source of the same pictures.
import { realpathSync } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import { redact } from '../base/secrets.js';
import { quote } from '../base/text.js';
import { object, type Problem } from '../nodes/toolkit/keys.js';
import type { Places } from '../nodes/toolkit/places.js';
import { references, type ValidNode } from './valid-node.js';

type Nodes = ReadonlyMap<string, ValidNode>;

const USUAL_PORTS: Partial<Record<string, string>> = { 'rtsp:': '554', 'rtsps:': '322' };

/** One spelling for the devices that give the same pictures. Undefined for the test pattern, which is nobody's camera. */
function addressOf(device: string | undefined): string | undefined {
  if (device === undefined || /^test(:|$)/.test(device)) return undefined;
  const hidden = redact(device, true);
  const url = hidden.includes('://') && URL.canParse(hidden) ? new URL(hidden) : undefined;
  if (url) {
    const query = [...url.searchParams].filter(([name]) => !/^(user(name)?|usr)$/i.test(name)).sort();
    const port = url.port === USUAL_PORTS[url.protocol] ? '' : url.port;
    return JSON.stringify([url.hostname.toLowerCase(), port, url.pathname.split('/').filter(Boolean), query]);
  }
  try {
    return realpathSync(device);
  } catch {
    return device;
  }
}

/** By the id of its input: the mask node. The one that a source's `masks` stand for goes before any other. */
function masksByInput(nodes: Nodes): Map<unknown, string> {
  const maskOf = new Map<unknown, string>();
  for (const [id, { type, settings }] of nodes) {
    const { input } = settings;
    if (type === 'mask' && (!maskOf.has(input) || input === `${id}-unmasked`)) maskOf.set(input, id);
  }
  return maskOf;
}

export function checkMasks(nodes: Nodes, places: Places, problems: Problem[]): void {
  const maskOf = masksByInput(nodes);
  for (const [id, node] of nodes) {
    for (const { key, id: input } of references(node)) {
      if ((maskOf.get(input) ?? id) === id) continue;
      const message = `${quote(input)} has the picture before its masks, which nothing may see. Name ${quote(maskOf.get(input))}.`;
      problems.push({ path: ['nodes', id, ...key], message });
    }
  }

  const sources = [...nodes]
    .filter(([, { type }]) => type === 'source')
    .map(([id, { descriptor, settings }]) => {
      const { camera = id, device } = object(descriptor.keys).locate(settings, places) as {
        camera?: string;
        device?: string;
      };
      const mask = maskOf.get(id);
      const masks = mask === undefined ? undefined : Object.values(nodes.get(mask)?.settings['masks'] ?? {});
      return { id, camera, address: addressOf(device), mask, masks };
    });
  for (const [index, { id, camera, address, masks }] of sources.entries()) {
    const twin = sources.find((other, at) => {
      const isSameStream = address !== undefined && other.address === address;
      if (!other.masks) return false;
      if (!masks) return isSameStream || other.camera === camera;
      return isSameStream && at < index && !isDeepStrictEqual(other.masks, masks);
    });
    if (!twin) continue;
    const message = `This is the same camera as ${quote(twin.mask)}, without its masks. Read that node instead, or give this one the same masks.`;
    problems.push({ path: ['nodes', id], message });
  }
}
