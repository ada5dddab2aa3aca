// One connection to a camera that sends Motion JPEG over HTTP, from the request until it breaks.
import { once } from 'node:events';
import { type IncomingMessage, request } from 'node:http';
import type { Socket } from 'node:net';
import { asError, codeOf, FramewireError } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { TIMEOUT_MS } from '../rtsp/limits.js';
import { connectTo, established } from '../tls.js';
import type { JpegEvents } from './jpeg-splitter.js';
import { MjpegParts } from './mjpeg-parts.js';
import { type Answer, Authenticator, type CameraTarget, Redirect, refusalOf } from './requests.js';

const STREAM_TYPES = /^(multipart\/|application\/octet-stream|video\/x-m(otion-)?jpe?g|image\/jpeg|$)/i;

function checkType({ headers }: IncomingMessage): void {
  const type = headers['content-type'] ?? '';
  const single = /^image\//i.test(type) && headers['content-length'] !== undefined;
  if (STREAM_TYPES.test(type) && !single) return;
  throw new FramewireError(
    'FORMAT_UNSUPPORTED',
    `It sends ${single ? 'a single picture' : quote(type)}, and not Motion JPEG. Give the address of its MJPEG stream, or its rtsp:// address.`,
  );
}

export class MjpegClient {
  readonly #target: CameraTarget;
  readonly #authenticator: Authenticator;
  readonly #ended = new AbortController();
  #socket: Socket | undefined;

  constructor(target: CameraTarget) {
    this.#target = target;
    this.#authenticator = new Authenticator(target);
  }

  /** Never resolves: it rejects with the reason for the connection's end. */
  async play(onStream: () => JpegEvents): Promise<never> {
    const { signal } = this.#ended;
    try {
      const { status, response } = await this.#authenticator.ask(() => this.#get());
      if (status !== 200) throw this.#refusalOf(status, response);
      checkType(response);
      const parts = new MjpegParts(onStream());
      const { silence } = this.#target;
      this.#socket?.setTimeout(silence, () => this.close(new Error(`Nothing came for ${silence / 1000} s.`)));
      await once(
        response.on('data', (chunk: Buffer) => parts.add(chunk)),
        'end',
        { signal },
      );
      throw new Error('It ended the stream.');
    } catch (error) {
      const notHttp = codeOf(error)?.startsWith('HPE_');
      this.close(notHttp ? new Error('Its answer is not HTTP. Check the port, or try rtsp://.') : asError(error));
      throw asError(signal.reason);
    }
  }

  close(reason = new Error('It was closed.')): void {
    this.#ended.abort(reason);
    this.#socket?.destroy();
  }

  #refusalOf(status: number, { statusMessage = '', headers }: IncomingMessage): Error {
    const error = refusalOf('GET', status, statusMessage, headers.location);
    if (error instanceof Redirect) error.mayBeLogin = this.#authenticator.hasAnswered;
    return error;
  }

  /** Each request has a connection of its own, as many cameras close theirs after a challenge. */
  async #get(): Promise<Answer & { response: IncomingMessage }> {
    const { url, fingerprint } = this.#target;
    const { signal } = this.#ended;
    signal.throwIfAborted();
    this.#socket?.destroy();
    const socket = (this.#socket = connectTo(url));
    const timer = setTimeout(() => this.close(new Error(`It gave no answer in ${TIMEOUT_MS / 1000} s.`)), TIMEOUT_MS);
    try {
      await established(socket, fingerprint, signal);
      const path = url.pathname + url.search;
      const authorization = this.#authenticator.header('GET', path);
      const sent = request({
        path,
        headers: { Host: url.host, 'User-Agent': 'Framewire', ...(authorization && { Authorization: authorization }) },
        // Small cameras end their lines with a bare line feed. No second request shares the connection.
        insecureHTTPParser: true,
        createConnection: () => socket,
      });
      sent.on('error', () => undefined);
      const [response] = (await once(sent.end(), 'response', { signal })) as [IncomingMessage];
      response.on('error', () => undefined);
      const challenges = response.headersDistinct['www-authenticate']?.join('\n') ?? '';
      return { status: response.statusCode ?? 0, challenges, response };
    } finally {
      clearTimeout(timer);
    }
  }
}
