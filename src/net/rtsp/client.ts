// One connection to an RTSP camera, from DESCRIBE until it breaks. It uses no thread of libuv's pool.
import { randomInt } from 'node:crypto';
import type { Socket as UdpSocket } from 'node:dgram';
import type { Socket } from 'node:net';
import { asError, codeOf, FramewireError } from '../../base/errors.js';
import { unlessAborted, Waiters } from '../../base/waiters.js';
import { type Answer, Authenticator, type CameraTarget, HangUp, refusalOf } from '../camera/requests.js';
import { parseRtp, receiverReport } from '../rtp/packet.js';
import { type Depayloader, RtpReceiver } from '../rtp/receiver.js';
import { connectTo, established } from '../tls.js';
import { TIMEOUT_MS } from './limits.js';
import { encodeMessage, type Headers, interleaved, type RtspMessage, messageParser, parametersOf } from './messages.js';
import { controlUrls, findTrack, type SdpTrack, srtpRefused } from './sdp.js';
import { bindPair } from './udp.js';

const REPORT_MS = 5000;
const UNSUPPORTED_TRANSPORT = 461;
/** How often, within the silence that is allowed, the packets are counted. A timer for each packet would cost more. */
const SILENCE_CHECKS = 5;

/** Every connection reads into this, and is done with it before the next read. */
const READ_BUFFER = Buffer.allocUnsafeSlow(256 * 1024);

type Reply = RtspMessage & Answer;

export class RtspClient {
  readonly #target: CameraTarget;
  readonly #transport: 'tcp' | 'udp' | undefined;
  readonly #authenticator: Authenticator;
  readonly #ended = new AbortController();
  readonly #answers = new Waiters<RtspMessage>(
    (timeout) => new FramewireError('TIMEOUT', `It gave no answer in ${timeout / 1000} s. Check the port.`),
  );
  readonly #ssrc = randomInt(2 ** 32);
  readonly #timers: NodeJS.Timeout[] = [];
  readonly #socket: Socket;
  #udp: UdpSocket[] = [];
  #receiver: RtpReceiver | undefined;
  /** The interleaved channel of the video, and the last other channel that had a packet, not counting its reports. */
  #channel: number | undefined;
  #otherChannel: number | undefined;
  #report: ((packet: Buffer) => void) | undefined;
  #sequence = 0;
  #session: { id: string; url: string } | undefined;

  /** With no `transport` it is TCP, or UDP for a camera that has no other. */
  constructor(target: CameraTarget, transport: 'tcp' | 'udp' | undefined) {
    this.#target = target;
    this.#transport = transport;
    this.#authenticator = new Authenticator(target);
    const parse = messageParser(
      {
        message: (message) => this.#hear(message),
        packet: (channel, bytes, start, end) => {
          if (channel === this.#channel) this.#receive(bytes, start, end);
          else if (channel - 1 !== this.#channel) this.#otherChannel = channel;
        },
      },
      true,
    );
    const callback = (length: number): boolean => {
      try {
        parse(READ_BUFFER, length);
      } catch (error) {
        const { message } = asError(error);
        const isMalformed = codeOf(error) === 'PROTOCOL_ERROR';
        this.close(isMalformed ? new FramewireError('PROTOCOL_ERROR', `It sent ${message}.`) : asError(error));
      }
      return true;
    };
    this.#socket = connectTo(target.url, { buffer: READ_BUFFER, callback })
      .on('error', (error) => this.close(error))
      .once('close', () => this.close(new HangUp()));
  }

  /** Never resolves: it rejects with the reason for the connection's end. */
  async play(onTrack: (track: SdpTrack) => Depayloader): Promise<never> {
    const { signal } = this.#ended;
    try {
      await this.#connect();
      await this.#start(onTrack);
      return await unlessAborted(new Promise<never>(() => undefined), signal);
    } catch (error) {
      this.close(asError(error));
      // A hang-up that follows the password has been given its likely cause on the way here.
      throw error instanceof FramewireError ? error : asError(signal.reason);
    }
  }

  /** Few cameras heed this. */
  requestKeyframe(): void {
    this.#report?.(receiverReport(this.#ssrc, this.#receiver?.ssrc));
  }

  /** Why no packet of the video has come, if none has. */
  whySilent(): string | undefined {
    if (!this.#receiver || this.#receiver.packets > 0) return undefined;
    const { otherType } = this.#receiver;
    if (otherType !== undefined)
      return `It sends the payload type ${otherType}, which its description does not give for the video. Restart it, or choose another codec.`;
    if (this.#otherChannel !== undefined)
      return `It sends on channel ${this.#otherChannel}, which is not the one that it named. Try the transport udp.`;
    return this.#channel === undefined
      ? 'It plays, but no packet arrives. If a firewall is in the way, use the transport tcp.'
      : 'It plays, but sends no packet. Check that this stream is turned on, or try the transport udp.';
  }

  close(reason = new Error('It was closed.')): void {
    if (this.#ended.signal.aborted) return;
    this.#ended.abort(reason);
    // A camera has few sessions, and would keep this one for a minute.
    if (this.#session && this.#socket.writable) this.#send('TEARDOWN', this.#session.url);
    const receiver = this.#receiver;
    this.#report = this.#receiver = undefined;
    this.#socket.destroy();
    receiver?.close();
    for (const timer of this.#timers) clearTimeout(timer);
    for (const socket of this.#udp) socket.close();
  }

  async #connect(): Promise<void> {
    const timer = setTimeout(() => this.close(new Error(`Nothing answered in ${TIMEOUT_MS / 1000} s.`)), TIMEOUT_MS);
    await established(this.#socket, this.#target.fingerprint, this.#ended.signal).finally(() => clearTimeout(timer));
  }

  #hear(message: RtspMessage): void {
    const [first] = message.line;
    const sequence = message.headers.get('cseq');
    if (first.startsWith('HTTP/')) {
      const why = 'It speaks HTTP on that port. Give its RTSP port, which is usually 554, or http:// for Motion JPEG.';
      this.close(new FramewireError('PROTOCOL_ERROR', why));
    } else if (!first.startsWith('RTSP/')) {
      // A server may ask whether its client is alive.
      const status = /^(OPTIONS|[GS]ET_PARAMETER)$/.test(first) ? '200 OK' : '501 Not Implemented';
      if (!this.#socket.writableNeedDrain) this.#socket.write(encodeMessage(`RTSP/1.0 ${status}`, { CSeq: sequence }));
    } else if (!(Number(sequence) > 0 && Number(sequence) < this.#sequence)) {
      // Only an answer to an earlier request is passed over, since some cameras do not repeat the number.
      this.#answers.resolveFirst(message);
    }
  }

  #receive(bytes: Buffer, start?: number, end?: number): void {
    const packet = parseRtp(bytes, start, end);
    if (packet) this.#receiver?.add(packet);
  }

  async #start(onTrack: (track: SdpTrack) => Depayloader): Promise<void> {
    const { url } = this.#target;
    // Any answer to OPTIONS will do.
    const offered = (await this.#exchange('OPTIONS', url.href)).headers.get('public') ?? '';
    const { headers, body } = await this.#request('DESCRIBE', url.href, { Accept: 'application/sdp' });
    const track = findTrack(body.toString());
    const { setUp, play } = controlUrls(url, headers.get('content-base') ?? headers.get('content-location'), track);
    const session = (await this.#setUp(setUp, track)).headers.get('session') ?? '';
    this.#session = { id: session.replace(/;.*/s, '').trim(), url: play };
    this.#ended.signal.throwIfAborted();
    const receiver = new RtpReceiver(track.payloadType, onTrack(track), this.#channel === undefined);
    this.#receiver = receiver;
    await this.#request('PLAY', play, { Range: 'npt=0.000-' });

    this.#ended.signal.throwIfAborted();
    const timeout = Math.min(120, Math.max(1, Number(parametersOf(session).get('timeout')) || 60));
    this.#timers.push(
      this.#watch(receiver),
      this.#keepAlive(offered.includes('GET_PARAMETER') ? 'GET_PARAMETER' : 'OPTIONS', play, 400 * timeout),
      setInterval(() => this.#report?.(receiverReport(this.#ssrc)), REPORT_MS),
    );
  }

  #watch(receiver: RtpReceiver): NodeJS.Timeout {
    const { silence } = this.#target;
    let seen = 0;
    let quiet = 0;
    return setInterval(() => {
      quiet = receiver.packets === seen ? quiet + 1 : 0;
      seen = receiver.packets;
      if (quiet >= SILENCE_CHECKS) this.close(new Error(this.whySilent() ?? `No packet came for ${silence / 1000} s.`));
    }, silence / SILENCE_CHECKS);
  }

  /** Some cameras never answer a keep-alive, which is no failure: their packets show that they are alive. */
  #keepAlive(first: string, url: string, interval: number): NodeJS.Timeout {
    let method = first;
    const ask = async (): Promise<void> => {
      const { status } = await this.#authenticator.ask(() => this.#exchange(method, url, {}, interval));
      if (status !== 200) method = 'OPTIONS';
    };
    return setInterval(() => void ask().catch(() => undefined), interval);
  }

  async #setUp(url: string, { offersSrtp }: SdpTrack): Promise<Reply> {
    const ask = (Transport: string): Promise<Reply> =>
      this.#authenticator.ask(() => this.#exchange('SETUP', url, { Transport }));
    let answer = this.#transport === 'udp' ? undefined : await ask('RTP/AVP/TCP;unicast;interleaved=0-1');
    if (!answer || (answer.status === UNSUPPORTED_TRANSPORT && this.#transport === undefined)) {
      const port = await this.#listen();
      answer = await ask(`RTP/AVP;unicast;client_port=${port}-${port + 1}`);
    }
    if (offersSrtp && answer.status >= 400) throw srtpRefused();
    const agreed = parametersOf(succeeded('SETUP', answer).headers.get('transport'));
    const [rtp, rtcp] = this.#udp;
    // A camera may answer with other channels, or with TCP where it was asked for UDP.
    if (!rtp || !rtcp || agreed.has('interleaved')) {
      const channel = (this.#channel = parseInt(agreed.get('interleaved') ?? '0') & 255);
      this.#report = (packet) => void this.#socket.write(interleaved(channel + 1, packet));
      return answer;
    }
    const { remoteAddress } = this.#socket;
    const theirs = parseInt(agreed.get('server_port') ?? '');
    if (theirs > 0 && theirs < 65_535) {
      this.#report = (packet) => rtcp.send(packet, theirs + 1, remoteAddress);
      // An empty packet opens the way through a firewall that follows connections.
      rtp.send(Buffer.of(0x80, ...Buffer.alloc(11)), theirs, remoteAddress);
    }
    return answer;
  }

  /** Opens the UDP ports, and resolves to the first. */
  async #listen(): Promise<number> {
    const { localAddress = '', remoteAddress } = this.#socket;
    const [rtp] = (this.#udp = await bindPair(localAddress));
    if (this.#ended.signal.aborted) for (const socket of this.#udp) socket.close();
    rtp.on('message', (bytes, { address }) => address === remoteAddress && this.#receive(bytes));
    return rtp.address().port;
  }

  #send(method: string, url: string, headers: Headers = {}): void {
    const usual = {
      CSeq: ++this.#sequence,
      'User-Agent': 'Framewire',
      Session: this.#session?.id === '' ? undefined : this.#session?.id,
      Authorization: this.#authenticator.header(method, url),
    };
    this.#socket.write(encodeMessage(`${method} ${url} RTSP/1.0`, { ...usual, ...headers }));
  }

  async #exchange(method: string, url: string, headers: Headers = {}, timeout = TIMEOUT_MS): Promise<Reply> {
    const { signal } = this.#ended;
    signal.throwIfAborted();
    this.#send(method, url, headers);
    const answer = await this.#answers.wait({ timeout: Math.min(timeout, TIMEOUT_MS), signal });
    return { ...answer, status: Number(answer.line[1]), challenges: answer.headers.get('www-authenticate') ?? '' };
  }

  async #request(method: string, url: string, headers: Headers): Promise<Reply> {
    return succeeded(method, await this.#authenticator.ask(() => this.#exchange(method, url, headers)));
  }
}

function succeeded(method: string, answer: Reply): Reply {
  if (answer.status === 200) return answer;
  throw refusalOf(method, answer.status, answer.line[2], answer.headers.get('location'));
}
