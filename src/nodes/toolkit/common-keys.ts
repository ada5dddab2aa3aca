// Keys that several node types have.
import { invalid } from '../../base/errors.js';
import { parseBytes, parseFileMode, parseInteger } from '../../base/values.js';
import { type AccessOptions, resolveAccess } from '../../ipc/access.js';
import { parseAddress } from '../../ipc/address.js';
import { checkStrideAlignment } from '../../media/description.js';
import { checkMemoryOption } from '../../memory/allocators.js';
import { checkBudget } from '../../memory/pool.js';
import * as field from './fields.js';
import { key, required, scalar, type Settings, several } from './keys.js';

export const input = required(field.nodeName, 'The node that feeds this one.');
export const when = key(field.nodeName, 'A motion node. It looks only while that finds something.');

/** A certificate's fingerprint. */
export const sha256 = scalar((given) => {
  const digits = given.trim().replaceAll(':', '').toLowerCase();
  if (/^[\da-f]{64}$/.test(digits)) return digits;
  throw invalid('Expected the 64 hexadecimal digits of a SHA-256.');
}, field.TEXT);

const memoryKind = scalar(
  (given) => checkMemoryOption(given.trim().replace(/^\w+/, (kind) => kind.toLowerCase())),
  field.TEXT,
);
const budget = scalar(
  (given) => {
    const bytes = parseBytes(given);
    checkBudget(bytes);
    return bytes;
  },
  field.bytes.schema,
  (bytes) => field.bytes.show(bytes),
);
const alignment = scalar((given) => checkStrideAlignment(parseInteger(given, 1, 4096)), { type: 'integer' });

export const memory = {
  memory: key(memoryKind, 'Where frames live: auto, expbuf, heap, heap:NAME, ion, ion:NAME, udmabuf or memfd.'),
  budget: key(budget, 'The most memory for frames, such as "256M".'),
  strideAlignment: key(alignment, 'Pads rows to a multiple of this many bytes.'),
};

export const device = key(field.file, 'The V4L2 node to use, where there are several.');

const ids = several(field.integer(0, 2 ** 32 - 2), 256);
const fileMode = scalar<number, string | number>(parseFileMode, field.TEXT_OR_NUMBER, (mode) =>
  mode.toString(8).padStart(3, '0'),
);

export const access = {
  mode: key(fileMode, 'The permissions of the socket, such as "660".'),
  group: key(field.nameOrNumber, 'The group of the socket.'),
  allowUids: key(ids, "Admits only these users, allowGids and the daemon's own."),
  allowGids: key(ids, "Admits only these groups, allowUids and the daemon's user."),
};

export function accessOf({ mode, group, allowUids, allowGids }: Settings<typeof access>): AccessOptions {
  return { fileMode: mode, group, allowUids, allowGids };
}

/** The access settings, checked against the kind of socket that they are for. */
export function checkedAccess(path: string | undefined, settings: Settings<typeof access>): AccessOptions {
  resolveAccess(accessOf(settings), parseAddress(path));
  return accessOf(settings);
}

/** For a marker detector. */
export const calibration = key(field.file, "The camera's intrinsics. The default is those that come with the stream.");
