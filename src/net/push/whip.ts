// Sends by WHIP (RFC 9725): posts an offer, sends H.264 by WebRTC, and deletes its session at the end.
// FFmpeg has a WHIP muxer too, but that hands its token to a server with any certificate.
import { once } from 'node:events';
import { type IncomingMessage, request } from 'node:http';
import { FramewireError } from '../../base/errors.js';
import { connectTo, established, usesTls } from '../tls.js';
import { authorizationOf } from '../url.js';
import { addVideoTrack, loadWebRtc } from '../webrtc/video-track.js';
import type { OpenOutput } from './output.js';
import type { PushTarget } from './target.js';

const MAX_ANSWER_BYTES = 64 * 1024;
const MAX_REDIRECTS = 3;
/** The profile that WebRTC requires of all (RFC 7742). A server learns the real one from the stream. */
const FORMAT = {
  mid: '0',
  type: 96,
  profile: 'profile-level-id=42e01f;packetization-mode=1;level-asymmetry-allowed=1',
};

interface Reply {
  status: number;
  location: URL | undefined;
  body: string;
}

const unusable = (why: string): FramewireError => new FramewireError('NETWORK_UNUSABLE', why);

/** A URL can give a token as a password after an empty user. */
const loginOf = ({ user, password }: PushTarget): { user?: string; password?: string } =>
  user === '' ? { password } : { user, password };

async function ask(target: PushTarget, method: string, url: URL, offer?: string): Promise<Reply> {
  const given = new URL(target.url);
  if (url.protocol !== 'https:' && (usesTls(given) || url.protocol !== 'http:'))
    throw unusable('It redirects to an address that is not https://.');
  const socket = connectTo(url);
  try {
    await established(socket, target.fingerprint);
    const headers = {
      Host: url.host,
      ...(offer !== undefined && { 'Content-Type': 'application/sdp' }),
      // A redirect does not take the password to another server.
      ...(url.origin === given.origin && authorizationOf(loginOf(target))),
    };
    const sent = request({ method, path: url.pathname + url.search, headers, createConnection: () => socket });
    const [response] = (await once(sent.end(offer), 'response')) as [IncomingMessage];
    let body = '';
    for await (const text of response.setEncoding('latin1') as AsyncIterable<string>) {
      if ((body += text).length > MAX_ANSWER_BYTES) throw unusable(`Its answer is over ${MAX_ANSWER_BYTES} bytes.`);
    }
    const { location } = response.headers;
    const known = location !== undefined && URL.canParse(location, url.href);
    return { status: response.statusCode ?? 0, location: known ? new URL(location, url) : undefined, body };
  } finally {
    socket.destroy();
  }
}

async function post(target: PushTarget, offer: string): Promise<Reply> {
  const given = new URL(target.url);
  let url = given;
  let reply = await ask(target, 'POST', url, offer);
  for (let count = 0; count < MAX_REDIRECTS && [307, 308].includes(reply.status) && reply.location; count++) {
    url = reply.location;
    reply = await ask(target, 'POST', url, offer);
  }
  const { status, location } = reply;
  if (status === 201 || status === 200) return reply;
  // A path or a query may hold a secret, so messages name only the origin.
  if (status >= 300 && status < 400 && location) {
    const why = `It redirects to ${location.origin} with HTTP status ${status}. WHIP follows only 307 and 308, ${MAX_REDIRECTS} times.`;
    throw new FramewireError('PROTOCOL_ERROR', `${why} Give the address of the server that takes the stream.`);
  }
  if (url.origin === given.origin) throw unusable(`It answers with HTTP status ${status}.`);
  const answer = `It redirects to ${url.origin}, which answers with HTTP status ${status}.`;
  if (status !== 401 && status !== 403) throw unusable(answer);
  const remedy = 'A password goes only to the host and port that it was given for, so use that address.';
  throw new FramewireError('ACCESS_DENIED', `${answer} ${remedy}`);
}

export const openWhip: OpenOutput = async ({ target }, failed) => {
  const library = await loadWebRtc();
  const connection = new library.PeerConnection('push', { iceServers: [], disableAutoNegotiation: true });
  const video = addVideoTrack(library, connection, FORMAT);
  const opened = new Promise<void>((resolve) => video.track.onOpen(resolve));
  const offer = await new Promise<string>((resolve) => {
    connection.onGatheringStateChange(
      (state) => state === 'complete' && resolve(connection.localDescription()?.sdp ?? ''),
    );
    connection.setLocalDescription('offer');
  });
  const { body, location: session } = await post(target, offer);
  connection.onStateChange((state) => {
    if (['disconnected', 'failed', 'closed'].includes(state)) failed(unusable('The WebRTC connection has ended.'));
  });
  connection.setRemoteDescription(body, 'answer');
  await opened;
  return {
    write: ({ data, shown }) => video.send(data, shown >>> 0),
    async close() {
      if (session) await ask(target, 'DELETE', session);
    },
  };
};
