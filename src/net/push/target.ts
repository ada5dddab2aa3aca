// Where a push node sends, as FFmpeg's libraries want it.
import { invalid } from '../../base/errors.js';
import { quote, redact } from '../../base/text.js';
import { isLoopback } from '../exposure.js';
import { parseStreamUrl } from '../url.js';

/** A server that takes nothing for this long counts as gone. */
export const STALL_MS = 10_000;

const MUXERS: Partial<Record<string, string>> = {
  ...{ 'rtsp:': 'rtsp', 'rtsps:': 'rtsp', 'rtmp:': 'flv', 'rtmps:': 'flv' },
  ...{ 'srt:': 'mpegts', 'http:': 'whip', 'https:': 'whip' },
};

export interface Target {
  readonly muxer: string;
  /** These two may hold secrets. */
  readonly url: string;
  readonly options: Readonly<Record<string, string | number>>;
  /** For the status and the log. */
  readonly shown: string;
  /** Whether the pictures stay on this machine, or are encrypted or sent with some secret. */
  readonly guarded: boolean;
}

/** `password` takes the place of the URL's. It is SRT's passphrase, and WHIP's token where there is no user. */
export function targetOf(text: string, given?: string): Target {
  const { url, user, password: own } = parseStreamUrl(text.replace(/(?<=^srt:.*)#/gi, '%23'), 'rtsp://HOST:8554/PATH');
  const [muxer, password = own] = [MUXERS[url.protocol], given];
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
  const options: Record<string, string | number> = { tls_verify: 1, rw_timeout: 1000 * STALL_MS };
  if (muxer === 'mpegts')
    Object.assign(options, { pkt_size: 1316 }, password !== undefined && { passphrase: password });
  else if (muxer === 'whip' && password !== undefined)
    options['authorization'] = user ? `${user}:${password}` : password;
  else if (user !== undefined)
    [url.username, url.password] = [encodeURIComponent(user), encodeURIComponent(password ?? '')];
  else if (password !== undefined)
    throw invalid(`A password needs a user. Write the URL as ${url.protocol}//USER@HOST/PATH.`);
  if (muxer === 'rtsp') Object.assign(options, { rtsp_transport: 'tcp', timeout: 1000 * STALL_MS });
  if (muxer === 'flv') Object.assign(options, { flvflags: 'no_duration_filesize', tcp_nodelay: 1 });
  const secret = password !== undefined || redact(url.href) !== url.href || path !== url.pathname;
  return {
    muxer,
    url: url.href,
    options,
    shown,
    guarded: isLoopback(url.hostname) || url.protocol.endsWith('s:') || secret,
  };
}
