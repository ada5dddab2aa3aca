import { checkInteger, checkList } from '../../base/check.js';
import { invalid } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import type { GivenCalibration } from '../../media/calibration.js';
import type { Frame } from '../../media/frame.js';
import { readDocument } from '../documents.js';
import { cameraFor, undistortionOf } from '../geometry/camera.js';
import type { Quad } from '../geometry/homography.js';
import { type Pose, solvePose } from '../geometry/pose.js';
import type { Point } from '../geometry/vectors.js';
import { calibrationOf, type GreyImage, withLuma } from '../luma.js';
import { type BoardPoint, boardPoints } from './board-points.js';
import { type TagBoard, tagBoardOf, type TagBoardSpec } from './boards.js';
import { Family, familyName, TAG_FAMILIES } from './families.js';
import { type GivenProfile, loadProfile } from './profile.js';
import { findTags, type TagSearch } from './search.js';
import { poseOfTag } from './tag-pose.js';

export interface TagOptions {
  /** The default is tag36h11. A board has its own. */
  families?: readonly string[];
  /** `standard`, `grid`, `high_accuracy`, a file, or the profile itself. The default is `grid` for an AprilGrid. */
  profile?: string | GivenProfile;
  /** Looks for tags in a picture this many times smaller, from 1 to 8. Corners still come from the whole one. */
  decimate?: number;
  /** The side of a tag's square, in metres. With it and a calibration, each tag has a pose. */
  size?: number;
  /** An AprilGrid or a ChArUco board, or its file. */
  board?: string | TagBoardSpec;
  /** By default each frame's own calibration is used. */
  calibration?: GivenCalibration;
}

export interface Tag {
  family: string;
  id: number;
  /** How many bits were corrected. */
  hamming: number;
  /** Between its black and its white, in levels of brightness. */
  contrast: number;
  /** Top left, top right, bottom right and bottom left of the tag itself. Pixel centres are at whole numbers. */
  corners: Quad;
  center: Point;
  /** The tag's frame is at its middle, with x to the right, y down and z into it. */
  pose?: Pose;
}

export interface TagResults {
  tags: Tag[];
  /** For a detector that has a board. `problem` says so if the tags contradict that board. */
  board?: { points: BoardPoint[]; pose?: Pose; problem?: string };
}

export class TagDetector {
  readonly #search: TagSearch;
  readonly #board: TagBoard | undefined;
  readonly #options: TagOptions;

  private constructor(search: TagSearch, board: TagBoard | undefined, options: TagOptions) {
    this.#search = search;
    this.#board = board;
    this.#options = { ...options };
  }

  static async open(options: TagOptions = {}): Promise<TagDetector> {
    const { families: names = ['tag36h11'], board: spec, decimate = 1, size } = options;
    checkInteger('decimate', decimate, 1, 8);
    if (size !== undefined && !(typeof size === 'number' && size > 0 && size <= 10))
      throw invalid(`size must be above 0 and at most 10 metres, not ${quote(size)}.`);
    if (spec !== undefined && options.families) throw invalid('A board names its own family. Leave out the other.');
    const board = typeof spec === 'string' ? await readDocument(spec, 'board', tagBoardOf) : spec && tagBoardOf(spec);
    const unique = new Set(checkList('families', names, 1, TAG_FAMILIES.length).map(familyName));
    const families = board ? [board.family] : [...unique].map((name) => new Family(name));
    const cornerSquares = board !== undefined && !board.saddles;
    const profile = await loadProfile(options.profile ?? (cornerSquares ? 'grid' : 'standard'));
    return new TagDetector({ families, profile, decimate, cornerSquares }, board, options);
  }

  /** Finds the tags in a picture, synchronously on the calling thread. */
  detect(picture: Frame | GreyImage): TagResults {
    return withLuma(picture, (luma) => {
      const { size, calibration = calibrationOf(picture) } = this.#options;
      const camera = calibration && cameraFor(calibration, luma);
      const lens = undistortionOf(camera);
      const settings = this.#search.profile.pose;
      const found = findTags(luma, this.#search, lens);
      const tags = found.map((each): Tag => {
        const { family, id, hamming, contrast, corners, center } = each;
        const pose = camera && size !== undefined ? poseOfTag(camera, each, size, settings) : undefined;
        return { family: family.name, id, hamming, contrast, corners, center, ...(pose && { pose }) };
      });
      if (!this.#board) return { tags };
      const board = boardPoints(luma, this.#board, found, lens);
      const pose = camera && solvePose(camera, board.points, { huber: settings.huber_delta_px });
      return { tags, board: { ...board, ...(pose && { pose }) } };
    });
  }
}
