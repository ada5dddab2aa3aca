// Groups a camera's NAL units into pictures. The marker bit should end a picture, and a new timestamp should start
// one, but cameras get both wrong, so the units themselves have the last word.
import { splitNals, type Syntax } from '../../codec/syntax.js';
import { MAX_PICTURE_BYTES } from './packet.js';
import type { PictureEvents } from './receiver.js';

const MAX_PICTURE_UNITS = 8192;
/** The marker is believed once a keyframe, and so many pictures in all, have had it on their last slice alone. */
const PICTURES_ON_TRIAL = 3;
/** A picture that looks whole, but whose marker is not believed, waits this long for the start of the next. */
const HOLD_MS = 500;
const NO_FIRST_SLICE =
  'It sends pictures with no first slice, though no packet is missing. Turn off any encryption of the video.';

export interface AccessUnit {
  /** In Annex B form. */
  readonly data: Buffer;
  readonly nals: readonly Buffer[];
}

export class AccessUnits {
  readonly #syntax: Syntax;
  readonly #events: PictureEvents<AccessUnit>;
  #pieces: Buffer[] = [];
  #nals: Buffer[] = [];
  #bytes = 0;
  #slices = 0;
  #key = false;
  /** The timestamp of the last slice. */
  #time: number | undefined;
  /** Whether the marker has come since the last slice. */
  #marked = false;
  #lastSlices = 0;
  /** Whether the rest of the picture at `#time` is to be left out, and has been counted as lost. */
  #skipping = false;
  /** Whether packets have gone missing that no lost picture accounts for yet. */
  #owed = false;
  /** Whether no packet has gone missing since the last slice that was taken. */
  #unbroken = false;
  readonly #trial = { pictures: 0, hadKeyframe: false, failed: false };
  #timer: NodeJS.Timeout | undefined;

  constructor(syntax: Syntax, events: PictureEvents<AccessUnit>) {
    this.#syntax = syntax;
    this.#events = events;
  }

  /** `piece` is a unit with its start code. V380 cameras put several units into one, with start codes between. */
  add(piece: Buffer, time: number): void {
    const nals = splitNals(piece);
    const [first] = nals;
    if (!first) return;
    const kind = this.#syntax.kindOf(first);
    // Such a unit follows the slices, as filler does. If its picture has gone, it is of no use.
    if (kind === 'other' && this.#slices === 0 && nals.length === 1) return;
    if (kind === 'slice' && !this.#syntax.isFirstSlice(first)) {
      if (time === this.#time && this.#marked) this.#trial.failed = true;
      const unexplained = this.#unbroken && !this.#skipping && time !== this.#time;
      if (this.#slices === 0 || time !== this.#time)
        return this.damaged(time, unexplained ? NO_FIRST_SLICE : undefined);
    } else if (this.#slices > 0 && kind !== 'other' && !this.#goesOnAt(first, time)) {
      this.#finish();
    }
    this.#pieces.push(piece);
    this.#bytes += piece.length;
    for (const nal of nals) this.#note(nal, time);
    if (this.#bytes > MAX_PICTURE_BYTES || this.#nals.length > MAX_PICTURE_UNITS) {
      const limits = `${MAX_PICTURE_BYTES / 2 ** 20} MiB or ${MAX_PICTURE_UNITS} units`;
      this.damaged(time, `It sends pictures of over ${limits}. Lower its bitrate.`);
    }
  }

  /** A packet had the marker bit. Tapo and Reolink cameras also set that on parameter sets, which end no picture. */
  mark(): void {
    if (this.#slices === 0) return;
    this.#marked = true;
    const { pictures, hadKeyframe, failed } = this.#trial;
    if (pictures >= PICTURES_ON_TRIAL && hadKeyframe && !failed) return this.#finish();
    clearTimeout(this.#timer);
    if (this.#looksWhole) this.#timer = setTimeout(() => this.#looksWhole && this.#finish(), HOLD_MS);
  }

  /** A part of the picture at `time` is missing or cannot be read. */
  damaged(time: number, why?: string): void {
    if (this.#slices > 0 && time !== this.#time) this.#finish();
    // A receiver may join in the middle of a picture, which is no loss.
    const counted = this.#time === undefined || (this.#skipping && time === this.#time);
    if (!counted || why !== undefined) this.#events.lost(why, counted ? 0 : 1);
    this.#clear();
    this.#time = time;
    this.#skipping = true;
    this.#owed = false;
  }

  /** Packets are missing, which may belong to the picture under way, to the next, or to pictures between. */
  gap(): void {
    if (this.#slices > 0 && this.#time !== undefined) this.damaged(this.#time);
    else this.#owed = true;
    this.#marked = this.#unbroken = false;
  }

  /** The sender has started again. That costs no picture, unless one is under way. */
  restart(): void {
    // A sender that sets no marker has most likely finished its picture too, but nothing shows that.
    if (this.#looksWhole) this.#finish();
    this.#events.lost(undefined, this.#slices > 0 || this.#owed ? 1 : 0);
    this.#clear();
    this.#marked = this.#unbroken = this.#owed = false;
  }

  end(): void {
    if (this.#looksWhole) this.#finish();
    this.#clear();
  }

  get #looksWhole(): boolean {
    return this.#marked && this.#slices > 0 && (!this.#trial.failed || this.#slices >= this.#lastSlices);
  }

  /**
   * Whether a unit that usually starts a picture belongs to the picture under way: a second field does, and so does a
   * PPS or an SEI between two slices.
   */
  #goesOnAt(nal: Buffer, time: number): boolean {
    if (time !== this.#time) return false;
    const kind = this.#syntax.kindOf(nal);
    if (kind === 'slice') return this.#syntax.sequence?.framesOnly === false && !this.#marked;
    return (kind === 'prefix' || kind === 'pps') && (!this.#marked || this.#trial.failed);
  }

  #note(nal: Buffer, time: number): void {
    this.#nals.push(nal);
    if (this.#syntax.kindOf(nal) !== 'slice') return;
    if (this.#owed) this.#events.lost();
    this.#slices++;
    this.#unbroken = true;
    this.#key ||= this.#syntax.isKeySlice(nal);
    this.#time = time;
    this.#marked = this.#skipping = this.#owed = false;
  }

  #finish(): void {
    const [only] = this.#pieces;
    const unit = { data: only && this.#pieces.length === 1 ? only : Buffer.concat(this.#pieces), nals: this.#nals };
    this.#trial.pictures++;
    this.#trial.hadKeyframe ||= this.#key || unit.nals.some((nal) => this.#syntax.isRecoveryPoint(nal));
    this.#lastSlices = this.#slices;
    this.#clear();
    this.#events.picture(unit, this.#time ?? 0);
  }

  #clear(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#pieces = [];
    this.#nals = [];
    this.#bytes = this.#slices = 0;
    this.#key = false;
  }
}
