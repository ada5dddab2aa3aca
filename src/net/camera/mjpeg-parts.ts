// Counts the parts of a multipart stream that say they are JPEG, and in which no picture starts.
import { type JpegEvents, JpegSplitter } from './jpeg-splitter.js';

/** The end of a part's Content-Type header, whose name cameras spell in several ways. */
const HEADER = Buffer.from(': image/jp');
const NO_START = 'It sends JPEG pictures whose start is damaged. Restart it, or lower its quality or its size.';

export class MjpegParts {
  readonly #events: JpegEvents;
  readonly #splitter: JpegSplitter;
  /** The parts that have begun, and have been neither given nor counted as lost. */
  #open = 0;
  /** The last bytes, which may be the start of a header. */
  #tail: Buffer = Buffer.alloc(0);

  constructor(events: JpegEvents) {
    this.#events = events;
    this.#splitter = new JpegSplitter({
      picture: (jpeg) => {
        this.#loseAllBut(1);
        this.#open = 0;
        events.picture(jpeg);
      },
      lost: (why) => {
        this.#open = Math.max(0, this.#open - 1);
        events.lost(why);
      },
    });
  }

  add(chunk: Buffer): void {
    const overlap = HEADER.length - 1;
    if (Buffer.concat([this.#tail, chunk.subarray(0, overlap)]).includes(HEADER)) this.#begin();
    this.#tail = Buffer.concat([this.#tail, chunk.subarray(-overlap)]).subarray(-overlap);
    let from = 0;
    for (let at = chunk.indexOf(HEADER); at >= 0; at = chunk.indexOf(HEADER, at + 1)) {
      this.#splitter.add(chunk.subarray(from, at));
      from = at;
      this.#begin();
    }
    this.#splitter.add(chunk.subarray(from));
  }

  /** The part before this one may be cut short, which the splitter reports only when the next picture starts. */
  #begin(): void {
    this.#open++;
    this.#loseAllBut(2);
  }

  #loseAllBut(parts: number): void {
    for (; this.#open > parts; this.#open--) this.#events.lost(NO_START);
  }
}
