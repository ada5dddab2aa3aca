// Which frame of TF each input is in, and which published picture an input's results are placed on.
import type { Reporter } from '../../base/reporter.js';
import { quote } from '../../base/text.js';
import type { Frame } from '../../media/frame.js';
import { isResults } from '../../media/results.js';
import { givesResults, type NodeFacts, type StreamTopology } from '../../media/stream-topology.js';
import { showsAllOf } from '../../media/view.js';
import type { Placement } from '../../record/mcap/ros-results.js';
import { type Aspect, type Lens, moveBetween, sameAxes, turnedAlike } from './result-geometry.js';
import type { RosStreams } from './ros-streams.js';

/** A picture among the node's inputs, as it relates to one stream of results. */
interface Picture extends Aspect {
  readonly frameId: string;
  readonly width: number;
  readonly height: number;
  /** The name that its frames have for their camera. */
  readonly camera: string;
  /** Whether the graph says that it is of the results' camera. */
  readonly related: boolean;
  /** How many nodes upstream of the results it is, or Infinity. */
  readonly distance: number;
  /** Whether the results were found in this very picture, and so follow it when it moves. */
  readonly searched: boolean;
  /** What leads between the distorted and the undistorted picture. */
  readonly lens: Lens | undefined;
}

/** All that places one input's messages. It is plain data, as the ros2 node sends it to its process. */
export interface Framing {
  readonly name: string;
  /** The input's own `frameId`. */
  readonly given: string | undefined;
  /** Whether the results come from a log or another program, so that only their frames say which camera they are of. */
  readonly foreign: boolean;
  readonly pictures: readonly Picture[];
}

function lensIn(nodes: readonly NodeFacts[]): Lens | undefined {
  const { view, calibration } =
    nodes.find(({ description }) => description?.calibration && !description.undistorted)?.description ?? {};
  return calibration && { view, calibration };
}

export class RosFrames {
  /** `log` should leave out repeats. */
  constructor(
    private readonly streams: RosStreams,
    private readonly resolve: (id: string) => string,
    private readonly log: Reporter,
  ) {}

  of(name: string, topology: StreamTopology): Framing {
    const id = this.resolve(this.streams.nodes.get(name) ?? '');
    const line = topology.lineage(id);
    const pictures = [...this.streams.nodes].flatMap(([other, node]): Picture[] => {
      const own = topology.lineage(this.resolve(node));
      const [facts] = own;
      if (!facts?.description || givesResults(facts)) return [];
      const { width, height, view, undistorted } = facts.description;
      const distance = line.includes(facts) ? line.indexOf(facts) : Infinity;
      const picture = {
        frameId: this.streams.frameIds.get(other) ?? other,
        width,
        height,
        view,
        undistorted,
        camera: own.at(-1)?.camera ?? '',
        related: topology.cameraNameOf(facts.id) === topology.cameraNameOf(id),
        distance,
        searched: distance < Infinity && !line.slice(0, distance).some(({ traits }) => traits.includes('reshapes')),
        lens: lensIn([...own, ...line]),
      };
      return [picture];
    });
    const given = this.streams.frameIds.get(name);
    const self = pictures.find(({ distance }) => distance === 0);
    if (self && pictures.some((each) => each.related && each.frameId === given && !turnedAlike(each, self))) {
      this.log.warn(
        `Pictures that are turned or mirrored differently share the frame ${quote(given)}, and poses are in the axes ` +
          'of the first. Give each input a frameId of its own.',
      );
    }
    const foreign = isResults(line.at(-1)?.description);
    return { name, given, foreign, pictures: self ? [] : pictures };
  }
}

/** The pictures of the results' camera, the most fitting first. Of pictures that share a frame, only the first counts. */
function picturesFor({ given, foreign, pictures }: Framing, { source, description }: Frame): Picture[] {
  const related = pictures.filter((each) => each.related);
  // Two hosts may have one name for their cameras, so the name alone counts only where the graph cannot know.
  const named = pictures.filter(
    ({ camera, frameId }) => camera === source && (foreign || frameId === (given ?? source)),
  );
  const all = related.length > 0 ? related : named;
  const rank = (picture: Picture): number =>
    2 * Number(!sameAxes(picture, description)) + Number(!showsAllOf(picture.view, undefined));
  return all
    .filter((each) => each === all.find(({ frameId }) => frameId === each.frameId))
    .filter(({ frameId }) => frameId === (given ?? frameId))
    .sort((a, b) => (a.distance === b.distance ? rank(a) - rank(b) : a.distance - b.distance));
}

/** `warn` hears when results cannot be placed on the picture whose frame they would have. */
export function placementOf(framing: Framing, frame: Frame, warn: (text: string) => void): Placement {
  const { name, given } = framing;
  const { description, source } = frame;
  if (!isResults(description)) return { frameId: given ?? name };
  const pictures = picturesFor(framing, frame);
  for (const { frameId, width, height, view, undistorted, searched, lens } of pictures) {
    const target = { view: searched && view ? (description.view ?? view) : view, undistorted };
    const move = moveBetween(description, target, lens);
    if (move) return { frameId, size: { width, height }, ...move };
  }
  const isFree = (id: string): boolean => id !== '' && framing.pictures.every((each) => each.frameId !== id);
  const frameId = isFree(name) ? name : `${name}_results`;
  if (pictures.length === 0)
    return { frameId: given ?? (isFree(source) && sameAxes(description, {}) ? source : frameId) };
  warn(
    `The results of ${quote(name)} are in a frame of their own, ${quote(frameId)}: only one of them and their camera's ` +
      'picture is undistorted, and no calibration leads between the two. Add the picture that they were found in to the inputs.',
  );
  return { frameId };
}
