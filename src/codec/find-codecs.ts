import { readdir } from 'node:fs/promises';
import { FramewireError } from '../base/errors.js';
import { quote } from '../base/text.js';
import type { DeviceInfo } from '../v4l2/discovery.js';
import { kernel } from '../v4l2/mem2mem.js';
import { traitsOf } from '../v4l2/traits.js';
import { type Codec, CODEC_FORMATS, CODEC_NAMES, CODECS } from './packet.js';
import type { BackendOptions } from './settings.js';

export type Role = 'encoder' | 'decoder';

/** Devices whose codecs only a vendor's library drives, each with the way to use them. */
const VENDOR_CODECS = [
  [/^mxc_hantro/, "This board's Hantro has a V4L2 driver (vsi_v4l2) only from NXP's Linux 5.10.35 on. Update the BSP."],
  [/^mpp_service$/, "Rockchip's codecs are reached through GStreamer: docs/boards.md has the pipelines."],
] as const;

async function vendorHint(): Promise<string | undefined> {
  const names = await readdir('/dev');
  return VENDOR_CODECS.find(([pattern]) => names.some((name) => pattern.test(name)))?.[1];
}

/** The fourccs that a device may have for a codec. An encoder of MJPG goes by a bitrate, and one of JPEG by a quality. */
export function formatsOf(role: Role, codec: Codec): string[] {
  if (codec !== 'mjpeg') return [CODEC_FORMATS[codec]];
  return role === 'encoder' ? ['JPEG'] : ['JPEG', 'MJPG'];
}

/** What an encoder gives, or a decoder takes. */
export function codecsOf({ kind, captureFormats, outputFormats }: DeviceInfo): Codec[] {
  const [role, formats] = kind === 'encoder' ? [kind, captureFormats] : (['decoder', outputFormats] as const);
  return CODECS.filter((codec) => formatsOf(role, codec).some((format) => formats.includes(format)));
}

/** The devices that could do the job, or else NO_CODEC with a sentence on why there is none. */
export async function findCodecs(role: Role, codec: Codec, { backend, device }: BackendOptions): Promise<DeviceInfo[]> {
  const all = device === undefined ? await kernel.describeMem2Mem() : [await kernel.describeDevice(device)];
  const found = all.filter(
    (each) =>
      each.kind === role && codecsOf(each).includes(codec) && (backend !== 'hantro' || traitsOf(each.driver).hantro),
  );
  if (found.length > 0) return found;
  const what = `${backend === 'hantro' ? 'Hantro' : 'hardware'} ${CODEC_NAMES[codec]} ${role}`;
  const forbidden = all.find(({ error }) => error && (device ?? error.code === 'DEVICE_FORBIDDEN'))?.error?.message;
  const sentence = device === undefined ? `There is no ${what}.` : `${quote(device)} is not a ${what}.`;
  const hasNone = device === undefined && !all.some(({ kind }) => kind === role);
  const why = forbidden ?? (hasNone ? await vendorHint() : undefined);
  throw new FramewireError('NO_CODEC', why ? `${sentence} ${why}` : sentence);
}
