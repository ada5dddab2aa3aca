import { invalid } from '../../base/errors.js';
import type { Frame } from '../../media/frame.js';
import { readDocument } from '../documents.js';
import { type Intrinsics, cameraFor, undistortionOf } from '../geometry/camera.js';
import { least } from '../geometry/vectors.js';
import { calibrationOf, type GreyImage, withLuma } from '../luma.js';
import { DEFAULT_BOARD, type RingBoard, ringBoardOf } from './board.js';
import { type Codebook, CODEBOOK_SIZES } from './codebook.js';
import { finish } from './finish.js';
import { Lattice } from './lattice.js';
import type { Marker, Scene } from './marker.js';
import { checkRingOptions, FOUR_TIERS, type RingOptions, tiersOf } from './options.js';
import type { RingResults } from './results.js';
import { fitProposals, probeTiers, propose, recoverSmall, type Tier } from './search.js';
import { divisionLens, estimateDistortion } from './self-undistort.js';

function cameraInResults({ model, fx, fy, cx, cy, distortion }: Intrinsics): RingResults['camera'] {
  const names = model === 'fisheye' ? ['k1', 'k2', 'k3', 'k4'] : ['k1', 'k2', 'p1', 'p2', 'k3', 'k4', 'k5', 'k6'];
  const terms = Object.fromEntries(distortion.map((value, at) => [String(names[at]), value]));
  return { intrinsics: { fx, fy, cx, cy }, distortion: terms, ...(model === 'fisheye' && { model }) };
}

export async function loadRingBoard(board: RingOptions['board'] = DEFAULT_BOARD): Promise<RingBoard> {
  return typeof board === 'string' ? readDocument(board, 'board', ringBoardOf) : ringBoardOf(board);
}

export class RingDetector {
  readonly #board: RingBoard;
  readonly #lattice: Lattice;
  readonly #codebook: Codebook;
  readonly #options: RingOptions;

  private constructor(board: RingBoard, codebook: Codebook, options: RingOptions) {
    this.#board = board;
    this.#lattice = new Lattice(board);
    this.#codebook = codebook;
    this.#options = { ...options };
  }

  static async open(options: RingOptions = {}): Promise<RingDetector> {
    checkRingOptions(options);
    const board = await loadRingBoard(options.board);
    const extended = board.cells.some(({ id }) => id >= CODEBOOK_SIZES.base);
    if (extended && options.codebook === 'base')
      throw invalid(`codebook: The board has ids above ${CODEBOOK_SIZES.base - 1}, which only the extended one has.`);
    return new RingDetector(board, options.codebook ?? (extended ? 'extended' : 'base'), options);
  }

  /** Finds the markers in a picture, synchronously on the calling thread. */
  detect(picture: Frame | GreyImage): RingResults {
    return withLuma(picture, (luma) => {
      const {
        projectiveCentre = {},
        selfUndistort,
        calibration = selfUndistort ? undefined : calibrationOf(picture),
      } = this.#options;
      const scene = { luma, board: this.#board, codebook: this.#codebook, centre: projectiveCentre || undefined };
      const camera = calibration && cameraFor(calibration, luma);
      if (this.#options.scale !== 'adaptive') return this.#run(scene, tiersOf(this.#options), camera);
      const runs = [probeTiers(scene, FOUR_TIERS), FOUR_TIERS].map((tiers) => this.#run(scene, tiers, camera));
      const worth = ({ detected_markers: all, diagnostics }: RingResults): number =>
        all.filter(({ id }) => id !== undefined).length + (diagnostics?.ransac.n_inliers ?? 0) / 1e4;
      return least(runs, (run) => -worth(run)) as RingResults;
    });
  }

  #run(scene: Scene, tiers: readonly Tier[], camera: Intrinsics | undefined): RingResults {
    const options = this.#options;
    const { luma } = scene;
    const fitted: Marker[] = [];
    const proposals = tiers.flatMap((tier) => {
      const some = propose(scene, tier);
      fitProposals(scene, some, tier, fitted);
      return some;
    });
    const markers = recoverSmall(scene, fitted);
    const identified = this.#lattice.identify(markers);
    const matches = [...identified].map(([cell, marker]) => ({ board: cell.at, image: marker.centre }));
    const { selfUndistort } = options;
    const own = selfUndistort
      ? estimateDistortion(matches, luma, selfUndistort === true ? {} : selfUndistort)
      : undefined;
    const lens = own?.applied ? divisionLens(own.model) : undistortionOf(camera);
    return {
      image_size: [luma.width, luma.height],
      center_frame: 'image',
      homography_frame: lens ? 'working' : 'image',
      ...(camera && { camera: cameraInResults(camera) }),
      ...(own && { self_undistort: own }),
      ...finish(scene, this.#lattice, markers, identified, options, lens),
      ...(options.includeProposals && { proposals }),
    };
  }
}
