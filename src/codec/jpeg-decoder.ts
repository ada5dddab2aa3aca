// Decodes JPEG with libjpeg-turbo. Luma goes straight into the shared buffer, and chroma is interleaved on its way there.
import { asError, assertDefined, codeOf } from '../base/errors.js';
import { inBands } from '../image/bands.js';
import { readStillHeader } from '../image/still-header.js';
import { alignUp } from '../media/description.js';
import { formatNamed } from '../media/formats.js';
import type { Surface } from '../media/picture-copy.js';
import { compileSteps, type Grid, type Runner, type Step } from '../native/image.js';
import { type DecoderSession, type DecoderSessionEvents, isDecodable, reduced, type Reduction } from './decoded.js';
import { hasEveryRestart, readJpegNotes } from './jpeg.js';
import { type Complaint, TurboJpeg } from './turbojpeg.js';

/** Logitech's webcams leave up to a dozen bytes ahead of their markers, in pictures that are whole. Damage leaves more. */
const MAX_STRAY_BYTES = 32;

/** The slots of a run: the planes that libjpeg-turbo has written, the two of the frame, and scratch memory. */
const SLOT = { y: 0, u: 1, v: 2, luma: 3, chroma: 4, scratch: 5 };

/** Brings pictures of one size and sampling from libjpeg-turbo's planes into NV12. */
class Interleaver {
  readonly #planes: Surface['planes'];
  /** With an odd side, libjpeg-turbo writes more luma than a frame has room for. */
  readonly #lumaInPlace: boolean;
  readonly #scratch: Uint8Array[] = [];
  readonly #run: Runner;

  constructor(
    readonly key: string,
    format: string,
    { area: { width, height }, planes: target }: Surface,
  ) {
    const grid = (slot: number, stride: number, across: number, down: number): Grid => {
      const size = { width: Math.ceil(width / across), height: Math.ceil(height / down) };
      return { slot, offset: 0, step: 1, stride, size: 1, ...size };
    };
    const [luma = 0, chroma = 0] = target.map(({ stride }) => stride);
    const stride = alignUp(width, 64);
    const shapes = formatNamed(format).planes;
    const decoded = shapes.map(({ across, down }, slot) => grid(slot, stride / across, across, down));
    this.#planes = decoded.map((each) => ({
      bytes: new Uint8Array(each.stride * alignUp(each.height, 2)),
      stride: each.stride,
    }));
    this.#lumaInPlace = width % 2 === 0 && height % 2 === 0;

    const steps: Step[] = [];
    const pairs = grid(SLOT.chroma, chroma, 2, 2);
    if (!this.#lumaInPlace) steps.push({ op: 'copy', from: decoded.slice(0, 1), to: [grid(SLOT.luma, luma, 1, 1)] });
    const halved = decoded.slice(1).map((from) => {
      if (from.width === pairs.width && from.height === pairs.height) return from;
      const to = grid(SLOT.scratch + this.#scratch.length, stride / 2, 2, 2);
      this.#scratch.push(new Uint8Array(to.stride * to.height));
      const { across, down } = assertDefined(shapes[1]);
      steps.push({
        op: 'resize',
        from: [from],
        to: [to],
        numbers: [0, 0, (2 * to.width) / across, (2 * to.height) / down, 0],
      });
      return to;
    });
    if (halved.length > 0)
      steps.push({ op: 'merge', from: halved, to: [0, 1].map((offset) => ({ ...pairs, offset, step: 2 })) });
    else steps.push({ op: 'fill', from: [], to: [{ ...pairs, width: 2 * pairs.width }], table: Uint8Array.of(128) });
    this.#run = compileSteps(inBands(steps, new Set([SLOT.scratch, SLOT.scratch + 1])));
  }

  /** Where libjpeg-turbo is to write. */
  planesFor({ planes }: Surface): Surface['planes'] {
    return this.#lumaInPlace ? this.#planes.with(0, assertDefined(planes[0])) : this.#planes;
  }

  finish({ planes }: Surface): Promise<void> {
    const decoded = [SLOT.y, SLOT.u, SLOT.v].map((slot) => this.#planes[slot]);
    return this.#run([...[...decoded, ...planes].map((plane) => plane?.bytes), ...this.#scratch]);
  }
}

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
  #interleaver: Interleaver | undefined;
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

  async decode(data: Buffer, timestamp: bigint): Promise<void> {
    const header = this.#turbo.readHeader(data);
    if (header && !isDecodable(header)) return this.#events.damaged();
    if (!header || readStillHeader(data)?.orientation !== 1) return this.#passOn(data, timestamp);
    const { range, pixelAspect } = readJpegNotes(data);
    const reduction = this.#unusual ? 1 : this.#reduction;
    const size = reduced(header, reduction);
    let verdict: ReturnType<typeof judge> = 'whole';
    const picture = { size, reduction, colorimetry: { matrix: 'bt601', range }, timestamp, pixelAspect } as const;
    const shown = await this.#events.draw(picture, async (target) => {
      const key = [header.format, size.width, size.height, ...target.planes.map(({ stride }) => stride)].join();
      if (this.#interleaver?.key !== key) this.#interleaver = new Interleaver(key, header.format, target);
      const complaint = await this.#turbo.decompress(data, this.#interleaver.planesFor(target), size);
      if (complaint) verdict = judge(complaint, data);
      if (verdict === 'whole') await this.#interleaver.finish(target);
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
