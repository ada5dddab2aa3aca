// Runs inside an ARM bundle, beside the transforms' conformance suite.
import { drawRingBoard, drawTag, RingDetector, TagDetector } from 'framewire/markers';
import { expect, test } from 'vitest';

test('this is ARM, and its loops find markers', async () => {
  const board = {
    schema: 'ringgrid.target.v3',
    name: 'small',
    pitch_mm: 8,
    rows: 3,
    long_row_cols: 4,
    marker_outer_radius_mm: 4.8,
    marker_inner_radius_mm: 3.2,
  };
  expect(process.arch).toBe(process.env.FRAMEWIRE_ARCH);
  expect((await TagDetector.open()).detect(drawTag({ id: 5, size: 0.02, marginMm: 3 }).pixels(77)).tags).toMatchObject([
    { id: 5 },
  ]);
  expect(
    (await RingDetector.open({ board })).detect(drawRingBoard(board, { marginMm: 3 }).pixels(77)).detected_markers,
  ).toHaveLength(11);
});
