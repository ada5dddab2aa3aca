// Who may connect to a host.
import { checkInteger, checkList } from '../base/check.js';
import { invalid } from '../base/errors.js';
import { quote } from '../base/text.js';
import { type PeerCredentials, native } from '../native/addon.js';
import { type Address, ownUid } from './address.js';

const MAX_ID = 2 ** 32 - 2;
const MAX_LIST = 256;

/** Who may connect. The host's own user always may. */
export interface AccessOptions {
  /** The socket file's permissions. The default is `0o660`. */
  fileMode?: number;
  /** The socket file's group, by name or number. */
  group?: string | number;
  /** If either list is given, a peer must also be one of these users or in one of these groups. */
  allowUids?: readonly number[];
  allowGids?: readonly number[];
}

export interface SocketAccess {
  readonly fileMode: number;
  readonly gid: number | undefined;
  admits(peer: PeerCredentials): boolean;
}

function resolveGroup(group: string | number): number {
  if (typeof group !== 'string') return checkInteger('A group id', group, 0, MAX_ID);
  const gid = native().groupId(group) ?? (/^\d{1,9}$/.test(group) ? Number(group) : undefined);
  if (gid === undefined) throw invalid(`There is no group ${quote(group)}. "getent group" lists the groups.`);
  return gid;
}

export function resolveAccess(options: AccessOptions, address: Address): SocketAccess {
  const { fileMode, group, allowUids, allowGids } = options;
  if (address.abstract && (fileMode !== undefined || group !== undefined)) {
    throw invalid('An abstract socket has no file mode or group. Use a path, or list the uids and gids to allow.');
  }
  const ids = (name: string, list: readonly number[] = []): number[] =>
    checkList(name, list, 0, MAX_LIST).map((id) => checkInteger(`Each of ${name}`, id, 0, MAX_ID));
  const uids = [ownUid(), ...ids('allowUids', allowUids)];
  const gids = ids('allowGids', allowGids);
  // The kernel has applied a path's file mode by the time that we see the peer.
  const open = !address.abstract && !allowUids && !allowGids;
  return {
    fileMode: checkInteger('fileMode', fileMode ?? 0o660, 0, 0o777),
    gid: group === undefined ? undefined : resolveGroup(group),
    admits: (peer) => open || uids.includes(peer.uid) || [peer.gid, ...peer.groups].some((gid) => gids.includes(gid)),
  };
}
