// Where a push node sends, and how.
import { invalid } from '../../base/errors.js';
import { redact } from '../../base/secrets.js';
import { quote } from '../../base/text.js';
import { isLoopback } from '../exposure.js';
import { usesTls } from '../tls.js';
import { parseStreamUrl } from '../url.js';

/** A server that takes nothing for this long counts as gone. */
export const STALL_MS = 10_000;

const MUXERS: Partial<Record<string, PushTarget['muxer']>> = {
  'rtsp:': 'rtsp',
  'rtsps:': 'rtsp',
  'rtmp:': 'flv',
  'rtmps:': 'flv',
  'srt:': 'mpegts',
  'http:': 'whip',
  'https:': 'whip',
};

export interface PushTarget {
  readonly muxer: 'rtsp' | 'flv' | 'mpegts' | 'whip';
  /** The URL without its user and password. Its path and query may still hold secrets. */
  readonly url: string;
  readonly user: string | undefined;
  readonly password: string | undefined;
  /** The SHA-256 of the only certificate to accept. */
  readonly fingerprint: string | undefined;
  /** For the status and the log. */
  readonly shown: string;
  /** Whether the pictures stay on this machine, or are encrypted or sent with some secret. */
  readonly guarded: boolean;
}

/** `password` takes the place of the URL's. It is SRT's passphrase, and WHIP's token where there is no user. */
export function targetOf(text: string, given?: string, fingerprint?: string): PushTarget {
  const { url, user, password: own } = parseStreamUrl(text.replace(/(?<=^srt:.*)#/gi, '%23'), 'rtsp://HOST:8554/PATH');
  const muxer = MUXERS[url.protocol];
  const password = given ?? own;
  if (!muxer)
    throw invalid(
      `A push URL starts with rtsp, rtsps, rtmp, rtmps, srt, or for WHIP http or https, not ${quote(url.protocol)}.`,
    );
  if (muxer === 'mpegts' && (!url.port || (url.searchParams.get('mode') ?? 'caller') !== 'caller')) {
    throw invalid('An SRT URL calls a host and a port, as in srt://HOST:8890?streamid=publish:NAME.');
  }
  // The last part of an RTMP path is often the stream key, and SRT has its password in the stream id.
  const path = muxer === 'flv' ? url.pathname.replace(/(?<=.\/)[^/]+$/, '***') : url.pathname;
  const shown = redact(`${url.protocol}//${url.host}${path}`);
  if (password !== undefined && user === undefined && (muxer === 'rtsp' || muxer === 'flv'))
    throw invalid(`A password needs a user. Write the URL as ${url.protocol}//USER@HOST/PATH.`);
  if (fingerprint !== undefined && !usesTls(url))
    throw invalid('"fingerprint" is for rtsps://, rtmps:// and https://. Use one of those, or leave it out.');
  const secret = password !== undefined || redact(url.href) !== url.href || path !== url.pathname;
  const guarded = isLoopback(url.hostname) || usesTls(url) || secret;
  return { muxer, url: url.href, user, password, fingerprint, shown, guarded };
}
