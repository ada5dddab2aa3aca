// The lowest H.264 level that a stream fits. The limits are those of the standard's table A-1.

/** Macroblocks a second, macroblocks a frame, and kilobits a second. */
const LIMITS: [level: string, rate: number, size: number, kilobits: number][] = [
  ['3.0', 40_500, 1620, 10_000],
  ['3.1', 108_000, 3600, 14_000],
  ['3.2', 216_000, 5120, 20_000],
  ['4.0', 245_760, 8192, 20_000],
  ['4.1', 245_760, 8192, 50_000],
  ['4.2', 522_240, 8704, 50_000],
  ['5.0', 589_824, 22_080, 135_000],
  ['5.1', 983_040, 36_864, 240_000],
  ['5.2', 2_073_600, 36_864, 240_000],
  ['6.0', 4_177_920, 139_264, 240_000],
  ['6.1', 8_355_840, 139_264, 480_000],
];

export function leastH264Level(width: number, height: number, fps: number, bitrate: number, high: boolean): string {
  const blocks = Math.ceil(width / 16) * Math.ceil(height / 16);
  const fits = LIMITS.find(
    ([, rate, size, kilobits]) => blocks <= size && blocks * fps <= rate && bitrate <= kilobits * (high ? 1250 : 1000),
  );
  return fits?.[0] ?? '6.2';
}
