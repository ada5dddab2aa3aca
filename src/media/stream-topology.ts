// The questions that nodes ask of the graph: what leads to a stream, who records it, and whose results are about it.
import type { StreamDescription } from './description.js';
import { isResults } from './results.js';
import { showsAllOf } from './view.js';

/**
 * What the graph knows of a node's type.
 *
 * | Trait                | The node                                                                        |
 * | -------------------- | ------------------------------------------------------------------------------- |
 * | `originates`         | is a source                                                                     |
 * | `encodes`, `decodes` | is a codec, which negotiation can use or go around                              |
 * | `reshapes`           | may give another picture than it takes                                          |
 * | `passesOn`           | may give its input's own buffers                                                |
 * | `shares`             | hands its input's buffers to other processes, or to code that may               |
 * | `detects`, `draws`   | gives results; or draws results into its pictures                               |
 * | `records`            | keeps footage                                                                   |
 * | `whole`              | is meant to get every frame, and is unhealthy while frames are lost on the way  |
 */
export type Trait =
  'originates' | 'encodes' | 'decodes' | 'reshapes' | 'passesOn' | 'shares' | 'detects' | 'draws' | 'records' | 'whole';

/** What the graph knows of a node. */
export interface NodeFacts {
  readonly id: string;
  /** The node that feeds it, or the first of several. */
  readonly input?: string;
  readonly state: 'running' | 'idle' | 'lost' | 'failed' | 'ended';
  readonly reason?: string;
  readonly commands: readonly string[];
  readonly description: StreamDescription | undefined;
  /** The name of the camera that its frames say they are from. */
  readonly camera: string;
  /** For a source: the camera that it is a stream of, where that is not the node's own id. */
  readonly belongsTo?: string;
  readonly traits: readonly Trait[];
}

export const givesResults = ({ description, traits }: NodeFacts): boolean =>
  isResults(description) || traits.includes('detects');

/** The graph as it is at one moment. */
export class StreamTopology {
  readonly #byId: ReadonlyMap<string | undefined, NodeFacts>;

  constructor(readonly nodes: readonly NodeFacts[]) {
    this.#byId = new Map(nodes.map((node) => [node.id, node]));
  }

  /** A node and the nodes upstream of it, nearest first. */
  lineage(id: string | undefined): NodeFacts[] {
    const node = this.#byId.get(id);
    return node ? [node, ...this.lineage(node.input)] : [];
  }

  /** The name that the configuration has for a node's camera. A camera's main stream and its substream share it. */
  cameraNameOf(id: string): string | undefined {
    const source = this.lineage(id).at(-1);
    return source?.belongsTo ?? source?.id;
  }

  /** The nodes of the same camera: those after any of its sources, and another program's results that name it. */
  family(id: string): NodeFacts[] {
    const source = this.lineage(id).at(-1);
    const name = this.cameraNameOf(id);
    return this.nodes.filter((node) => {
      const own = this.lineage(node.id).at(-1);
      return (own?.belongsTo ?? own?.id) === name || (isResults(own?.description) && own?.camera === source?.camera);
    });
  }

  /** The nodes of which it is not known yet what they give, because their source has never had a format. */
  undescribed(): NodeFacts[] {
    return this.nodes.filter(({ id }) => {
      const source = this.lineage(id).at(-1);
      return source?.traits.includes('originates') === true && !source.description;
    });
  }

  /** Why a node can give no frames now, if that is so. The cause nearest to the source comes first. */
  troubleOf(id: string): { state: string; reason: string } | undefined {
    const line = this.lineage(id);
    if (line.length === 0) return { state: 'failed', reason: 'Its node is not in the graph.' };
    const node = line.findLast(({ state }) => state !== 'running' && state !== 'idle');
    return node && { state: node.state, reason: node.reason ?? `The node ${node.id} has ${node.state}.` };
  }

  /** The node that takes the controls of a stream's camera. */
  cameraOf(id: string): string | undefined {
    return this.lineage(id).findLast(({ commands }) => commands.includes('set'))?.id;
  }

  /** The nodes whose results can be drawn over a stream. None can where some are drawn into it already. */
  resultsOf(id: string): string[] {
    const line = this.lineage(id);
    if (line.some(({ traits }) => traits.includes('draws'))) return [];
    // A view is a straight map, so it cannot lead between a distorted picture and an undistorted one.
    const fits = ({ description }: NodeFacts): boolean =>
      isResults(description) && description?.undistorted === line[0]?.description?.undistorted;
    return this.family(id).flatMap((node) => (fits(node) ? [node.id] : []));
  }

  /**
   * The recorders of a stream's picture, nearest first. One on another branch counts only if that branch has the same
   * picture: it is not cropped, and it is not among the `served` streams as a picture of its own beside this one.
   */
  recordersOf(id: string, served: readonly string[]): NodeFacts[] {
    const line = this.lineage(id);
    const recorders = this.nodes.filter((node) => node.traits.includes('records') || node.commands.includes('record'));
    return line.flatMap((fork, distance) =>
      recorders.filter((recorder) => {
        const own = this.lineage(recorder.id);
        if (own.find((each) => line.includes(each)) !== fork) return false;
        const reshaped = line.slice(0, distance).some(({ traits }) => traits.includes('reshapes'));
        return own.slice(1, own.indexOf(fork)).every(({ id: step, traits, description }) => {
          const isOwnPicture = reshaped && !traits.includes('encodes') && served.includes(step);
          return !isOwnPicture && showsAllOf(description?.view, fork.description?.view);
        });
      }),
    );
  }
}
