// Where a notify node sends. The rules for passwords are those of a push node.
import type { Socket } from 'node:net';
import { causeOf, FramewireError, invalid } from '../../base/errors.js';
import { HIDDEN, redact } from '../../base/secrets.js';
import { quote } from '../../base/text.js';
import { isLoopback } from '../../net/exposure.js';
import { connectTo, established, usesTls } from '../../net/tls.js';
import { parseStreamUrl } from '../../net/url.js';

const PORTS: Partial<Record<string, number>> = { 'http:': 80, 'https:': 443, 'mqtt:': 1883, 'mqtts:': 8883 };

export interface Target {
  readonly kind: 'webhook' | 'mqtt';
  /** The URL without its user and password. */
  readonly url: URL;
  readonly user: string | undefined;
  readonly password: string | undefined;
  readonly fingerprint: string | undefined;
  /** For MQTT: what each topic starts with. */
  readonly prefix: string;
  /** For the status and the log. It has no path, since a webhook's path is often its secret. */
  readonly shown: string;
  /** Whether the pictures stay on this machine, or are encrypted or sent with some secret. */
  readonly guarded: boolean;
}

/** `given` takes the place of the URL's password. Without a user it is a webhook's bearer token. */
export function targetOf(text: string, given?: string, fingerprint?: string): Target {
  const { url, user, password: own } = parseStreamUrl(text, 'mqtt://HOST or https://HOST/PATH');
  const password = given ?? own;
  if (!PORTS[url.protocol])
    throw invalid(`A notify URL starts with http, https, mqtt or mqtts, not ${quote(url.protocol)}.`);
  const kind = url.protocol.startsWith('mqtt') ? 'mqtt' : 'webhook';
  const prefix = url.pathname.replace(/^\/|\/$/g, '') || 'framewire';
  if (kind === 'mqtt' && (!/^(?=.{1,128}$)[\w.-]+(\/[\w.-]+)*$/.test(prefix) || /[#?]/.test(url.href)))
    throw invalid(
      'The path of an MQTT URL starts each topic. Use up to 128 letters from a to z, digits, _, ., - and /.',
    );
  if (kind === 'mqtt' && password !== undefined && user === undefined)
    throw invalid(`A password needs a user. Write the URL as ${url.protocol}//USER@HOST.`);
  if (kind === 'webhook' && url.pathname === `/${HIDDEN}`)
    throw invalid(`The URL has ${HIDDEN} where its path was left out. Put that back.`);
  if (kind === 'webhook' && user === undefined && /[^ -~]/.test(password ?? ''))
    throw invalid(
      'A bearer token has only ASCII characters. Correct "passwordFile", or for a password give the URL a user.',
    );
  if (fingerprint !== undefined && !usesTls(url))
    throw invalid('"fingerprint" is for https:// and mqtts://. Use one of those, or leave it out.');
  const guarded = isLoopback(url.hostname) || usesTls(url) || password !== undefined || redact(url.href) !== url.href;
  return { kind, url, user, password, fingerprint, prefix, shown: `${url.protocol}//${url.host}`, guarded };
}

/** A connection whose certificate has been checked, so that a password may be sent. The caller destroys it. */
export async function dial({ url, fingerprint }: Target, signal: AbortSignal): Promise<Socket> {
  const address = new URL(url);
  address.port ||= String(PORTS[url.protocol]);
  // Whoever uses the socket hears of its errors too. This listener is for those that come before or after.
  const socket = connectTo(address).on('error', () => undefined);
  try {
    await established(socket, fingerprint, signal);
    return socket;
  } catch (error) {
    socket.destroy();
    throw error;
  }
}

export function loadMqtt(): Promise<typeof import('mqtt')> {
  return import('mqtt').catch((error: unknown) => {
    const remedy = 'Run "npm install mqtt" beside Framewire, or use a webhook.';
    throw new FramewireError('DEPENDENCY_MISSING', `MQTT needs the package mqtt: ${causeOf(error)}. ${remedy}`);
  });
}
