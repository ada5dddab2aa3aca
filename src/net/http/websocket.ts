// Sends the response to a GET down a WebSocket, head and all, for the page's long-lived streams.
// A browser allows six plain connections to a server across all its windows, and WebSockets do not count.
import { type IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { Writable } from 'node:stream';
import { type WebSocket, WebSocketServer } from 'ws';

const PROTOCOL = 'framewire-response';
/** The page sends nothing, so this only has to fit a control frame. */
const MAX_INCOMING_BYTES = 125;

const handshakes = new WebSocketServer({
  noServer: true,
  clientTracking: false,
  maxPayload: MAX_INCOMING_BYTES,
  autoPong: false,
});

export function wantsWebSocket({ method, headers }: IncomingMessage): boolean {
  return (
    method === 'GET' && headers.upgrade?.toLowerCase() === 'websocket' && headers['sec-websocket-protocol'] === PROTOCOL
  );
}

/** Completes the handshake, and gives the response to use from now on. Undefined if the handshake was refused. */
export function overWebSocket(request: IncomingMessage): ServerResponse | undefined {
  let response: ServerResponse | undefined;
  handshakes.handleUpgrade(request, request.socket, Buffer.alloc(0), (webSocket) => {
    response = responseOver(webSocket, request);
  });
  return response;
}

/** A message from the client ends the response. */
function responseOver(webSocket: WebSocket, request: IncomingMessage): ServerResponse {
  const { socket } = request;
  const messages = new Writable({
    writev: (chunks, done) => webSocket.send(Buffer.concat(chunks.map(({ chunk }) => chunk as Buffer)), done),
    final(done) {
      webSocket.close();
      socket.end(() => done());
    },
    destroy(_error, done) {
      webSocket.terminate();
      done();
    },
  });
  for (const event of ['message', 'error', 'close']) webSocket.on(event, () => messages.destroy());
  const response = new ServerResponse(request);
  response.useChunkedEncodingByDefault = response.shouldKeepAlive = false;
  // eslint-disable-next-line @typescript-eslint/no-unsafe-class-instance-assignment -- Node takes any Duplex here.
  response.assignSocket(Object.assign(messages, { setTimeout: (time: number) => socket.setTimeout(time) }) as Socket);
  return response.once('finish', () => messages.end());
}
