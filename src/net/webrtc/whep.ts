// WHEP: a viewer posts an offer, gets an answer, and deletes its session when it is done.
import { randomBytes } from 'node:crypto';
import { withDeadline } from '../../base/waiters.js';
import type { HttpContext } from '../http/context.js';
import { TIMEOUT_MS } from '../http/limits.js';
import { HttpError, readBody, send, unavailable } from '../http/replies.js';
import type { Call } from '../http/route.js';
import { tryFeed } from './b-frames.js';
import { reachOf, withCandidates } from './candidates.js';
import { WebRtcPeer, type PeerOptions } from './peer.js';
import { loadWebRtc } from './video-track.js';

export interface WhepOptions extends Omit<PeerOptions, 'address'> {
  /** Addresses to offer beyond the machine's own, such as a container's host's. */
  addresses?: readonly string[];
}

export class Whep {
  readonly #context: HttpContext;
  readonly #options: WhepOptions;
  readonly #peers = new Map<string, WebRtcPeer>();
  #closed = false;

  constructor(context: HttpContext, options: WhepOptions) {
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
    if (reason && !topology.lineage(stream.node)[0]?.description) throw unavailable(reason);
    const id = randomBytes(16).toString('hex');
    const leave = admit();
    const { addresses = [], port } = this.#options;
    const { bind: address, more } = reachOf(request, addresses, port !== undefined);
    let peer: WebRtcPeer | undefined;
    try {
      // Our own encoders make no B-frames.
      if (topology.lineage(stream.node).at(-1)?.description?.interFrame) await tryFeed(stream.h264);
      this.#checkOpen();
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
      send(response.setHeader('Location', `whep/${id}`), 'application/sdp', withCandidates(answer, more), 201);
    } catch (error) {
      if (peer) peer.end();
      else leave();
      throw error;
    }
  }

  /** Answers GET, HEAD and OPTIONS, by which a player finds out that this is a WHEP endpoint. */
  describe({ response }: Call): void {
    send(response.setHeader('Accept-Post', 'application/sdp'), 'application/sdp', '');
  }

  /** Answers a GET of a session, which has no content. */
  describeSession({ response, rest }: Call): void {
    this.#peerAt(rest);
    response.writeHead(204).end();
  }

  end({ response, rest }: Call): void {
    this.#peerAt(rest).end();
    send(response, 'text/plain; charset=utf-8', '');
  }

  close(): void {
    this.#closed = true;
    for (const peer of this.#peers.values()) peer.end();
  }

  #checkOpen(): void {
    if (this.#closed) throw unavailable('The server is closing.');
  }

  #peerAt(id: string): WebRtcPeer {
    const peer = this.#peers.get(id);
    if (peer) return peer;
    throw new HttpError(404, 'There is no such WebRTC session. It may have ended already.');
  }
}
