// The public API of `framewire/markers`. All that is exported here is kept working in later releases.
export { formatCalibration } from './calibration/files.js';
export { calibrateCamera, type Calibrated, type CalibrateOptions, type View } from './calibration/intrinsics.js';
export { calibrateStereo, type StereoCalibrated } from './calibration/stereo.js';
export type { Drawing } from './drawing.js';
export type { Pose } from './geometry/pose.js';
export type { GreyImage } from './luma.js';
export type { RingBoardSpec } from './rings/board.js';
export { RingDetector } from './rings/detector.js';
export type { RingOptions } from './rings/options.js';
export { drawRingBoard } from './rings/print.js';
export type { RingMarker, RingResults } from './rings/results.js';
export type { BoardPoint } from './tags/board-points.js';
export type { TagBoardSpec } from './tags/boards.js';
export { type Tag, TagDetector, type TagOptions, type TagResults } from './tags/detector.js';
export { TAG_FAMILIES } from './tags/families.js';
export { drawTag, drawTagBoard } from './tags/print.js';
export type { GivenProfile as TagProfile } from './tags/profile.js';
