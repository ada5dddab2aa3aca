// A silent sound track, without which YouTube and other RTMP servers show no picture.
import type * as lib from 'node-av/lib';
import type { Libav } from '../../media/libav.js';

const SAMPLE_RATE = 44_100;
const FRAME_SAMPLES = 1024;
/** The AudioSpecificConfig of AAC-LC at 44.1 kHz in stereo, and one frame of that with no sound in it. */
const CONFIGURATION = Buffer.of(0x12, 0x10);
const FRAME = Buffer.of(0x21, 0x10, 0x04, 0x60, 0x8c, 0x1c);
/** A longer pause of the video is a pause of the sound too. */
const MAX_FILL_SECONDS = 10;

export class SilentTrack {
  readonly #stream: lib.Stream;
  readonly #packet: lib.Packet;
  #samples = 0;

  /** Adds the track to a file whose header is yet to be written. */
  constructor(av: Libav, context: lib.FormatContext) {
    this.#stream = context.newStream(null);
    Object.assign(this.#stream.codecpar, {
      codecType: av.C.AVMEDIA_TYPE_AUDIO,
      codecId: av.C.AV_CODEC_ID_AAC,
      sampleRate: SAMPLE_RATE,
      channelLayout: av.C.AV_CHANNEL_LAYOUT_STEREO,
      extradata: CONFIGURATION,
    });
    this.#packet = new av.Packet();
    this.#packet.alloc();
  }

  /** The packets that are due by this time of the video. Each is valid until the next. */
  *until(seconds: number): Generator<lib.Packet> {
    const due = Math.round(seconds * SAMPLE_RATE);
    if (due - this.#samples > MAX_FILL_SECONDS * SAMPLE_RATE) this.#samples = due;
    const { num, den } = this.#stream.timeBase;
    const packet = this.#packet;
    for (; this.#samples <= due; this.#samples += FRAME_SAMPLES) {
      packet.unref();
      packet.data = FRAME;
      packet.streamIndex = this.#stream.index;
      packet.pts = packet.dts = BigInt(Math.round((this.#samples * den) / (num * SAMPLE_RATE)));
      yield packet;
    }
  }
}
