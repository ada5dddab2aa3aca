// Who is at the other end of a loopback connection, and whether the socket would let that user in. TCP has no
// SO_PEERCRED, but the kernel lists its sockets.
import { readdir, readFile, readlink } from 'node:fs/promises';
import { isIPv4 } from 'node:net';
import { endianness } from 'node:os';
import { extras, type TcpEnds } from '../native/extras.js';

const TABLES = ['/proc/net/tcp', '/proc/net/tcp6'];
const V4_IN_V6 = Buffer.from('00000000000000000000ffff', 'hex');

/** `owner` is the host's own user or root, `member` is in the host's group, and `stranger` is anyone else. */
export type Standing = 'owner' | 'member' | 'stranger';

/** How to let a stranger in, as the end of a sentence that says who may watch. */
export function onlyOwnUsers(otherwise: string): string {
  return `Only the user who runs Framewire, and its group (gid ${process.getegid?.()}), may watch from this machine. Join that group, or ${otherwise}`;
}

/** The ways in which the kernel's tables may write one end: a socket of either family can reach an IPv4 address. */
function spellings(address = '', port = 0): string[] {
  const bare = address.replace(/^::ffff:/, '');
  const v4 = isIPv4(bare) ? Buffer.from(bare.split('.').map(Number)) : undefined;
  const v6 = bare === '::1' ? [Buffer.from('1'.padStart(32, '0'), 'hex')] : [];
  return (v4 ? [v4, Buffer.concat([V4_IN_V6, v4])] : v6).map((bytes) => {
    const words = endianness() === 'LE' ? bytes.swap32() : bytes;
    return `${words.toString('hex')}:${port.toString(16).padStart(4, '0')}`.toUpperCase();
  });
}

/** The user and the inode of the peer's socket. Undefined if that cannot be told. */
async function peerSocketOf(ends: TcpEnds): Promise<{ uid: number; inode: string } | undefined> {
  const ours = spellings(ends.localAddress, ends.localPort);
  const pairs = spellings(ends.remoteAddress, ends.remotePort).map((theirs, at) => `${theirs} ${ours[at]}`);
  // A table that changes while it is read may lack a row, so each is tried twice.
  for (const path of pairs.length > 0 ? [...TABLES, ...TABLES] : []) {
    const table = await readFile(path, 'latin1').catch(() => '');
    for (const at of pairs.map((pair) => table.indexOf(`: ${pair} `)).filter((index) => index >= 0)) {
      const [uid, , inode = '0'] = table.slice(at, table.indexOf('\n', at)).split(/ +/).slice(7);
      // A socket that its process has closed has no inode, and is listed as root's.
      if (inode !== '0') return { uid: Number(uid), inode };
    }
  }
  return undefined;
}

async function hasGroup(pid: string, uid: number, gid: number): Promise<boolean> {
  const status = await readFile(`/proc/${pid}/status`, 'latin1').catch(() => '');
  const numbers = (name: string): number[] =>
    new RegExp(`^${name}:(.*)`, 'm').exec(status)?.[1]?.match(/\d+/g)?.map(Number) ?? [];
  // The real group, since a program that is set-group-id lends its user nothing.
  return numbers('Uid')[1] === uid && [numbers('Gid')[0], ...numbers('Groups')].includes(gid);
}

/** Only root can see another user's descriptors. Without root, any process of that user is taken to hold the socket. */
async function mayHold(pid: string, inode: string): Promise<boolean> {
  const descriptors = await readdir(`/proc/${pid}/fd`).catch(() => undefined);
  for (const fd of descriptors ?? []) {
    if ((await readlink(`/proc/${pid}/fd/${fd}`).catch(() => '')) === `socket:[${inode}]`) return true;
  }
  return descriptors === undefined;
}

/** `inGroup` looks at the user's processes, to which a service or a container may have given the group. */
async function standingOf(uid: number, inGroup: (gid: number) => Promise<boolean>): Promise<Standing> {
  if (uid === 0 || uid === process.geteuid?.()) return 'owner';
  const gid = process.getegid?.() ?? -1;
  return (await extras().groupsOf(uid)).includes(gid) || (await inGroup(gid)) ? 'member' : 'stranger';
}

/** Whoever cannot be told is a stranger. It never rejects. */
export async function standingOfPeer(ends: TcpEnds): Promise<Standing> {
  const peer = await peerSocketOf(ends);
  if (!peer) return 'stranger';
  return standingOf(peer.uid, async (gid) => {
    for (const pid of (await readdir('/proc')).filter((name) => /^\d+$/.test(name)))
      if ((await hasGroup(pid, peer.uid, gid)) && (await mayHold(pid, peer.inode))) return true;
    return false;
  }).catch(() => 'stranger');
}

/** For the peer of a Unix socket. */
export function standingOfProcess(uid: number, ownGid: number, pid: number): Promise<Standing> {
  return standingOf(uid, async (gid) => gid === ownGid || hasGroup(String(pid), uid, gid)).catch(() => 'stranger');
}
