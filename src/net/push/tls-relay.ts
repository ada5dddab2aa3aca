// FFmpeg cannot be made to check the certificate of every kind of server, nor to say what is wrong with one. So it
// speaks the plain protocol to a port on loopback, and this carries that on by TLS.
import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { connectTo, established } from '../tls.js';

/** More than one, since a server may make a client connect again to log in. */
const MAX_CONNECTIONS = 4;

/** Gives the URL to use in place of `url`. The port stays open until the process ends. */
export async function relayByTls(
  url: URL,
  fingerprint: string | undefined,
  failed: (error: unknown) => void,
): Promise<URL> {
  const server = createServer({ noDelay: true }, (near) => {
    const far = connectTo(url);
    near.on('error', () => undefined).once('close', () => far.end());
    far.on('error', () => near.destroy());
    established(far, fingerprint).then(() => near.pipe(far).pipe(near), failed);
  });
  server.maxConnections = MAX_CONNECTIONS;
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const plain = new URL(url.href.replace('s:', ':'));
  plain.host = `127.0.0.1:${(server.address() as AddressInfo).port}`;
  return plain;
}
