// Fragmented MP4 for live viewers: each picture is packed once, and goes out at once as a fragment of its own.
import { codeOf, assertDefined } from '../../base/errors.js';
import { Bitstream, type Unit, type VideoCodec } from '../../codec/bitstream.js';
import { asBuffer, codecOf, type Packet } from '../../codec/packet.js';
import { splitNals } from '../../codec/syntax.js';
import type { StreamDescription } from '../../media/description.js';
import { framesPerSecond } from '../../media/time.js';
import { type Container, fragmentedMp4, type Sample, TIMESCALE } from '../write/containers.js';

/** A pause longer than this, and than a few frames, is left as a gap if a keyframe follows it. */
const GAP = TIMESCALE / 2;

/** How a viewer's file starts. */
export interface Mp4Opening {
  /** With its `codecs` parameter, which a browser needs. */
  readonly type: string;
  readonly bytes: Buffer;
  /** Pictures of another shape cannot go on in the same file. */
  readonly shape: string;
}

export interface LiveFragment {
  readonly opening: Mp4Opening;
  readonly keyframe: boolean;
  readonly time: number;
  /** The bytes for a file that began at the time `origin`, and has this as its `count`th. The bulk is shared. */
  parts(origin: number, count: number): Buffer[];
}

/** A stream's name in RFC 6381, from the start of its configuration record. */
export function codecName(codec: VideoCodec, record: Buffer): string {
  if (codec === 'h264') return `avc1.${record.toString('hex', 1, 4)}`;
  const first = record.readUInt8(1);
  const profile = `${['', 'A', 'B', 'C'][first >> 6]}${first & 31}`;
  const compatible = parseInt(Array.from(record.readUInt32BE(2).toString(2).padStart(32, '0')).reverse().join(''), 2);
  const constraints = record
    .toString('hex', 6, 12)
    .replace(/(00)+$/, '')
    .replace(/../g, '.$&');
  return `hvc1.${profile}.${compatible.toString(16)}.${first & 32 ? 'H' : 'L'}${record.readUInt8(12)}${constraints}`;
}

export class LiveMp4 {
  #stream: Bitstream | undefined;
  #file: { container: Container; opening: Mp4Opening; version: number } | undefined;
  #origin: bigint | undefined;
  /** Where the last sample ended. */
  #end = 0;
  #reordered = false;

  /** Undefined for a packet that no viewer could use. */
  add(packet: Packet, description: StreamDescription): LiveFragment | undefined {
    const unit = this.#parse(packet, description);
    if (unit?.keyframe) this.#describe(description);
    if (!unit || !this.#file) return undefined;

    const { container, opening } = this.#file;
    const sample = this.#place(unit, packet.timestamp, description);
    const bytes = Buffer.concat(container.fragment([sample], 0, 0));
    const index = bytes.subarray(0, bytes.readUInt32BE(0));
    const countAt = index.indexOf('mfhd') + 8;
    const timeAt = index.lastIndexOf('tfdt', index.indexOf('trun')) + 8;
    const { time, keyframe } = sample;
    const parts = (origin: number, count: number): Buffer[] => {
      const own = Buffer.from(index);
      own.writeUInt32BE(count >>> 0, countAt);
      own.writeBigUInt64BE(BigInt(time - origin), timeAt);
      return [own, bytes.subarray(index.length)];
    };
    return { opening, keyframe, time, parts };
  }

  #parse({ data }: Packet, { format }: StreamDescription): Unit | undefined {
    const codec = codecOf(format);
    if (codec !== 'h264' && codec !== 'h265') return undefined;
    if (this.#stream?.syntax.codec !== codec) {
      this.#stream = new Bitstream(codec);
      this.#file = undefined;
    }
    try {
      return this.#stream.accept(splitNals(asBuffer(data)));
    } catch (error) {
      if (codeOf(error) !== 'FILE_INVALID') throw error;
      return undefined;
    }
  }

  #describe(description: StreamDescription): void {
    const stream = assertDefined(this.#stream);
    if (this.#file?.version === stream.sequenceVersion) return;
    const { width, height } = assertDefined(stream.sequence);
    const container = fragmentedMp4(stream, description, undefined);
    const opening = {
      type: `video/mp4; codecs="${codecName(stream.syntax.codec, stream.syntax.configuration(stream.parameterSets))}"`,
      bytes: container.header(0),
      shape: `${stream.syntax.codec} ${width}x${height}`,
    };
    this.#file = { container, opening, version: stream.sequenceVersion };
  }

  /**
   * A picture's own duration is not known until the next one comes, and a browser takes a wrong guess for a gap. So
   * each sample lasts from the previous capture to its own, which keeps the timeline whole and adds no delay.
   */
  #place(unit: Unit, timestamp: bigint, { rate }: StreamDescription): Sample {
    const usual = Math.round(TIMESCALE / (rate ? framesPerSecond(rate) : 30));
    const shown = Math.round(Number(timestamp - (this.#origin ??= timestamp)) * (TIMESCALE / 1e9));
    const resumes = unit.keyframe && shown - this.#end > Math.max(GAP, 4 * usual);
    const time = resumes ? shown : this.#end;
    this.#reordered ||= shown + usual < time;
    const duration = Math.min(2 ** 31, Math.max(1, shown + usual - time));
    this.#end = time + duration;
    return { ...unit, time, duration, offset: this.#reordered ? Math.max(-(2 ** 31), shown - time) : 0 };
  }
}
