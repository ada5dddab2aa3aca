// The focus meter and the histogram, measured in the browser from the picture that it shows.
import { view } from './aim.js';
import { byId, make, setText, typed } from './dom.js';
import { currentPicture } from './players.js';

const SIDE = 192;
const BINS = 50;
const HISTORY = 75;

const bench = make('canvas', { width: SIDE, height: SIDE }).getContext('2d', { willReadFrequently: true });
/** @type {number[]} */
const sharpness = [];

/**
 * The brightness of a part of the picture, at SIDE by SIDE points.
 * @param {CanvasImageSource} image
 * @param {[left: number, top: number, width: number, height: number]} area
 */
function sample(image, area) {
  if (!bench) return new Uint8ClampedArray();
  bench.imageSmoothingEnabled = false;
  bench.drawImage(image, ...area, 0, 0, SIDE, SIDE);
  const { data } = bench.getImageData(0, 0, SIDE, SIDE);
  return new Uint8ClampedArray(SIDE * SIDE).map(
    (_, at) => 0.2126 * (data[4 * at] ?? 0) + 0.7152 * (data[4 * at + 1] ?? 0) + 0.0722 * (data[4 * at + 2] ?? 0),
  );
}

/**
 * The root mean square of the steps between neighbouring points. Blur spreads an edge into small steps, which lowers it.
 * @param {Uint8ClampedArray} luma
 */
function contrastOf(luma) {
  let energy = 0;
  luma.forEach((here, at) => {
    if (at % SIDE > 0) energy += (here - (luma[at - 1] ?? here)) ** 2;
    energy += (here - (luma[at - SIDE] ?? here)) ** 2;
  });
  return Math.sqrt(energy / luma.length);
}

/**
 * @param {string} id
 * @param {number[]} values
 * @param {number} slots
 * @param {(index: number) => string} colourOf The name of a CSS variable.
 */
function drawBars(id, values, slots, colourOf) {
  const canvas = typed(id, HTMLCanvasElement);
  const [pen, style] = [canvas.getContext('2d'), getComputedStyle(canvas)];
  if (!pen) return;
  const [width, top] = [canvas.width / slots, 1.1 * Math.max(...values) || 1];
  pen.clearRect(0, 0, canvas.width, canvas.height);
  values.forEach((value, index) => {
    pen.fillStyle = style.getPropertyValue(colourOf(index));
    pen.fillRect((slots - values.length + index) * width, canvas.height, width, (-value / top) * canvas.height);
  });
}

/** @param {Uint8ClampedArray} luma */
function showFocus(luma) {
  const now = contrastOf(luma);
  if (sharpness.push(now) > HISTORY) sharpness.shift();
  const best = Math.max(...sharpness);
  drawBars('focus', sharpness, HISTORY, (index) => ((sharpness[index] ?? 0) >= 0.95 * best ? '--good' : '--line'));
  setText('focus-value', now.toFixed(1));
}

/** @param {Uint8ClampedArray} luma */
function showExposure(luma) {
  const counts = Array.from({ length: BINS }, () => 0);
  for (const level of luma) {
    const bin = Math.floor((level * BINS) / 256);
    counts[bin] = (counts[bin] ?? 0) + 1;
  }
  // The square root keeps a small highlight visible beside a plain wall.
  drawBars('histogram', counts.map(Math.sqrt), BINS, (bin) => (bin === 0 || bin === BINS - 1 ? '--warn' : '--dim'));
  const [black = 0, white = 0] = [counts[0], counts.at(-1)].map((count = 0) => Math.round((100 * count) / luma.length));
  setText('clipping', `Clipped to black: ${black}%\nClipped to white: ${white}%`);
  byId('clipping').classList.toggle('warn', Math.max(black, white) > 20);
}

/** Takes down the measurements, for when another picture is shown. */
export function resetScopes() {
  sharpness.length = 0;
  for (const id of ['focus', 'histogram']) drawBars(id, [], 1, () => '');
  for (const id of ['focus-value', 'clipping']) setText(id, '');
}

export function measure() {
  const { image, width, height } = currentPicture();
  if (width === 0) return;
  const side = Math.min(SIDE, width, height);
  const from = (/** @type {number} */ middle, /** @type {number} */ size) =>
    Math.round(Math.min(size - side, Math.max(0, middle * size - side / 2)));
  showFocus(sample(image, [from(view.x, width), from(view.y, height), side, side]));
  showExposure(sample(image, [0, 0, width, height]));
}
