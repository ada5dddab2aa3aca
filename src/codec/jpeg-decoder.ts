// Decodes JPEG with libjpeg-turbo, tells damage from quirks, and leaves the rare kinds to FFmpeg.
import { asError, codeOf } from '../base/errors.js';
import { readStillHeader } from '../image/still-header.js';
import { type DecoderSession, type DecoderSessionEvents, isDecodable, reduced, type Reduction } from './decoded.js';
import { type DecodeToNv12, planDecodeToNv12 } from './jpeg-to-nv12.js';
import { byHeader, hasEveryRestart, readJpegNotes } from './jpeg.js';
import { type Complaint, TurboJpeg } from './turbojpeg.js';

/** Logitech's webcams leave up to a dozen bytes ahead of their markers, in pictures that are whole. Damage leaves more. */
const MAX_STRAY_BYTES = 32;

/** libjpeg-turbo reports only its first warning, so after stray bytes the restart markers have to show that nothing is missing. */
function judge({ message, warning }: Complaint, jpeg: Buffer): 'whole' | 'damaged' | 'unusual' {
  const stray = /(\d+) extraneous bytes before marker 0xd([0-79])/.exec(message);
  if (!warning || !stray) return /^(Corrupt|Premature)/.test(message) ? 'damaged' : 'unusual';
  const count = Number(stray[1]);
  const padding = stray[2] === '9' && jpeg.subarray(-2 - count, -2).every((byte) => byte === 0);
  return (count <= MAX_STRAY_BYTES || padding) && hasEveryRestart(jpeg) ? 'whole' : 'damaged';
}

class JpegDecoder implements DecoderSession {
  readonly name = 'the software decoder libjpeg-turbo';
  readonly backend = 'software';
  readonly #turbo: TurboJpeg;
  readonly #events: DecoderSessionEvents;
  readonly #reduction: Reduction;
  readonly #openOther: () => Promise<DecoderSession>;
  #other: Promise<DecoderSession | undefined> | undefined;
  #planned: { key: string; decode: DecodeToNv12 } | undefined;
  /** Whether the last picture turned out to be for FFmpeg, so that the next is likely to have its full size too. */
  #unusual = false;

  constructor(
    turbo: TurboJpeg,
    events: DecoderSessionEvents,
    reduction: Reduction,
    openOther: () => Promise<DecoderSession>,
  ) {
    this.#turbo = turbo;
    this.#events = events;
    this.#reduction = reduction;
    this.#openOther = openOther;
  }

  readonly #readHeader = byHeader((jpeg) => ({
    header: this.#turbo.readHeader(jpeg),
    upright: readStillHeader(jpeg)?.orientation === 1,
    ...readJpegNotes(jpeg),
  }));

  async decode(data: Buffer, timestamp: bigint): Promise<void> {
    const { header, upright, range, pixelAspect } = this.#readHeader(data);
    if (header && !isDecodable(header)) return this.#events.damaged();
    if (!header || !upright) return this.#passOn(data, timestamp);
    const reduction = this.#unusual ? 1 : this.#reduction;
    const size = reduced(header, reduction);
    let verdict: ReturnType<typeof judge> = 'whole';
    const picture = { size, reduction, colorimetry: { matrix: 'bt601', range }, timestamp, pixelAspect } as const;
    const shown = await this.#events.draw(picture, async (target) => {
      const key = [header.format, size.width, size.height, ...target.planes.map(({ stride }) => stride)].join();
      if (this.#planned?.key !== key)
        this.#planned = { key, decode: planDecodeToNv12(this.#turbo, header.format, target) };
      const complaint = await this.#planned.decode(data, target);
      if (complaint) verdict = judge(complaint, data);
      return verdict === 'whole';
    });
    this.#unusual = (verdict as string) === 'unusual';
    if (shown) return;
    return this.#unusual ? this.#passOn(data, timestamp) : this.#events.damaged();
  }

  async drain(): Promise<void> {
    await (await this.#other)?.drain();
  }

  async close(): Promise<void> {
    this.#turbo.close();
    await (await this.#other)?.close();
  }

  /** FFmpeg takes the rare kinds: RGB, CMYK, 4:1:1, 4:4:0, 12 bits, a flawed header, or a picture that is to be turned. */
  async #passOn(data: Buffer, timestamp: bigint): Promise<void> {
    this.#other ??= this.#openOther().catch((error: unknown) => {
      if (codeOf(error) !== 'NO_CODEC') throw error;
      this.#events.warn(
        `A JPEG was dropped that is damaged, or of a rare kind that only FFmpeg decodes. ${asError(error).message}`,
      );
      return undefined;
    });
    const other = await this.#other;
    return other ? other.decode(data, timestamp) : this.#events.damaged();
  }
}

/** `openOther` gives the decoder for what libjpeg-turbo does not take. Fails with DEPENDENCY_MISSING without that library. */
export async function openJpegDecoder(
  events: DecoderSessionEvents,
  reduction: Reduction,
  openOther: () => Promise<DecoderSession>,
): Promise<DecoderSession> {
  return new JpegDecoder(await TurboJpeg.open('decompressor'), events, reduction, openOther);
}
