// The kinds of value that say where ZeroMQ publishes, and to whom.
import { decodeKey } from '../../net/zmq/keys.js';
import { MAX_ENDPOINTS } from '../../net/zmq/options.js';
import * as field from '../toolkit/fields.js';
import { several } from '../toolkit/keys.js';
import type { Places } from '../toolkit/places.js';

const locate = (endpoint: string, places: Places): string =>
  endpoint.replace(/(?<=^ipc:\/\/).+/, (path) => places.socket(path));

export const keyOrFile = field.path((given, places) => (decodeKey(given) ? given : places.file(given)));
export const allowedKeys = several(keyOrFile, 256);
export const bindEndpoints = several({ ...field.nameOrNumber, locate }, MAX_ENDPOINTS);
export const connectEndpoints = several(field.path(locate), MAX_ENDPOINTS);
