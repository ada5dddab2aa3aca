// Reads the tokens and the TLS identity. No message here repeats a secret.
import { X509Certificate } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { createSecureContext } from 'node:tls';
import { causeOf, invalid } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { TOKEN_LENGTH } from './limits.js';
import { CONTROL_TOKEN_VARIABLE, type HttpOptions, TOKEN_VARIABLE } from './options.js';

const MAX_FILE_BYTES = 2 ** 20;

export interface Secrets {
  watch: string | undefined;
  control: string | undefined;
  tls: { cert: Buffer; key: Buffer; certificate: X509Certificate } | undefined;
}

async function readSmall(what: string, path: string): Promise<Buffer> {
  const bytes = await buffer(createReadStream(path, { end: MAX_FILE_BYTES })).catch((error: unknown) => {
    throw invalid(`Cannot read the ${what} ${quote(path)}: ${causeOf(error)}. Check the path and its permissions.`);
  });
  if (bytes.length > MAX_FILE_BYTES) throw invalid(`The ${what} ${quote(path)} is over 1 MiB. Check the path.`);
  return bytes;
}

async function readToken(path: string | undefined, variable: string): Promise<string | undefined> {
  const text = path === undefined ? process.env[variable] : (await readSmall('token file', path)).toString();
  const token = text?.trim();
  const { least, most } = TOKEN_LENGTH;
  if (token === undefined || (token.length >= least && token.length <= most && /^[!-~]+$/.test(token))) return token;
  throw invalid(
    `The token in ${path === undefined ? variable : quote(path)} must be ${least} to ${most} ASCII characters with ` +
      'no spaces. Make one with: openssl rand -hex 16',
  );
}

async function readIdentity(certFile: string, keyFile: string): Promise<Secrets['tls']> {
  const cert = await readSmall('certificate', certFile);
  const key = await readSmall('key', keyFile);
  try {
    createSecureContext({ cert, key });
    return { cert, key, certificate: new X509Certificate(cert) };
  } catch (error) {
    throw invalid(
      `Cannot use the certificate ${quote(certFile)} with the key ${quote(keyFile)}: ${causeOf(error)}. ` +
        "Both must be PEM, and the key must be the certificate's and have no passphrase.",
    );
  }
}

export async function readSecrets({ tokenFile, controlTokenFile, certFile, keyFile }: HttpOptions): Promise<Secrets> {
  return {
    watch: await readToken(tokenFile, TOKEN_VARIABLE),
    control: await readToken(controlTokenFile, CONTROL_TOKEN_VARIABLE),
    tls: certFile && keyFile ? await readIdentity(certFile, keyFile) : undefined,
  };
}
