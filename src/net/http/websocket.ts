// Sends the response to a GET down a WebSocket, head and all, for the page's long-lived streams.
// A browser allows six plain connections to a server across all its windows, and WebSockets do not count.
import { createHash } from 'node:crypto';
import { type IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { Writable } from 'node:stream';

/** RFC 6455, section 1.3. */
const GUID = '258EAFA5-E914-47DA-95CA-C5AB0DC85B11';
const PROTOCOL = 'framewire-response';
const CLOSE_FRAME = Buffer.of(0x88, 0);

export function wantsWebSocket({ method, headers }: IncomingMessage): boolean {
  return (
    method === 'GET' && headers.upgrade?.toLowerCase() === 'websocket' && headers['sec-websocket-protocol'] === PROTOCOL
  );
}

/** Of one whole binary message. */
function frameHeader(length: number): Buffer {
  if (length < 126) return Buffer.of(0x82, length);
  if (length < 65_536) return Buffer.of(0x82, 126, length >> 8, length & 255);
  const header = Buffer.of(0x82, 127, 0, 0, 0, 0, 0, 0, 0, 0);
  header.writeUInt32BE(length, 6);
  return header;
}

/** Completes the handshake, and gives the response to use from now on. Anything that the client sends ends it. */
export function overWebSocket(request: IncomingMessage, plain: ServerResponse): ServerResponse {
  const { socket } = request;
  const accept = createHash('sha1').update(`${request.headers['sec-websocket-key']}${GUID}`).digest('base64');
  plain
    .writeHead(101, {
      Upgrade: 'websocket',
      Connection: 'Upgrade',
      'Sec-WebSocket-Accept': accept,
      'Sec-WebSocket-Protocol': PROTOCOL,
    })
    .flushHeaders();
  const messages = new Writable({
    writev(chunks, done) {
      const parts = chunks.map(({ chunk }) => chunk as Buffer);
      socket.cork();
      socket.write(frameHeader(parts.reduce((total, { length }) => total + length, 0)));
      parts.forEach((part, index) => socket.write(part, index === parts.length - 1 ? done : undefined));
      socket.uncork();
    },
    final: (done) => void socket.end(CLOSE_FRAME, () => done()),
    destroy: (_error, done) => (socket.destroy(), done()),
  });
  // The HTTP parser passes over what follows a request to upgrade, so a close frame is seen only here.
  socket.once('data', () => messages.destroy()).once('close', () => messages.destroy());
  const response = new ServerResponse(request);
  response.useChunkedEncodingByDefault = response.shouldKeepAlive = false;
  // eslint-disable-next-line @typescript-eslint/no-unsafe-class-instance-assignment -- Node takes any Duplex here.
  response.assignSocket(Object.assign(messages, { setTimeout: (time: number) => socket.setTimeout(time) }) as Socket);
  return response.once('finish', () => messages.end());
}
