// One connection to an RTSP camera, from DESCRIBE until it breaks. No call of it waits on a thread.
import { randomInt } from 'node:crypto';
import type { Socket as UdpSocket } from 'node:dgram';
import type { Socket } from 'node:net';
import { asError, codeOf, FramewireError } from '../../base/errors.js';
import { printable } from '../../base/text.js';
import { unlessAborted, Waiters } from '../../base/waiters.js';
import { parseRtp, receiverReport } from '../rtp/packet.js';
import { type ReceiverEvents, RtpReceiver } from '../rtp/receiver.js';
import { connectTo, established } from '../tls.js';
import { answering, type Login } from './digest.js';
import { TIMEOUT_MS } from './limits.js';
import { encodeMessage, type Headers, interleaved, type RtspMessage, messageParser, parametersOf } from './messages.js';
import { findTrack, type SdpTrack } from './sdp.js';
import { bindPair } from './udp.js';

const REPORT_MS = 5000;

export interface ClientOptions {
  url: URL;
  credentials: Login | undefined;
  transport: 'tcp' | 'udp';
  /** The SHA-256 of the only certificate to accept, in hexadecimal. */
  fingerprint: string | undefined;
  /** Milliseconds without a packet after which the connection counts as dead. */
  silence: number;
}

/** A control URL is added to the base as it is, query and all, since that is what cameras expect. */
function controlUrl(base: string, control: string): string {
  if (/^rtsps?:\/\//i.test(control)) return control;
  return control === '*' || control === '' ? base : `${base.replace(/\/$/, '')}/${control.replace(/^\//, '')}`;
}

export class RtspClient {
  readonly #options: ClientOptions;
  readonly #ended = new AbortController();
  readonly #answers = new Waiters<RtspMessage>(
    (timeout) => new FramewireError('TIMEOUT', `It gave no answer in ${timeout / 1000} s.`),
  );
  readonly #ssrc = randomInt(2 ** 32);
  readonly #timers: NodeJS.Timeout[] = [];
  readonly #socket: Socket;
  #udp: UdpSocket[] = [];
  #receiver: RtpReceiver | undefined;
  #onPacket: ((channel: number, bytes: Buffer) => void) | undefined;
  #report: ((packet: Buffer) => void) | undefined;
  #authorize: ((method: string, uri: string) => string) | undefined;
  #sequence = 0;
  #session: { id: string; url: string } | undefined;

  constructor(options: ClientOptions) {
    this.#options = options;
    this.#socket = connectTo(options.url);
    const parse = messageParser({
      message: (message) => {
        const awaited = Number(message.headers.get('cseq') ?? this.#sequence) === this.#sequence;
        if (message.line[0].startsWith('RTSP/') && awaited) this.#answers.resolveFirst(message);
      },
      packet: (channel, bytes) => this.#onPacket?.(channel, bytes),
    });
    this.#socket.on('data', (chunk: Buffer) => {
      try {
        parse(chunk);
      } catch (error) {
        this.close(
          codeOf(error) === 'PROTOCOL_ERROR'
            ? new FramewireError('PROTOCOL_ERROR', `It sent ${asError(error).message}.`)
            : asError(error),
        );
      }
    });
    this.#socket
      .on('error', (error) => this.close(error))
      .once('close', () => this.close(new Error('It closed the connection.')));
  }

  /** Never resolves: it rejects with the reason for the connection's end. */
  async play(onTrack: (track: SdpTrack) => ReceiverEvents): Promise<never> {
    const { signal } = this.#ended;
    try {
      await this.#connect();
      await this.#start(onTrack);
      return await unlessAborted(new Promise<never>(() => undefined), signal);
    } catch (error) {
      this.close(asError(error));
      throw asError(signal.reason);
    }
  }

  /** Few cameras heed this. */
  requestKeyframe(): void {
    this.#report?.(receiverReport(this.#ssrc, this.#receiver?.ssrc));
  }

  close(reason = new Error('It was closed.')): void {
    if (this.#ended.signal.aborted) return;
    this.#ended.abort(reason);
    // A camera has few sessions, and would keep this one for a minute.
    if (this.#session && this.#socket.writable) this.#send('TEARDOWN', this.#session.url);
    this.#report = this.#onPacket = undefined;
    this.#socket.destroy();
    this.#receiver?.close();
    for (const timer of this.#timers) clearTimeout(timer);
    for (const socket of this.#udp) socket.close();
  }

  async #connect(): Promise<void> {
    const timer = setTimeout(() => this.close(new Error(`Nothing answered in ${TIMEOUT_MS / 1000} s.`)), TIMEOUT_MS);
    await established(this.#socket, this.#options.fingerprint, this.#ended.signal).finally(() => clearTimeout(timer));
  }

  async #start(onTrack: (track: SdpTrack) => ReceiverEvents): Promise<void> {
    const {
      url: { href },
      transport,
      silence,
    } = this.#options;
    const offered = (await this.#request('OPTIONS', href, {}, true)).headers.get('public') ?? '';
    const { headers, body } = await this.#request('DESCRIBE', href, { Accept: 'application/sdp' });
    const track = findTrack(body.toString());
    const base = headers.get('content-base') ?? headers.get('content-location') ?? href;
    const receiver = (this.#receiver = new RtpReceiver(onTrack(track), transport === 'udp'));
    const hint = transport === 'udp' ? ' If a firewall is in the way, use the transport tcp.' : '';
    const watchdog = setTimeout(() => this.close(new Error(`No packet came for ${silence / 1000} s.${hint}`)), silence);
    this.#timers.push(watchdog);
    const receive = (bytes: Buffer): void => {
      const packet = parseRtp(bytes);
      if (packet?.type !== track.payloadType) return;
      watchdog.refresh();
      receiver.add(packet);
    };
    const answer = await (transport === 'udp'
      ? this.#setUpUdp(controlUrl(base, track.control), receive)
      : this.#setUpTcp(controlUrl(base, track.control), receive));
    const url = controlUrl(base, track.sessionControl);
    const session = answer.headers.get('session') ?? '';
    this.#session = { id: session.replace(/;.*/s, '').trim(), url };
    await this.#request('PLAY', url, { Range: 'npt=0.000-' });

    const timeout = Math.min(120, Math.max(1, Number(parametersOf(session).get('timeout')) || 60));
    const keepAlive = (): void => {
      // Some cameras never answer a keep-alive, so no answer is awaited. Their packets show that they are alive.
      this.#request(offered.includes('GET_PARAMETER') ? 'GET_PARAMETER' : 'OPTIONS', url).catch(() => undefined);
    };
    this.#ended.signal.throwIfAborted();
    this.#timers.push(
      setInterval(keepAlive, 400 * timeout),
      setInterval(() => this.#report?.(receiverReport(this.#ssrc)), REPORT_MS),
    );
  }

  async #setUpTcp(url: string, receive: (bytes: Buffer) => void): Promise<RtspMessage> {
    const answer = await this.#request('SETUP', url, { Transport: 'RTP/AVP/TCP;unicast;interleaved=0-1' });
    const channel = parseInt(parametersOf(answer.headers.get('transport')).get('interleaved') ?? '0') & 255;
    this.#onPacket = (number, bytes) => number === channel && receive(bytes);
    this.#report = (packet) => void this.#socket.write(interleaved(channel + 1, packet));
    return answer;
  }

  async #setUpUdp(url: string, receive: (bytes: Buffer) => void): Promise<RtspMessage> {
    const { localAddress = '', remoteAddress = '' } = this.#socket;
    const [rtp, rtcp] = (this.#udp = await bindPair(localAddress));
    if (this.#ended.signal.aborted) for (const socket of this.#udp) socket.close();
    const { port } = rtp.address();
    rtp.on('message', (bytes, { address }) => address === remoteAddress && receive(bytes));
    const answer = await this.#request('SETUP', url, { Transport: `RTP/AVP;unicast;client_port=${port}-${port + 1}` });
    const theirs = parseInt(parametersOf(answer.headers.get('transport')).get('server_port') ?? '');
    if (theirs > 0 && theirs < 65_535) {
      this.#report = (packet) => rtcp.send(packet, theirs + 1, remoteAddress);
      // An empty packet opens the way through a firewall that follows connections.
      rtp.send(Buffer.of(0x80, ...Buffer.alloc(11)), theirs, remoteAddress);
    }
    return answer;
  }

  #send(method: string, url: string, headers: Headers = {}): void {
    const usual = { CSeq: ++this.#sequence, 'User-Agent': 'Framewire', Session: this.#session?.id };
    this.#socket.write(
      encodeMessage(`${method} ${url} RTSP/1.0`, {
        ...usual,
        Authorization: this.#authorize?.(method, url),
        ...headers,
      }),
    );
  }

  /** With `optional`, any answer will do. */
  async #request(method: string, url: string, headers: Headers = {}, optional = false): Promise<RtspMessage> {
    const { credentials } = this.#options;
    for (let attempt = 0; ; attempt++) {
      this.#ended.signal.throwIfAborted();
      this.#send(method, url, headers);
      const answer = await this.#answers.wait({ timeout: TIMEOUT_MS, signal: this.#ended.signal });
      const [, status, reason] = answer.line;
      if (status === '200' || optional) return answer;
      if (status === '401' && credentials && attempt === 0) {
        this.#authorize = answering(credentials, answer.headers.get('www-authenticate') ?? '');
        continue;
      }
      if (status === '401' || status === '403') {
        const why = credentials
          ? 'It refuses that user name and password. Check them.'
          : 'It needs a password. Write the URL as rtsp://USER:PASSWORD@HOST/PATH.';
        throw new FramewireError('ACCESS_DENIED', why);
      }
      const remedies: Partial<Record<string, string>> = {
        404: ' Check the path.',
        461: ' Try the other transport: tcp or udp.',
      };
      const moved = status.startsWith('3') ? ` Use the address that it gives: ${answer.headers.get('location')}` : '';
      throw new Error(
        printable(`It answered ${method} with ${status} ${reason}.${remedies[status] ?? moved}`.slice(0, 400)),
      );
    }
  }
}
