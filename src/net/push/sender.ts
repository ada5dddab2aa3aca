// The child process that sends a stream to a media server. FFmpeg's network calls block, so none is made in the daemon.
import type * as lib from 'node-av/lib';
import { serveParent } from '../../base/child.js';
import { assertDefined, FramewireError } from '../../base/errors.js';
import type { VideoCodec } from '../../codec/bitstream.js';
import { asBuffer } from '../../codec/packet.js';
import { loadLibav } from '../../media/libav.js';
import { RTP_CLOCK } from '../rtp/packet.js';
import type { Target } from './target.js';

export interface Opening {
  target: Target;
  codec: VideoCodec;
  width: number;
  height: number;
  parameterSets: Uint8Array;
}

/** Times are on the RTP clock. */
export interface Picture {
  data: Uint8Array;
  keyframe: boolean;
  shown: number;
  decoded: number;
}

/** Each message is answered when it has been dealt with. */
export type ToSender = { open: Opening } | { picture: Picture };

const loading = loadLibav();
let output: { context: lib.FormatContext; packet: lib.Packet; scale: number } | undefined;

const parent = serveParent<ToSender, 'done'>(
  async (message) => {
    const av = await loading;
    const check = (result: number): void => {
      if (result < 0) throw new FramewireError('NETWORK_UNUSABLE', `${av.FFmpegError.strerror(result)}.`);
    };
    if ('open' in message) {
      const { target, codec, width, height, parameterSets } = message.open;
      const context = new av.FormatContext();
      check(context.allocOutputContext2(null, target.muxer, target.url));
      const stream = context.newStream(null);
      const { AVMEDIA_TYPE_VIDEO: codecType, AV_CODEC_ID_H264: h264, AV_CODEC_ID_HEVC: h265 } = av.C;
      Object.assign(stream.codecpar, {
        codecType,
        codecId: codec === 'h264' ? h264 : h265,
        width,
        height,
        extradata: asBuffer(parameterSets),
      });
      stream.timeBase = new av.Rational(1, RTP_CLOCK);
      if (target.muxer === 'flv' || target.muxer === 'mpegts') {
        const url = new URL(target.url);
        const io = new av.IOContext();
        // These protocols take their options only from the URL here.
        if (url.protocol === 'srt:')
          for (const name of ['pkt_size', 'passphrase'])
            if (name in target.options)
              url.search += `${url.search ? '&' : ''}${name}=${encodeURIComponent(target.options[name] ?? '')}`;
        check(io.open2Sync(url.href, av.C.AVIO_FLAG_WRITE));
        context.pb = io;
      }
      context.setFlags(av.C.AVFMT_FLAG_FLUSH_PACKETS);
      check(context.writeHeaderSync(av.Dictionary.fromObject(target.options)));
      const packet = new av.Packet();
      packet.alloc();
      output = { context, packet, scale: stream.timeBase.den / stream.timeBase.num / RTP_CLOCK };
    } else {
      const [{ context, packet, scale }, { data, keyframe, shown, decoded }] = [assertDefined(output), message.picture];
      packet.unref();
      packet.data = asBuffer(data);
      [packet.pts, packet.dts] = [BigInt(Math.round(shown * scale)), BigInt(Math.round(decoded * scale))];
      if (keyframe) packet.flags = av.C.AV_PKT_FLAG_KEY;
      check(context.writeFrameSync(packet));
    }
    parent.send('done');
  },
  () => void output?.context.writeTrailerSync(),
);
