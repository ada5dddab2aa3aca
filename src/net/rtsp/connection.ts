// One client's connection: its requests, in order, and its one session, which ends with it.
import type { Socket as UdpSocket } from 'node:dgram';
import type { Socket } from 'node:net';
import { asError, codeOf } from '../../base/errors.js';
import { Serial } from '../../base/serial.js';
import { MAX_GOP } from '../../codec/gop.js';
import { onlyOwnUsers, type Standing, standingOfPeer } from '../local-user.js';
import { withoutPlaces } from '../places.js';
import { asksForKeyframe } from '../rtp/packet.js';
import { Challenge, type Login } from './digest.js';
import * as limits from './limits.js';
import { encodeMessage, type Headers, type RtspMessage, messageParser, parametersOf } from './messages.js';
import type { Mount } from './mount.js';
import { TRACK } from './sdp.js';
import { overTcp, overUdp, RtspSession, type Totals } from './session.js';

const METHODS = 'OPTIONS, DESCRIBE, SETUP, PLAY, PAUSE, TEARDOWN, GET_PARAMETER, SET_PARAMETER';
const REASONS: Record<number, string> = {
  200: 'OK',
  400: 'Bad Request',
  401: 'Unauthorized',
  403: 'Forbidden',
  404: 'Not Found',
  415: 'Unsupported Media Type',
  453: 'Not Enough Bandwidth',
  454: 'Session Not Found',
  455: 'Method Not Valid in This State',
  461: 'Unsupported Transport',
  501: 'Not Implemented',
  503: 'Service Unavailable',
};

/** A refusal's body says why, and what to do. */
interface Reply {
  status?: number;
  headers?: Headers;
  body?: string;
  /** Called once the reply has been written. */
  after?: () => void;
}

/** What a connection needs of its server. */
export interface Site {
  readonly credentials: Login | undefined;
  /** Whether anyone may watch where there is no password. */
  readonly insecure: boolean;
  readonly udp: readonly [UdpSocket, UdpSocket];
  readonly totals: Totals;
  /** The stream at a path, or else the words for a 404. */
  find(path: string): Mount | string;
  /** Why there is no room for another client, if that is so. */
  full(): string | undefined;
}

/** Two numbers such as `4-5`, of which the second may be left out. */
function pairOf(text: string | undefined, least: number, most: number): [number, number] | undefined {
  const [, first, second = Number(first) + 1] = /^(\d{1,5})(?:-(\d{1,5}))?$/.exec(text ?? '') ?? [];
  const pair: [number, number] = [Number(first), Number(second)];
  return pair.every((value) => value >= least && value <= most) ? pair : undefined;
}

export class RtspConnection {
  session: RtspSession | undefined;
  /** Where its reports come from, if they come by UDP. */
  reportsFrom: string | undefined;
  readonly #socket: Socket;
  readonly #site: Site;
  readonly #challenge = new Challenge();
  readonly #serial = new Serial();
  readonly #closed = new AbortController();
  #timer: NodeJS.Timeout;
  #heard = performance.now();
  #standing: Promise<Standing> | undefined;
  #queued = 0;
  #wrongPasswords = 0;

  constructor(socket: Socket, site: Site) {
    this.#socket = socket;
    this.#site = site;
    this.#timer = setTimeout(() => this.#checkAlive(), limits.TIMEOUT_MS);
    const parse = messageParser({
      message: (message) => this.#queue(message),
      packet: (_, bytes, start, end) => this.report(bytes.subarray(start, end)),
    });
    socket.on('data', (chunk: Buffer) => {
      try {
        if (!socket.writableEnded) parse(chunk);
      } catch (error) {
        this.#reply(undefined, { status: 400, body: `The client sent ${asError(error).message}.` });
        socket.destroySoon();
      }
    });
    socket.on('error', () => undefined);
    socket.once('close', () => {
      clearTimeout(this.#timer);
      this.#closed.abort();
      this.#endSession();
    });
  }

  /** Takes an RTCP packet. */
  report(bytes: Buffer): void {
    this.#heard = performance.now();
    if (asksForKeyframe(bytes)) this.session?.mount.feed.wantKeyframe();
  }

  close(): void {
    this.#socket.destroy();
  }

  /** On TCP, taking the pictures is a sign of life too. */
  #checkAlive(): void {
    const { session } = this;
    const alive = Math.max(this.#heard, this.reportsFrom === undefined ? (session?.drained ?? 0) : 0);
    if (!session || performance.now() - alive > limits.SESSION_MS) this.close();
    else this.#timer = setTimeout(() => this.#checkAlive(), limits.TIMEOUT_MS);
  }

  #queue(request: RtspMessage): void {
    this.#heard = performance.now();
    if (request.line[0].startsWith('RTSP/')) return;
    if (++this.#queued > limits.MAX_PIPELINED || this.#socket.writableLength > 2 * limits.QUEUE.bytes + MAX_GOP.bytes)
      return this.close();
    void this.#serial.run(async () => {
      if (this.#socket.destroyed || this.#socket.writableEnded) return;
      const reply = await this.#answer(request).catch((error: unknown): Reply => {
        this.#endSession();
        const lasting = ['FORMAT_UNSUPPORTED', 'NO_CODEC'].includes(codeOf(error) ?? '');
        return { status: lasting ? 415 : 503, body: withoutPlaces(asError(error).message) };
      });
      this.#queued--;
      this.#reply(request.headers.get('cseq'), reply);
      reply.after?.();
    });
  }

  #reply(sequence: string | undefined, { status = 200, headers, body }: Reply): void {
    const type = body && (status === 200 ? 'application/sdp' : 'text/plain');
    const all = { CSeq: sequence, Server: 'Framewire', ...headers, 'Content-Type': type };
    if (this.#socket.writable) this.#socket.write(encodeMessage(`RTSP/1.0 ${status} ${REASONS[status]}`, all, body));
  }

  async #answer({ line: [method, url, version], headers }: RtspMessage): Promise<Reply> {
    if (version !== 'RTSP/1.0')
      return { status: 400, body: 'This port speaks RTSP 1.0.', after: () => this.#socket.destroySoon() };
    if (method === 'OPTIONS') return { headers: { Public: METHODS } };
    if (!this.#site.credentials && !this.#site.insecure) {
      if ((await (this.#standing ??= standingOfPeer(this.#socket))) === 'stranger') {
        const remedy =
          'start it with --rtsp-password-file ("passwordFile" in a configuration), and give that password.';
        return { status: 403, body: onlyOwnUsers(remedy), after: () => this.#socket.destroySoon() };
      }
      if (this.#closed.signal.aborted) return { status: 400 };
    }
    const { session } = this;
    // The session is this connection's own, and so has had its password.
    const inSession =
      session?.transport !== undefined && headers.get('session')?.replace(/;.*/s, '').trim() === session.id;
    const refusal =
      inSession && method !== 'DESCRIBE' ? undefined : this.#authenticate(method, headers.get('authorization'));
    if (refusal) return refusal;
    if (method === 'DESCRIBE' || method === 'SETUP') return this.#prepare(method, url, headers.get('transport'));
    if (!METHODS.split(', ').includes(method))
      return { status: 501, headers: { Public: METHODS }, body: 'This server only plays.' };
    if (method.endsWith('_PARAMETER')) return { headers: { Session: inSession ? session.id : undefined } };
    if (!inSession) return { status: 454, body: 'Send SETUP on this connection first.' };
    if (method === 'PLAY') return { headers: { Session: session.id, Range: 'npt=now-' }, after: () => session.play() };
    if (method === 'PAUSE') session.pause();
    else this.#endSession();
    return { headers: { Session: session.id } };
  }

  #authenticate(method: string, authorization: string | undefined): Reply | undefined {
    const { credentials } = this.#site;
    const verdict = credentials ? this.#challenge.check(credentials, method, authorization) : 'right';
    if (verdict === 'right') return undefined;
    const last = verdict === 'wrong' && ++this.#wrongPasswords >= limits.MAX_WRONG_PASSWORDS;
    return {
      status: 401,
      headers: { 'WWW-Authenticate': this.#challenge.header + (verdict === 'stale' ? ', stale=true' : '') },
      body: 'This stream needs a user name and a password, by digest authentication.',
      after: last ? () => this.#socket.destroySoon() : undefined,
    };
  }

  async #prepare(method: string, url: string, transports = ''): Promise<Reply> {
    const base = url.replace(/\?[^/]*/, '').replace(new RegExp(`/(${TRACK})?$`), '');
    const mount = this.#site.find(base.replace(/^rtsps?:\/\/[^/]*/i, ''));
    if (typeof mount === 'string') return { status: 404, body: mount };
    if (this.session?.playing && (method === 'SETUP' || mount !== this.session.mount)) {
      return { status: 455, body: 'A connection plays one stream. Send TEARDOWN, or open another.' };
    }
    if (this.session?.mount !== mount) {
      this.#endSession();
      const full = this.#site.full();
      if (full) return { status: 453, body: full };
      this.session = new RtspSession(mount, this.#site.totals, () => this.close());
    }
    const { session } = this;
    const description = await mount.describe(this.#closed.signal);
    if (method === 'DESCRIBE') return { headers: { 'Content-Base': `${base}/` }, body: description };
    for (const offer of transports.split(/[,\n]/)) {
      const agreed = this.#setUp(session, parametersOf(offer));
      if (agreed === undefined) continue;
      const Transport = `${agreed};ssrc=${mount.ssrc.toString(16).padStart(8, '0').toUpperCase()}`;
      return { headers: { Transport, Session: `${session.id};timeout=${limits.SESSION_MS / 1000}` } };
    }
    return { status: 461, body: 'Ask for unicast RTP/AVP, by UDP to a port from 1024 up, or by TCP.' };
  }

  /** Packets go to the connection's own address alone, whatever `destination` says. */
  #setUp(session: RtspSession, offer: Map<string, string>): string | undefined {
    const channels = pairOf(offer.get('interleaved') ?? '0', 0, 255);
    const ports = pairOf(offer.get('client_port'), 1024, 65_535);
    const address = this.#socket.remoteAddress;
    if (offer.has('rtp/avp/tcp') && channels) {
      session.transport = overTcp(this.#socket, ...channels);
      this.reportsFrom = undefined;
      return `RTP/AVP/TCP;unicast;interleaved=${channels.join('-')}`;
    }
    if (!(offer.has('rtp/avp') || offer.has('rtp/avp/udp')) || offer.has('multicast') || !ports || !address)
      return undefined;
    session.transport = overUdp(this.#site.udp, address, ...ports);
    this.reportsFrom = `${address} ${ports[1]}`;
    return `RTP/AVP;unicast;client_port=${ports.join('-')};server_port=${this.#site.udp.map((each) => each.address().port).join('-')}`;
  }

  #endSession(): void {
    this.session?.close();
    this.session = this.reportsFrom = undefined;
  }
}
