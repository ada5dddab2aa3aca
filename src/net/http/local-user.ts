// Which user is at the other end of a loopback connection. TCP has no SO_PEERCRED, but the kernel lists its sockets.
import { readFile } from 'node:fs/promises';
import { isIPv4, type Socket } from 'node:net';
import { endianness } from 'node:os';

const TABLES = ['/proc/net/tcp', '/proc/net/tcp6'];
const ESTABLISHED = '01';
const V4_IN_V6 = Buffer.from('00000000000000000000ffff', 'hex');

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

/** Undefined if that cannot be told. A socket that is closing is listed as root's, so only an open one counts. */
export async function localUserOf(socket: Socket): Promise<number | undefined> {
  const ours = spellings(socket.localAddress, socket.localPort);
  const pairs = spellings(socket.remoteAddress, socket.remotePort).map((theirs, at) => `${theirs} ${ours[at]}`);
  // A table that changes while it is read may lack a row, so each is tried twice.
  for (const path of pairs.length > 0 ? [...TABLES, ...TABLES] : []) {
    const table = await readFile(path, 'latin1').catch(() => '');
    for (const pair of pairs) {
      const at = table.indexOf(`: ${pair} ${ESTABLISHED} `);
      if (at >= 0) return Number(table.slice(at, table.indexOf('\n', at)).split(/ +/)[7]);
    }
  }
  return undefined;
}
