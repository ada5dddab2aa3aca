// Finds the points of any kind of board in a frame.
import type { Frame } from '../../media/frame.js';
import { fieldOf, readDocument } from '../documents.js';
import type { Point } from '../geometry/vectors.js';
import type { RingBoardSpec } from '../rings/board.js';
import { MarkerSession } from '../session.js';
import type { TagBoardSpec } from '../tags/boards.js';
import type { View } from './intrinsics.js';

export function openForBoard(path: string): Promise<MarkerSession> {
  return readDocument(path, 'board', (board) =>
    MarkerSession.open(
      fieldOf(board, 'schema') === undefined
        ? { tags: { board: board as TagBoardSpec } }
        : // With the lens not known, a marker that is off the homography is no mistake. It is what is being measured.
          { rings: { board: board as RingBoardSpec, scale: 'four-tier', ransac: { threshold: 100 } } },
    ),
  );
}

/** In metres on the board. */
export async function viewIn(session: MarkerSession, frame: Frame): Promise<View> {
  const results = await session.detect(frame);
  if ('tags' in results) return results.board?.points ?? [];
  // A marker that the picture's edge cuts has a much less certain centre.
  const isWhole = ([x, y]: Point, radius: number): boolean =>
    Math.min(x, y, frame.width - x, frame.height - y) > radius + 3;
  return results.detected_markers.flatMap(
    ({ board_xy_mm: at, center: image, ellipse_outer: outer, ellipse_inner: inner }) =>
      at && inner && isWhole(image, outer.a) ? [{ board: [at[0] / 1000, at[1] / 1000], image }] : [],
  );
}
