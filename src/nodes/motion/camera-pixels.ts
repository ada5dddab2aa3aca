// The pixels in which a node's zones are written and its results are given: its input's, or those of `pixelsOf`.
import { quote } from '../../base/text.js';
import type { Size } from '../../image/geometry.js';
import type { NodeContext } from '../../pipeline/node.js';
import { inShares, type Zones } from '../../vision/zones.js';

interface Places {
  readonly size: Size;
  /** In shares of the picture. */
  readonly zones: Zones;
}

export class CameraPixels {
  #latest: (Places & { known: boolean }) | undefined;

  constructor(
    private readonly settings: { zones?: Zones; pixelsOf?: string },
    private readonly graph: Pick<NodeContext, 'streamOf' | 'log'>,
  ) {}

  /**
   * Throws for a zone that is not within the picture. Until the main stream has told its size the zones cannot be
   * placed, so there are none, and the whole picture is watched.
   */
  of(input: Size): Places {
    const { zones = {}, pixelsOf } = this.settings;
    const reference = pixelsOf === undefined ? input : this.graph.streamOf(pixelsOf)?.description;
    const { width, height } = reference ?? input;
    const known = reference !== undefined;
    const latest = this.#latest;
    if (latest?.known === known && latest.size.width === width && latest.size.height === height) return latest;
    const size = { width, height };
    if (Object.keys(zones).length > 0 && known !== (latest?.known ?? true)) {
      const { log } = this.graph;
      if (known) log.info('Its zones are in force.');
      else log.warn(`Its zones cannot be placed until ${quote(pixelsOf)} has a picture, so the whole picture counts.`);
    }
    this.#latest = { known, size, zones: known ? inShares(zones, size) : {} };
    return this.#latest;
  }
}
