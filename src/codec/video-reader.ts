// Reads the pictures of any video file that FFmpeg's libraries know.
import { resolve } from 'node:path';
import type * as lib from 'node-av/lib';
import { FramewireError } from '../base/errors.js';
import { quote } from '../base/text.js';
import { type FrameRate, framesPerSecond, MAX_FPS, MIN_FPS } from '../media/time.js';
import { type Libav, loadLibav } from '../media/libav.js';
import { AvDecoder, type DecodedPicture } from './software-decoder.js';

/** Streams with no container, whose packets have no times of their own. */
const UNTIMED = /^(mjpeg|h264|hevc|image2|\w+_pipe)$/;

function unreadable(path: string, why: string): FramewireError {
  return new FramewireError(
    'FILE_INVALID',
    `Cannot read ${quote(path)} as video: ${why}. If it holds raw frames, give their resolution and format, as in: ` +
      '-r 1920x1080 --format NV12',
  );
}

export class VideoReader {
  /** Undefined where the file does not say. */
  readonly rate: FrameRate | undefined;
  readonly #av: Libav;
  readonly #input: lib.FormatContext;
  readonly #stream: lib.Stream;
  readonly #decoder: AvDecoder;
  readonly #packet: lib.Packet;
  readonly #timed: boolean;
  readonly #onDamage: () => void;
  #ended = false;

  private constructor(
    av: Libav,
    input: lib.FormatContext,
    stream: lib.Stream,
    decoder: AvDecoder,
    onDamage: () => void,
  ) {
    this.#av = av;
    this.#input = input;
    this.#stream = stream;
    this.#decoder = decoder;
    this.#onDamage = onDamage;
    this.#packet = new av.Packet();
    this.#packet.alloc();
    this.#timed = !UNTIMED.test(input.iformat?.name ?? '');
    const { num, den } = this.#timed ? stream.avgFrameRate : stream.codecpar.frameRate;
    const rate = { numerator: num, denominator: den };
    this.rate = framesPerSecond(rate) >= MIN_FPS && framesPerSecond(rate) <= MAX_FPS ? rate : undefined;
  }

  static async open(path: string, onDamage: () => void): Promise<VideoReader> {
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
    const options = av.Dictionary.fromObject({ protocol_whitelist: 'file', pattern_type: 'none' });
    try {
      let result = await input.openInput(`file:${resolve(path)}`, null, options);
      if (result >= 0) result = await input.findStreamInfo();
      if (result < 0) throw unreadable(path, av.FFmpegError.strerror(result));
      const stream = input.streams[input.findBestStream(av.C.AVMEDIA_TYPE_VIDEO)];
      const codec = stream && av.Codec.findDecoder(stream.codecpar.codecId);
      if (!codec || !stream.codecpar.width) throw unreadable(path, 'it has no video that the software decoder knows');
      return new VideoReader(av, input, stream, await AvDecoder.open(av, codec, onDamage, stream.codecpar), onDamage);
    } catch (error) {
      await input.closeInput();
      throw error;
    } finally {
      options.free();
    }
  }

  /** The next picture, with its time in nanoseconds. Undefined at the end. */
  async next(size?: { width: number; height: number }): Promise<DecodedPicture | undefined> {
    for (;;) {
      const picture = await this.#decoder.receive(size);
      if (picture) {
        const { num, den } = this.#stream.timeBase;
        const time = this.#timed ? picture.time : undefined;
        return { ...picture, time: time === undefined ? time : (time * BigInt(num) * 1_000_000_000n) / BigInt(den) };
      }
      if (this.#ended) return undefined;
      this.#packet.unref();
      const result = await this.#input.readFrame(this.#packet);
      this.#ended = result < 0;
      if (this.#ended && result !== this.#av.C.AVERROR_EOF) this.#onDamage();
      if (this.#ended) await this.#decoder.send(null);
      else if (this.#packet.streamIndex === this.#stream.index) await this.#decoder.send(this.#packet);
    }
  }

  async close(): Promise<void> {
    this.#decoder.close();
    this.#packet.free();
    await this.#input.closeInput();
  }
}
