// Finds the JPEG files in a stream of bytes. It follows JPEG's own markers, since cameras get the boundaries and the
// lengths of multipart wrong: a Foscam G2 sends each boundary twice, and others state no length.
import { ByteQueue } from '../../base/byte-queue.js';
import { MAX_PICTURE_BYTES } from '../rtp/packet.js';

const START = Buffer.of(0xff, 0xd8, 0xff);
const END = Buffer.of(0xff, 0xd9);
const START_OF_IMAGE = 0xd8;
const START_OF_SCAN = 0xda;

export interface JpegEvents {
  /** The bytes are valid only during the call. */
  picture(jpeg: Buffer): void;
  /** One picture is missing. */
  lost(why: string): void;
}

export class JpegSplitter {
  /** Unless the state is `between`, the queue starts with the picture under way. */
  readonly #queue = new ByteQueue();
  #state: 'between' | 'header' | 'scan' = 'between';
  /** Where to go on looking. */
  #at = 0;

  constructor(private readonly events: JpegEvents) {}

  add(chunk: Buffer): void {
    this.#queue.append(chunk);
    while (this.#step(this.#queue.view()));
    if (this.#queue.length <= MAX_PICTURE_BYTES) return;
    this.events.lost(`It sends pictures of over ${MAX_PICTURE_BYTES / 2 ** 20} MiB. Lower its quality.`);
    this.#goOnFrom(this.#queue.length);
  }

  /** False if more bytes are needed. */
  #step(bytes: Buffer): boolean {
    if (this.#state === 'header') return this.#skipSegment(bytes);
    if (this.#state === 'scan') return this.#findEnd(bytes);
    const start = bytes.indexOf(START);
    this.#queue.discard(start < 0 ? Math.max(0, bytes.length - START.length + 1) : start);
    if (start < 0) return false;
    this.#state = 'header';
    this.#at = 2;
    return true;
  }

  /** A segment is skipped by its length, as it may hold a thumbnail with markers of its own. */
  #skipSegment(bytes: Buffer): boolean {
    const at = this.#at;
    if (at + 4 > bytes.length) return false;
    const marker = bytes[at + 1];
    if (bytes[at] !== 0xff || marker === 0xff || marker === 0) this.#at++;
    else if (marker === START_OF_IMAGE) this.#cutShortAt(at);
    else if (marker === START_OF_SCAN) this.#state = 'scan';
    else this.#at += 2 + bytes.readUInt16BE(at + 2);
    return true;
  }

  #findEnd(bytes: Buffer): boolean {
    const end = bytes.indexOf(END, this.#at);
    const next = bytes.subarray(0, end < 0 ? bytes.length : end).indexOf(START, this.#at);
    if (next >= 0) {
      this.#cutShortAt(next);
    } else if (end >= 0) {
      this.events.picture(bytes.subarray(0, end + END.length));
      this.#goOnFrom(end + END.length);
    } else {
      this.#at = Math.max(this.#at, bytes.length - START.length);
      return false;
    }
    return true;
  }

  #cutShortAt(at: number): void {
    this.events.lost(
      'It sends JPEG pictures that are cut short, or have no end marker. Lower its quality or its size.',
    );
    this.#goOnFrom(at);
  }

  #goOnFrom(at: number): void {
    this.#queue.discard(at);
    this.#state = 'between';
  }
}
