// The two UDP ports of RTP and RTCP: an even one, and the next.
import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { isIPv6 } from 'node:net';

const ATTEMPTS = 50;
/** Room for a keyframe's burst, as far as the kernel's limit allows. */
const BUFFER_BYTES = 4 * 2 ** 20;

function newSocket(address: string, reuseAddr: boolean): Socket {
  const type = isIPv6(address) ? 'udp6' : 'udp4';
  // Every address is a number already, and Node would put each send off to look it up.
  const lookup = (host: string, _: unknown, done: (error: null, found: string, family: number) => void): void =>
    done(null, host, 0);
  return createSocket({ type, lookup, reuseAddr, recvBufferSize: BUFFER_BYTES, sendBufferSize: BUFFER_BYTES });
}

/** Makes another socket that sends from the same port as `shared`, which `share` must have made. */
export function bindBeside(shared: Socket): Socket {
  const { address, port } = shared.address();
  return newSocket(address, true)
    .on('error', () => undefined)
    .bind(port, address);
}

/** Replaces a socket by one whose port `bindBeside` can use too. */
export async function share(socket: Socket): Promise<Socket> {
  const { address, port } = socket.address();
  await once(socket.close(), 'close');
  return bind(address, port, true);
}

async function bind(address: string, port: number, reuseAddr = false): Promise<Socket> {
  const socket = newSocket(address, reuseAddr);
  try {
    // With no lookup to wait for, `bind` emits before it returns.
    const listening = once(socket, 'listening');
    socket.bind(port, address);
    await listening;
    return socket.on('error', () => undefined);
  } catch (error) {
    socket.close();
    throw error;
  }
}

/** Port 0 takes any free pair. */
export async function bindPair(address: string, port = 0): Promise<[rtp: Socket, rtcp: Socket]> {
  for (let attempt = 1; ; attempt++) {
    const first = await bind(address, port);
    const taken = first.address().port;
    try {
      const second = await bind(address, taken ^ 1);
      return taken % 2 === 0 ? [first, second] : [second, first];
    } catch (error) {
      first.close();
      if (port !== 0 || attempt === ATTEMPTS) throw error;
    }
  }
}
