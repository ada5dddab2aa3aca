// The keys that detect, tags and rings nodes have in common, and the nodes that some of them stand for.
import { invalid } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { checkPlace } from '../../sources/log-options.js';
import { isFileSource, schemeOf } from '../../sources/registry.js';
import type { Expansion } from '../toolkit/descriptor.js';
import * as field from '../toolkit/fields.js';
import { key, scalar, type Settings } from '../toolkit/keys.js';

const HOST_TIMEOUT_MS = 5000;
const place = scalar<string, string | number>(checkPlace, field.TEXT_OR_NUMBER);

/** Where a detector's frames come from, and how many. `device` and `print` stand for nodes of their own. */
export const READER_KEYS = {
  input: key(field.nodeName, 'The node that feeds this one.'),
  device: key(field.device, 'In place of input: a source of its own, such as "socket:PATH" for another host.'),
  name: key(field.text, "With device: this consumer's name in the host's status. The default is the node's type."),
  timeout: key(
    field.timeLimit,
    'With device: fails after waiting this long for the host or a frame. The default is 5 s for the host only.',
  ),
  from: key(place, 'With a log as device: where to start, such as "90s" or "14:30".'),
  to: key(place, 'With a log as device: where to end. "+10s" counts from the start.'),
  frames: key(field.integer(0), 'Ends after this many frames. 0 is never.'),
  print: key(field.boolean, 'Writes each document to standard output, as a line.'),
};

/** Makes `device` into a source node before the detector, and `print` into a print node after it. */
export async function expandReader(id: string, type: string, given: Settings<typeof READER_KEYS>): Promise<Expansion> {
  const { device, name, timeout, from, to, print, ...own } = given;
  if ((own.input === undefined) === (device === undefined))
    throw invalid('Give either "input", the node that feeds it, or "device", such as "socket:/run/camera.sock".');
  const [stray] = Object.entries({ name, timeout, from, to }).find(([, value]) => value !== undefined) ?? [];
  if (device === undefined && stray) throw invalid(`${quote(stray)} is for a node with a "device". Leave it out.`);
  const added: Expansion['added'] = print ? { [`${id}-print`]: { type: 'print', settings: { input: id } } } : {};
  if (device === undefined) return { settings: own, added };
  // A detector with a source of its own works even if no other node takes its results.
  if (!print) added[`${id}-meter`] = { type: 'meter', settings: { input: id } };
  const waiting = { timeout: timeout ?? HOST_TIMEOUT_MS };
  const host = { name: name ?? type, mode: 'auto', hold: 4, stallTimeout: timeout };
  const remote = { ...waiting, ...(device.startsWith('socket:') ? host : { lostTimeout: timeout }) };
  const how = schemeOf(device)?.remote ? remote : (await isFileSource(device)) ? { paced: false } : {};
  added[`${id}-source`] = { type: 'source', settings: { device, from, to, ...how } };
  return { settings: { ...own, input: `${id}-source` }, added };
}
