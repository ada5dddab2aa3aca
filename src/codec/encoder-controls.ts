// Sets an encoder's controls. Drivers differ in which they have, so each is looked up first.
import { FramewireError } from '../base/errors.js';
import { framesPerSecond } from '../media/time.js';
import { native } from '../native/addon.js';
import type { CodecControl, DriverControl } from '../native/v4l2.js';
import type { Mem2Mem } from '../v4l2/mem2mem.js';
import { leastH264Level } from './h264-level.js';
import { qualityOf } from './jpeg.js';
import type { EncoderSettings } from './settings.js';

/** V4L2's menus, in order. */
const H264_PROFILES = ['baseline', 'constrained', 'main', 'extended', 'high'];
const LEVELS = {
  H264: '1.0 1b 1.1 1.2 1.3 2.0 2.1 2.2 3.0 3.1 3.2 4.0 4.1 4.2 5.0 5.1 5.2 6.0 6.1 6.2'.split(' '),
  HEVC: '1.0 2.0 2.1 3.0 3.1 4.0 4.1 5.0 5.1 5.2 6.0 6.1 6.2'.split(' '),
};

export class EncoderControls {
  readonly #codec: Mem2Mem;
  readonly #settings: EncoderSettings;
  readonly #controls: Map<number, DriverControl>;
  readonly #warn: (message: string) => void;
  readonly #family: 'H264' | 'HEVC';
  /** The H.264 profile that was set, from H264_PROFILES. */
  #profile: string | undefined;

  private constructor(
    codec: Mem2Mem,
    settings: EncoderSettings,
    controls: DriverControl[],
    warn: (message: string) => void,
  ) {
    this.#codec = codec;
    this.#settings = settings;
    this.#controls = new Map(controls.map((control) => [control.id, control]));
    this.#warn = warn;
    this.#family = settings.codec === 'h265' ? 'HEVC' : 'H264';
  }

  static async of(
    codec: Mem2Mem,
    settings: EncoderSettings,
    warn: (message: string) => void,
  ): Promise<EncoderControls> {
    return new EncoderControls(codec, settings, await codec.handle.listControls(), warn);
  }

  /** Several Hantro drivers read the profile only while the coded format is being set, so this goes before that. */
  async setProfile(): Promise<void> {
    const { profile, level, codec } = this.#settings;
    if (codec === 'h264') {
      const names = { baseline: ['baseline', 'constrained'], main: ['main'], high: ['high'] };
      const wanted = (profile ? names[profile] : ['high', 'main']).map((name) => H264_PROFILES.indexOf(name));
      if (!(await this.#choose('H264_PROFILE', wanted)) && profile) throw this.#lacks(`profile ${profile}`);
      this.#profile = H264_PROFILES[this.#firstOffered('H264_PROFILE', wanted) ?? -1];
    }
    if (level === undefined) return codec === 'h264' ? this.#raiseLevel() : undefined;
    const index = LEVELS[this.#family].indexOf(Number(level).toFixed(1));
    if (!(await this.#choose(`${this.#family}_LEVEL`, [index]))) throw this.#lacks(`level ${level}`);
  }

  async setRest(): Promise<void> {
    const { V4L2 } = native();
    const { gop, asked, rateControl, codec, qp } = this.#settings;
    if (codec === 'mjpeg') return this.#setQuality();
    const period = this.#find('GOP_SIZE') ?? this.#find('H264_I_PERIOD');
    await this.#set(period, gop, asked.gop === undefined ? undefined : 'GOP');
    if (codec === 'fwht') {
      for (const id of [V4L2.CID_FWHT_I_FRAME_QP, V4L2.CID_FWHT_P_FRAME_QP])
        await this.#set(this.#controls.get(id), qp);
      return;
    }
    if (codec === 'h264' && period !== this.#find('H264_I_PERIOD')) await this.#set(this.#find('H264_I_PERIOD'), gop);
    await this.#setProfileTools();
    await this.#set(this.#find('B_FRAMES'), 0);
    await this.#set(this.#find('REPEAT_SEQ_HEADER') ?? this.#find('PREPEND_SPSPPS_TO_IDR'), 1);
    await this.#choose('HEADER_MODE', [V4L2.MPEG_VIDEO_HEADER_MODE_JOINED_WITH_1ST_FRAME]);
    if (this.#codec.traits.needsDeblocking) {
      await this.#choose(`${this.#family}_LOOP_FILTER_MODE`, [
        V4L2[`MPEG_VIDEO_${this.#family}_LOOP_FILTER_MODE_ENABLED`],
      ]);
    }
    // Older Hantro drivers leave rate control off, and then ignore the bitrate.
    await this.#set(this.#find('FRAME_RC_ENABLE'), Number(rateControl !== 'qp'));
    if (rateControl === 'qp') return this.#fixQp();
    const mode = rateControl === 'cbr' ? V4L2.MPEG_VIDEO_BITRATE_MODE_CBR : V4L2.MPEG_VIDEO_BITRATE_MODE_VBR;
    if (!(await this.#choose('BITRATE_MODE', [mode])) && asked.rateControl) {
      this.#warn(`There is no choice of ${rateControl} in ${this.#codec.name}. It uses its own rate control.`);
    }
    await this.setBitrate(this.#settings.bitrate, asked.bitrate !== undefined);
  }

  async setBitrate(bitrate: number, asked = true): Promise<void> {
    const cap = this.#family === 'HEVC' ? this.#codec.traits.hevcBitrateCap : undefined;
    if (cap && bitrate > cap) this.#warn(`H.265 may be held to ${cap} bits a second by ${this.#codec.name}.`);
    await this.#set(this.#find('BITRATE'), bitrate, asked ? 'bitrate' : undefined);
  }

  get canForceKeyframe(): boolean {
    return this.#find('FORCE_KEY_FRAME') !== undefined;
  }

  /** For the next frame that is queued. */
  async forceKeyframe(): Promise<void> {
    const control = this.#find('FORCE_KEY_FRAME');
    if (control) await this.#codec.handle.setControl(control.id, control.type, 1n);
  }

  /** The Raspberry Pi's firmware refuses to start on a stream that is beyond its level, which is 4.0 at first. */
  async #raiseLevel(): Promise<void> {
    const { area, rate, bitrate, rateControl, profile = 'high' } = this.#settings;
    const least = leastH264Level(
      area.width,
      area.height,
      framesPerSecond(rate),
      rateControl === 'qp' ? 0 : bitrate,
      profile === 'high',
    );
    const needed = LEVELS.H264.indexOf(least);
    const control = this.#find('H264_LEVEL');
    if (!control || control.initial >= needed) return;
    const offered = control.menu.map(({ index }) => index);
    await this.#choose('H264_LEVEL', [...offered.filter((index) => index >= needed), ...offered.slice(-1)]);
  }

  /** A profile only allows its tools. Wave5 and Wave6 start with CAVLC and no 8x8 transform, whatever the profile. */
  async #setProfileTools(): Promise<void> {
    if (this.#profile === undefined) return;
    const entropy = ['main', 'high'].includes(this.#profile) ? 'CABAC' : 'CAVLC';
    await this.#choose('H264_ENTROPY_MODE', [native().V4L2[`MPEG_VIDEO_H264_ENTROPY_MODE_${entropy}`]]);
    await this.#set(this.#find('H264_8X8_TRANSFORM'), Number(this.#profile === 'high'));
  }

  async #setQuality(): Promise<void> {
    const control = this.#controls.get(native().V4L2.CID_JPEG_COMPRESSION_QUALITY);
    // The Samsung driver has four levels under the same name, of which the first is the best.
    if (control?.maximum !== 100n) throw this.#lacks('JPEG quality');
    await this.#set(control, qualityOf(this.#settings.qp), 'JPEG quality');
  }

  async #fixQp(): Promise<void> {
    const { qp } = this.#settings;
    const [intra, inter, min, max] = (['I_FRAME', 'P_FRAME', 'MIN', 'MAX'] as const).map((name) =>
      this.#find(`${this.#family}_${name}_QP`),
    );
    // A driver with no fixed QP can have its rate control pinned.
    const controls = intra ? [intra, inter] : [min, max];
    if (!controls[0]) throw this.#lacks('fixed QP');
    for (const control of controls) await this.#set(control, qp, control === controls[0] ? 'QP' : undefined);
  }

  #find(name: CodecControl): DriverControl | undefined {
    return this.#controls.get(native().V4L2[`CID_MPEG_VIDEO_${name}`]);
  }

  /** Sets the nearest value that the control takes. With a `label`, a difference is reported. */
  async #set(control: DriverControl | undefined, value: number, label?: string): Promise<void> {
    if (!control || control.flags & native().V4L2.CTRL_FLAG_READ_ONLY) {
      if (label) this.#warn(`The ${label} cannot be set in ${this.#codec.name}.`);
      return;
    }
    const nearest = Math.min(Number(control.maximum), Math.max(Number(control.minimum), value));
    if (label && nearest !== value)
      this.#warn(`Asked for a ${label} of ${value}, but ${this.#codec.name} takes ${nearest}.`);
    await this.#codec.handle.setControl(control.id, control.type, BigInt(nearest));
  }

  #firstOffered(name: CodecControl, indices: number[]): number | undefined {
    return indices.find((wanted) => this.#find(name)?.menu.some((item) => item.index === wanted));
  }

  /** Sets a menu to the first of `indices` that it has. */
  async #choose(name: CodecControl, indices: number[]): Promise<boolean> {
    const index = this.#firstOffered(name, indices);
    if (index !== undefined) await this.#set(this.#find(name), index);
    return index !== undefined;
  }

  #lacks(what: string): FramewireError {
    return new FramewireError(
      'FORMAT_UNSUPPORTED',
      `There is no ${what} in ${this.#codec.name}. "framewire info --encoder" lists what it has.`,
    );
  }
}
