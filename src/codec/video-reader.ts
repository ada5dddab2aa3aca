// Reads the pictures of any video file that FFmpeg's libraries know.
import { resolve } from 'node:path';
import type * as lib from 'node-av/lib';
import { FramewireError } from '../base/errors.js';
import { quote } from '../base/text.js';
import { type FrameRate, framesPerSecond, MAX_FPS, MIN_FPS } from '../media/time.js';
import { type Libav, loadLibav } from '../media/libav.js';
import { MissingPictures } from './missing-pictures.js';
import { AvDecoder, type DecodedPicture } from './software-decoder.js';

/** Streams with no container, whose packets have no times of their own. */
const UNTIMED = /^(mjpeg|h264|hevc|image2|\w+_pipe)$/;

const isTimed = (input: lib.FormatContext): boolean => !UNTIMED.test(input.iformat?.name ?? '');

/** A pause in a file is kept up to this long, or up to four pictures' time. Anything longer is a break in its clock. */
const LONGEST_PAUSE = { broadcast: 1e9, other: 10e9 };

/** Up to `size` more bytes, or undefined at the end. */
export type ReadMore = (size: number) => Promise<Buffer | undefined>;

function unreadable(path: string, why: string): FramewireError {
  return new FramewireError(
    'FILE_INVALID',
    `Cannot read ${quote(path)} as video: ${why}. If it holds raw frames, give their resolution and format, as in: ` +
      '-r 1920x1080 --format NV12',
  );
}

async function closeInput(input: lib.FormatContext, pipe: lib.IOContext | undefined): Promise<void> {
  if (pipe) input.pb = null;
  await input.closeInput();
  pipe?.freeContext();
}

export class VideoReader {
  /** Undefined where the file does not say. */
  readonly rate: FrameRate | undefined;
  /** In nanoseconds. */
  readonly longestPause: number;
  readonly missing: MissingPictures;
  readonly #av: Libav;
  readonly #input: lib.FormatContext;
  readonly #stream: lib.Stream;
  readonly #decoder: AvDecoder;
  readonly #packet: lib.Packet;
  readonly #timed: boolean;
  readonly #onDamage: () => void;
  #pipe: lib.IOContext | undefined;
  #ended = false;

  private constructor(
    av: Libav,
    input: lib.FormatContext,
    stream: lib.Stream,
    decoder: AvDecoder,
    missing: MissingPictures,
    onDamage: () => void,
  ) {
    this.#av = av;
    this.#input = input;
    this.#stream = stream;
    this.#decoder = decoder;
    this.missing = missing;
    this.#onDamage = onDamage;
    this.#packet = new av.Packet();
    this.#packet.alloc();
    this.#timed = isTimed(input);
    // A break in the clock spoils the average.
    const { avgFrameRate: average, rFrameRate: usual } = stream;
    const timedRate = average.num / average.den > usual.num / usual.den / 100 ? average : usual;
    const { num, den } = this.#timed ? timedRate : stream.codecpar.frameRate;
    const rate = { numerator: num, denominator: den };
    this.rate = framesPerSecond(rate) >= MIN_FPS && framesPerSecond(rate) <= MAX_FPS ? rate : undefined;
    const restarts = ((input.iformat?.flags ?? 0) & av.C.AVFMT_TS_DISCONT) !== 0;
    this.longestPause = Math.max(
      LONGEST_PAUSE[restarts ? 'broadcast' : 'other'],
      this.rate ? 4e9 / framesPerSecond(this.rate) : 0,
    );
  }

  /** With `readMore`, the path is only for messages. */
  static async open(path: string, onDamage: () => void, readMore?: ReadMore): Promise<VideoReader> {
    const av = await loadLibav().catch((error: unknown) => {
      throw error instanceof FramewireError
        ? new FramewireError(
            error.code,
            `${quote(path)} is neither Y4M nor raw frames with -r and --format. ${error.message}`,
          )
        : error;
    });
    const input = new av.FormatContext();
    // The name is only ever a file's: not a URL, nor a pattern, and a playlist in it cannot reach the network.
    const options = av.Dictionary.fromObject({
      protocol_whitelist: readMore ? 'none' : 'file',
      pattern_type: 'none',
      ...(readMore && { analyzeduration: 500_000 }),
    });
    const pipe = readMore && new av.IOContext();
    if (readMore && pipe) {
      pipe.allocContextWithCallbacks(2 ** 16, 0, async (size) => (await readMore(size)) ?? av.C.AVERROR_EOF);
      input.allocContext();
      input.pb = pipe;
    }
    try {
      let result = await input.openInput(pipe ? '' : `file:${resolve(path)}`, null, options);
      if (result >= 0) result = await input.findStreamInfo();
      if (result < 0) throw unreadable(path, av.FFmpegError.strerror(result));
      const stream = input.streams[input.findBestStream(av.C.AVMEDIA_TYPE_VIDEO)];
      const codec = stream && av.Codec.findDecoder(stream.codecpar.codecId);
      if (!codec || !stream.codecpar.width) throw unreadable(path, 'it has no video that the software decoder knows');
      const missing = new MissingPictures(isTimed(input));
      const noteDamage = (): void => {
        missing.damage();
        onDamage();
      };
      const decoder = await AvDecoder.open(av, codec, noteDamage, stream);
      const reader = new VideoReader(av, input, stream, decoder, missing, noteDamage);
      reader.#pipe = pipe;
      return reader;
    } catch (error) {
      await closeInput(input, pipe);
      throw error;
    } finally {
      options.free();
    }
  }

  /** The next picture, with its time in nanoseconds. Undefined at the end. */
  async next(size?: { width: number; height: number }, format?: string): Promise<DecodedPicture | undefined> {
    for (;;) {
      const picture = await this.#decoder.receive(size, format);
      if (picture) {
        const { num, den } = this.#stream.timeBase;
        const time = this.#timed ? picture.time : undefined;
        if (time !== undefined && !this.missing.decoded(time)) continue;
        return { ...picture, time: time === undefined ? time : (time * BigInt(num) * 1_000_000_000n) / BigInt(den) };
      }
      if (this.#ended) {
        this.missing.ended();
        return undefined;
      }
      this.#packet.unref();
      const result = await this.#input.readFrame(this.#packet);
      this.#ended = result < 0;
      if (this.#ended && result !== this.#av.C.AVERROR_EOF) this.#onDamage();
      if (this.#ended) await this.#decoder.send(null);
      else if (this.#packet.streamIndex === this.#stream.index) await this.#sendPacket();
    }
  }

  #sendPacket(): Promise<void> {
    const { AV_NOPTS_VALUE, AV_PKT_FLAG_DISCARD } = this.#av.C;
    const { pts, flags } = this.#packet;
    if (pts !== AV_NOPTS_VALUE && (flags & AV_PKT_FLAG_DISCARD) === 0) this.missing.sent(pts);
    return this.#decoder.send(this.#packet);
  }

  async close(): Promise<void> {
    this.#decoder.close();
    this.#packet.free();
    await closeInput(this.#input, this.#pipe);
  }
}
