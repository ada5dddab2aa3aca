// Applies what a file or a bitstream says about showing a decoded picture: cropping, fields and orientation.
import type * as lib from 'node-av/lib';
import { assertDefined } from '../base/errors.js';
import { check, type Libav } from '../media/libav.js';

/** By the signs of the first two rows of a display matrix, which maps x, y to a·x + c·y, b·x + d·y. */
const TURNS: Partial<Record<string, string[]>> = {
  '-1,0,0,1': ['hflip'],
  '1,0,0,-1': ['vflip'],
  '-1,0,0,-1': ['hflip', 'vflip'],
  '0,1,-1,0': ['transpose=clock'],
  '0,-1,1,0': ['transpose=cclock'],
  '0,1,1,0': ['transpose=cclock_flip'],
  '0,-1,-1,0': ['transpose=clock_flip'],
};

/** An angle between the quarter turns goes to the nearest. */
function turnOf(matrix: Buffer | null): string[] {
  if (!matrix || matrix.length < 36) return [];
  const [a = 0, b = 0, c = 0, d = 0] = [0, 4, 12, 16].map((at) => matrix.readInt32LE(at));
  return TURNS[(Math.abs(a) >= Math.abs(b) ? [a, 0, 0, d] : [0, b, c, 0]).map(Math.sign).join()] ?? [];
}

/** A container's own cropping: rows at the top and the bottom, and columns at the left and the right. */
function cropOf(edges: Buffer | null | undefined, { width, height }: lib.Frame): string[] {
  const [top = 0, bottom = 0, left = 0, right = 0] =
    edges?.length === 16 ? [0, 4, 8, 12].map((at) => edges.readUInt32LE(at)) : [];
  const fits = top + bottom + left + right > 0 && left + right < width && top + bottom < height;
  return fits ? [`crop=${width - left - right}:${height - top - bottom}:${left}:${top}`] : [];
}

export class Presenter {
  readonly #av: Libav;
  readonly #cropping: Buffer | null | undefined;
  readonly #shown: lib.Frame;
  #graph: { key: string; graph: lib.FilterGraph; source: lib.FilterContext; sink: lib.FilterContext } | undefined;
  /** A stream may mix progressive pictures in, and may give its orientation with its first picture alone. */
  #interlaced = false;
  #turn: string[] = [];

  constructor(av: Libav, cropping?: Buffer | null) {
    this.#av = av;
    this.#cropping = cropping;
    this.#shown = new av.Frame();
    this.#shown.alloc();
  }

  /** False if the picture is to be shown as it is. Otherwise it comes from `take`, perhaps after the next one. */
  async put(frame: lib.Frame): Promise<boolean> {
    const { C } = this.#av;
    const matrix = frame.getSideData(C.AV_FRAME_DATA_DISPLAYMATRIX);
    if (matrix) this.#turn = turnOf(matrix);
    this.#interlaced ||= frame.hasFlags(C.AV_FRAME_FLAG_INTERLACED);
    // bwdif needs a few rows and columns.
    const deinterlace =
      this.#interlaced && Math.min(frame.width, frame.height) >= 16 ? ['bwdif=mode=send_frame:deint=interlaced'] : [];
    const filters = [...deinterlace, ...cropOf(this.#cropping, frame), ...this.#turn];
    if (filters.length === 0) return false;
    frame.pts = frame.bestEffortTimestamp;
    const key = [frame.width, frame.height, frame.format, ...filters].join();
    if (this.#graph?.key !== key) this.#build(key, frame, filters);
    check(this.#av, await assertDefined(this.#graph).source.buffersrcAddFrame(frame), 'filter a picture');
    return true;
  }

  /** Valid until the next call. Its `pts` is in the units of the pictures that were put. */
  async take(): Promise<lib.Frame | undefined> {
    const sink = this.#graph?.sink;
    const shown = this.#shown;
    if (!sink) return undefined;
    shown.unref();
    if ((await sink.buffersinkGetFrame(shown)) < 0) return undefined;
    if (shown.pts !== this.#av.C.AV_NOPTS_VALUE) shown.pts /= BigInt(sink.buffersinkGetTimeBase().den);
    return shown;
  }

  /** Lets `take` give what has been held back. */
  async end(): Promise<void> {
    await this.#graph?.source.buffersrcAddFrame(null);
  }

  close(): void {
    this.#graph?.graph.free();
    this.#shown.free();
  }

  #build(key: string, frame: lib.Frame, filters: readonly string[]): void {
    const av = this.#av;
    this.#graph?.graph.free();
    this.#graph = undefined;
    const graph = new av.FilterGraph();
    graph.alloc();
    const { num, den } = frame.sampleAspectRatio;
    const colour = `colorspace=${frame.colorSpace}:range=${frame.colorRange}`;
    const start = `buffer=video_size=${frame.width}x${frame.height}:pix_fmt=${frame.format}:time_base=1/1:pixel_aspect=${num}/${den || 1}:${colour}`;
    try {
      const chain = [start, ...filters, 'buffersink'].map((text, index) => {
        const [, name = '', options] = /^(\w+)=?(.*)$/.exec(text) ?? [];
        const filter = av.Filter.getByName(name);
        const made = filter && graph.createFilter(filter, `step${index}`, options);
        check(av, made ? 0 : av.C.AVERROR_EINVAL, `set up the filter ${name}`);
        return assertDefined(made ?? undefined);
      });
      chain.reduce((before, next) => (check(av, before.link(0, next, 0), 'link its filters'), next));
      check(av, graph.configSync(), 'set up its filters');
      this.#graph = { key, graph, source: assertDefined(chain[0]), sink: assertDefined(chain.at(-1)) };
    } catch (error) {
      graph.free();
      throw error;
    }
  }
}
