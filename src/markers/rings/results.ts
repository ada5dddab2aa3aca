// What the ring detector finds. The keys are those of ringgrid's JSON.
import type { Point, Matrix } from '../geometry/vectors.js';
import type { Ellipse } from './ellipse.js';
import type { Proposal } from './search.js';
import type { SelfUndistortResult } from './self-undistort.js';

export interface RingMarker {
  /** A marker that its neighbours do not bear out has no id, and no place on the board. */
  id?: number;
  grid_coord?: Point;
  board_xy_mm?: Point;
  confidence: number;
  /** In the picture. Pixel centres are at whole numbers. */
  center: Point;
  /**
   * The centre with distortion undone. This and the ellipses are then in "working" pixels: the pixels of a camera with
   * no distortion.
   */
  center_mapped?: Point;
  ellipse_outer: Ellipse;
  ellipse_inner?: Ellipse;
}

export interface RingResults {
  image_size: Point;
  center_frame: 'image';
  homography_frame: 'image' | 'working';
  board_frame?: 'absolute';
  /** From millimetres on the board to pixels. */
  homography?: Matrix;
  camera?: {
    intrinsics: Record<'fx' | 'fy' | 'cx' | 'cy', number>;
    distortion: Record<string, number>;
    /** Only for a fisheye lens. */
    model?: 'fisheye';
  };
  self_undistort?: SelfUndistortResult;
  detected_markers: RingMarker[];
  diagnostics?: {
    ransac: Record<'n_candidates' | 'n_inliers' | 'threshold_px' | 'mean_err_px' | 'p95_err_px', number>;
  };
  proposals?: Proposal[];
}
