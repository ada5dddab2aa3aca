// Puts a known picture through an encoder and a decoder, of which one is the device that is being checked.
import { codeOf } from '../base/errors.js';
import { codecsOf } from '../codec/find-codecs.js';
import { type Codec, CODEC_NAMES, type Packet } from '../codec/packet.js';
import { Decoder, Encoder } from '../codec/public.js';
import type { BackendOptions } from '../codec/settings.js';
import { loadLibav } from '../media/libav.js';
import type { Frame } from '../media/frame.js';
import type { DeviceInfo } from '../v4l2/discovery.js';
import { fail, KERNEL_LOG, type Outcome, pass, type SelftestReport, skip } from './check.js';
import { knownPicture, MOST_WRONG, shareWrong } from './picture.js';

const FRAMES = 5;
const REMEDY = `The back end "software" does without it. ${KERNEL_LOG}`;

async function roundTrip(codec: Codec, encoding: BackendOptions, decoding: BackendOptions): Promise<Outcome> {
  using picture = await knownPicture('NV12', { width: 640, height: 480 });
  const packets: Packet[] = [];
  const pictures: Frame[] = [];
  const warnings: string[] = [];
  try {
    await using encoder = await Encoder.open(picture.description, { codec, ...encoding });
    encoder
      .on('packet', (packet) => packets.push({ ...packet, data: Buffer.from(packet.data) }))
      .on('warning', (message) => warnings.push(message));
    for (let count = 0; count < FRAMES; count++) await encoder.encode(picture);
    await encoder.flush();
    await using decoder = await Decoder.open(encoder.description, decoding);
    decoder.on('frame', (frame) => pictures.push(frame)).on('warning', (message) => warnings.push(message));
    for (const packet of packets) await decoder.decode(packet);
    await decoder.flush();
    const last = pictures.at(-1);
    const by = `${encoder.status().backend} to ${decoder.status().backend}`;
    if (!last || pictures.length < FRAMES)
      return fail(
        [`${pictures.length} of ${FRAMES} frames came through, ${by}.`, ...new Set(warnings)].join(' '),
        REMEDY,
      );
    return (await shareWrong(last, picture)) > MOST_WRONG
      ? fail(`The picture came through spoilt, ${by}.`, REMEDY)
      : pass(by);
  } catch (error) {
    return codeOf(error) === 'FORMAT_UNSUPPORTED' ? skip((error as Error).message) : fail(error, REMEDY);
  } finally {
    for (const frame of pictures) frame.release();
  }
}

/** The other half is software where that can be had, and otherwise another of the `devices`. */
export async function checkCodec(
  own: DeviceInfo,
  devices: readonly DeviceInfo[],
  report: SelftestReport,
): Promise<void> {
  const encodes = own.kind === 'encoder';
  const software = await loadLibav().then(Boolean, () => false);
  const codecs = codecsOf(own);
  if (codecs.length === 0) report(own.kind, skip('It has no format that Framewire uses.'));
  for (const codec of codecs) {
    const partner = devices.find(
      (each) => each.kind === (encodes ? 'decoder' : 'encoder') && codecsOf(each).includes(codec),
    );
    const mine: BackendOptions = { device: own.path };
    const other: BackendOptions | undefined =
      codec === 'mjpeg' || (software && codec !== 'fwht')
        ? { backend: 'software' }
        : partner && { device: partner.path };
    const outcome = other
      ? await (encodes ? roundTrip(codec, mine, other) : roundTrip(codec, other, mine))
      : skip('Nothing here can check it. Install node-av.');
    report(`${encodes ? 'encode' : 'decode'} ${CODEC_NAMES[codec]}`, outcome);
  }
}
