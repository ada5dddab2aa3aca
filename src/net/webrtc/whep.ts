// WHEP: a viewer posts an offer, gets an answer, and deletes its session when it is done.
import { randomBytes } from 'node:crypto';
import { withDeadline } from '../../base/waiters.js';
import type { HttpContext } from '../http/context.js';
import { TIMEOUT_MS } from '../http/limits.js';
import { HttpError, readBody, send, unavailable } from '../http/replies.js';
import type { Call } from '../http/route.js';
import { WebRtcPeer, type PeerOptions } from './peer.js';
import { loadWebRtc } from './video-track.js';

export class Whep {
  readonly #context: HttpContext;
  readonly #options: Omit<PeerOptions, 'address'>;
  readonly #peers = new Map<string, WebRtcPeer>();
  #closed = false;

  constructor(context: HttpContext, options: Omit<PeerOptions, 'address'>) {
    this.#context = context;
    this.#options = options;
  }

  async begin({ request, response, stream, admit }: Call): Promise<void> {
    // No form can send this type, nor can another site without asking first.
    if (!/^application\/sdp *(;|$)/i.test(request.headers['content-type'] ?? '')) {
      throw new HttpError(415, 'Send an offer, with "Content-Type: application/sdp".');
    }
    const [offer, library] = await Promise.all([readBody(request), loadWebRtc()]);
    const topology = this.#context.topology();
    const { reason } = topology.troubleOf(stream.node) ?? {};
    if (this.#closed || (reason && !topology.lineage(stream.node)[0]?.description)) {
      throw unavailable(reason ?? 'The server is closing.');
    }
    const id = randomBytes(16).toString('hex');
    const leave = admit();
    const address = (request.socket.localAddress ?? '').replace(/^::ffff:(?=\d+\.)/, '');
    let peer: WebRtcPeer | undefined;
    try {
      peer = new WebRtcPeer(
        library,
        offer,
        stream.h264,
        { ...this.#options, address },
        () => (this.#peers.delete(id), leave()),
      );
      this.#peers.set(id, peer);
      const answer = await withDeadline(peer.answer, TIMEOUT_MS, () => {
        throw unavailable('The STUN server does not answer. Check "stun" in the http node.');
      });
      // Relative, so that it holds under a stream's prefix and behind a proxy.
      send(response.setHeader('Location', `whep/${id}`), 'application/sdp', answer, 201);
    } catch (error) {
      if (peer) peer.end();
      else leave();
      throw error;
    }
  }

  end({ response, rest }: Call): void {
    const peer = this.#peers.get(rest);
    if (!peer) throw new HttpError(404, 'There is no such WebRTC session. It may have ended already.');
    peer.end();
    send(response, 'text/plain; charset=utf-8', '');
  }

  close(): void {
    this.#closed = true;
    for (const peer of this.#peers.values()) peer.end();
  }
}
