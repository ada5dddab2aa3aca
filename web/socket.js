// Fetches over a WebSocket, which does not count among the six connections that a browser allows to one server.

const latin1 = new TextDecoder('latin1');

/**
 * The server sends a plain HTTP response down the socket. Undefined if none could be opened, as behind some proxies.
 * @param {URL} url
 * @param {AbortSignal} signal
 * @returns {Promise<Response | undefined>}
 */
export function fetchOverSocket(url, signal) {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const socket = new WebSocket(url.href.replace(/^http/, 'ws'), 'framewire-response');
    socket.binaryType = 'arraybuffer';
    /** @type {ReadableStreamDefaultController<Uint8Array> | undefined} */
    let body;
    const abort = () => {
      socket.onmessage = socket.onclose = null;
      socket.close();
      body?.error(signal.reason);
      reject(signal.reason);
    };
    signal.addEventListener('abort', abort);
    socket.onclose = () => {
      signal.removeEventListener('abort', abort);
      body?.close();
      resolve(undefined);
    };
    socket.onmessage = ({ data }) => {
      const bytes = new Uint8Array(data);
      if (body) return body.enqueue(bytes);
      // The head comes whole, at the start of the first message.
      const [head = ''] = latin1.decode(bytes.subarray(0, 4096)).split('\r\n\r\n');
      const [first = '', ...lines] = head.split('\r\n');
      const headers = new Headers();
      for (const line of lines) headers.append(line.slice(0, line.indexOf(':')), line.slice(line.indexOf(':') + 1));
      const stream = new ReadableStream({
        start: (controller) => (body = controller).enqueue(bytes.subarray(head.length + 4)),
      });
      resolve(new Response(stream, { status: Number(first.split(' ')[1]), headers }));
    };
  });
}
