// Sends by RTSP, RTMP or SRT, through FFmpeg's libraries.
import { FramewireError } from '../../base/errors.js';
import { asBuffer } from '../../codec/packet.js';
import { loadLibav } from '../../media/libav.js';
import { RTP_CLOCK } from '../rtp/packet.js';
import { usesTls } from '../tls.js';
import type { OpenOutput } from './output.js';
import { SilentTrack } from './silence.js';
import { STALL_MS } from './target.js';
import { relayByTls } from './tls-relay.js';

const OPTIONS: Record<string, Record<string, string | number>> = {
  // If FFmpeg should come to follow a redirect to rtsps://, that would not go through the relay.
  rtsp: { rtsp_transport: 'tcp', timeout: 1000 * STALL_MS, tls_verify: 1 },
  flv: { flvflags: 'no_duration_filesize' },
};

export const openMuxer: OpenOutput = async (opening, failed) => {
  const { target, codec, width, height, parameterSets, loginInQuery } = opening;
  const av = await loadLibav();
  const check = (result: number): void => {
    if (result < 0) throw new FramewireError('NETWORK_UNUSABLE', `${av.FFmpegError.strerror(result)}.`);
  };
  const { muxer, user, password, fingerprint } = target;
  let url = new URL(target.url);
  if (usesTls(url)) url = await relayByTls(url, fingerprint, failed);
  if (muxer === 'mpegts') {
    const passphrase = password === undefined ? '' : `&passphrase=${encodeURIComponent(password)}`;
    url.search += `${url.search ? '&' : ''}pkt_size=1316${passphrase}`;
  } else if (user !== undefined && loginInQuery) {
    url.search += `${url.search ? '&' : ''}user=${encodeURIComponent(user)}&pass=${encodeURIComponent(password ?? '')}`;
  } else if (user !== undefined) {
    url.username = encodeURIComponent(user);
    url.password = encodeURIComponent(password ?? '');
  }

  const context = new av.FormatContext();
  check(context.allocOutputContext2(null, muxer, url.href));
  const stream = context.newStream(null);
  const { AVMEDIA_TYPE_VIDEO: codecType, AV_CODEC_ID_H264: h264, AV_CODEC_ID_HEVC: h265 } = av.C;
  const codecId = codec === 'h264' ? h264 : h265;
  Object.assign(stream.codecpar, { codecType, codecId, width, height, extradata: asBuffer(parameterSets) });
  stream.timeBase = new av.Rational(1, RTP_CLOCK);
  const sound = muxer === 'flv' ? new SilentTrack(av, context) : undefined;
  // The calls that wait are made off the event loop, which the relay needs.
  if (muxer !== 'rtsp') {
    const io = new av.IOContext();
    check(await io.open2(url.href, av.C.AVIO_FLAG_WRITE));
    context.pb = io;
  }
  context.setFlags(av.C.AVFMT_FLAG_FLUSH_PACKETS);
  const opened = await context.writeHeader(av.Dictionary.fromObject(OPTIONS[muxer] ?? {}));
  // FFmpeg has errors of their own for the statuses from 400 up, and this one for any other answer.
  if (muxer === 'rtsp' && opened === av.C.AVERROR_INVALIDDATA) {
    const why = 'It answers with a redirect, which a push by RTSP does not follow, or with something that is not RTSP.';
    throw new FramewireError('PROTOCOL_ERROR', `${why} Give the address of the server that takes the stream.`);
  }
  check(opened);
  const scale = stream.timeBase.den / stream.timeBase.num / RTP_CLOCK;
  const packet = new av.Packet();
  packet.alloc();
  return {
    async write({ data, keyframe, shown, decoded }) {
      for (const silence of sound?.until(decoded / RTP_CLOCK) ?? []) check(await context.writeFrame(silence));
      packet.unref();
      packet.data = asBuffer(data);
      packet.pts = BigInt(Math.round(shown * scale));
      packet.dts = BigInt(Math.round(decoded * scale));
      if (keyframe) packet.flags = av.C.AV_PKT_FLAG_KEY;
      check(await context.writeFrame(packet));
    },
    close: async () => check(await context.writeTrailer()),
  };
};
