import { invalid } from '../../base/errors.js';
import { codecOf } from '../../codec/packet.js';
import { loadLibav } from '../../media/libav.js';
import { Pusher } from '../../net/push/pusher.js';
import { targetOf } from '../../net/push/target.js';
import { readPassword } from '../../net/url.js';
import { loadWebRtc } from '../../net/webrtc/video-track.js';
import { input, sha256 } from '../toolkit/common-keys.js';
import { defineType } from '../toolkit/descriptor.js';
import * as field from '../toolkit/fields.js';
import { key, required } from '../toolkit/keys.js';

export default defineType({
  about: 'Sends H.264 or H.265 to a media server by RTSP, RTMP, SRT or WHIP, and connects again when that fails.',
  traits: ['whole'],
  keys: {
    input,
    url: required(field.text, 'rtsp://, rtsps://, rtmp://, rtmps://, srt://, or for WHIP http:// or https://.'),
    passwordFile: key(field.file, "A file with the user's password, WHIP's token or SRT's passphrase."),
    fingerprint: key(sha256, "With TLS: the SHA-256 of the server's own certificate, to accept that one alone."),
    insecure: key(field.boolean, 'Lets pictures go to another machine with neither encryption nor a password.'),
  },

  create({ url, passwordFile, fingerprint, insecure }, { input: given, mismatch }) {
    const { muxer, guarded, shown } = targetOf(url, passwordFile && 'unread', fingerprint);
    if (given.coding === 'results') mismatch('pictures', 'Name a node that gives some.');
    if (!guarded && !insecure) {
      throw invalid(
        `Whoever answers at ${shown} would get the pictures. Give a password or use TLS, or accept that with "insecure": true.`,
      );
    }
    return {
      // Only H.264 is sure to be understood by WHIP and RTMP.
      takes: muxer === 'whip' || muxer === 'flv' ? 'h264' : 'video',
      claims: { url: shown === url ? url : undefined },
      readSecrets: async () => passwordFile && readPassword(passwordFile),
      async open({ log, requestKeyframe, input: description }) {
        if (!codecOf(description?.format ?? '')) throw invalid('A push node sends pictures, and its input gives none.');
        await (muxer === 'whip' ? loadWebRtc() : loadLibav());
        const pusher = new Pusher(
          targetOf(url, passwordFile && (await readPassword(passwordFile)), fingerprint),
          log,
          requestKeyframe,
        );
        return {
          sink: { catchesUp: true, frame: (frame) => pusher.write(frame) },
          trouble: () => pusher.trouble,
          status: () => ({ url: shown, connected: pusher.connected, ...pusher.counts, lost: pusher.counts.dropped }),
          close: () => pusher.close(),
        };
      },
    };
  },
});
