// Connections to cameras and media servers, whose certificates are often their own.
import { once } from 'node:events';
import { connect, isIP, type OnReadOpts, type Socket } from 'node:net';
import { connect as connectSecurely, TLSSocket } from 'node:tls';
import { FramewireError } from '../base/errors.js';

const USUAL_PORTS: Partial<Record<string, number>> = {
  'rtsp:': 554,
  'rtsps:': 322,
  'rtmps:': 443,
  'http:': 80,
  'https:': 443,
};

const hex = (text: string): string => text.replaceAll(':', '').toLowerCase();

export const usesTls = ({ protocol }: URL): boolean => protocol.endsWith('s:');

/** Send nothing on the socket until `established` has resolved. `onread` takes the place of its `data` events. */
export function connectTo(url: URL, onread?: OnReadOpts): Socket {
  const host = url.hostname.replace(/^\[|\]$/g, '');
  const address = { host, port: Number(url.port || USUAL_PORTS[url.protocol]), onread };
  // `established` checks the certificate, so that a fingerprint can stand in for an authority.
  return usesTls(url)
    ? connectSecurely({ ...address, servername: isIP(host) ? undefined : host, rejectUnauthorized: false })
    : connect(address);
}

/**
 * Waits for the connection. With TLS, the certificate must have the SHA-256 `fingerprint`, or without one be signed
 * for that host by an authority that Node trusts.
 */
export async function established(socket: Socket, fingerprint?: string, signal?: AbortSignal): Promise<void> {
  const secure = socket instanceof TLSSocket;
  await once(socket, secure ? 'secureConnect' : 'connect', { signal });
  socket.setNoDelay();
  if (!secure) return;
  const { fingerprint256: found = '' } = socket.getPeerCertificate() as { fingerprint256?: string };
  if (fingerprint === undefined ? socket.authorized : hex(fingerprint) === hex(found)) return;
  const why =
    fingerprint === undefined ? `is not trusted (${String(socket.authorizationError)})` : 'has another fingerprint';
  socket.destroy();
  throw new FramewireError(
    'ACCESS_DENIED',
    `Its certificate ${why}. If you know it to be right, give its "fingerprint": ${hex(found)}`,
  );
}
