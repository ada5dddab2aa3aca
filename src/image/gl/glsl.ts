// What the two passes share: the start of a shader, its uniforms, and the order of the samples between them.
import { type PixelFormat, pixelsOf, type PlaneShape } from '../../media/formats.js';
import type { Pass } from './messages.js';

const UNIFORM_COUNT = 'UNIFORM_COUNT';

export const PREAMBLE = `#version 300 es
precision highp float;
precision highp int;
uniform vec4 u[${UNIFORM_COUNT}];`;

/** The numbers that a shader is given. */
export class Uniforms {
  readonly #numbers: number[] = [];

  /** Takes up to four numbers, and returns the GLSL that names them as a vec4. */
  add(...numbers: number[]): string {
    return `u[${this.#numbers.push(...[0, 1, 2, 3].map((at) => numbers[at] ?? 0)) / 4 - 1}]`;
  }

  pass(source: string): Pass {
    return { source: source.replace(UNIFORM_COUNT, String(this.#numbers.length / 4)), numbers: this.#numbers };
  }
}

/** Empty where a word or a group of bytes holds its samples as bits. */
export const lettersOf = ({ order, samples }: PlaneShape): string => order ?? samples ?? '';

/** Whether the low bits of a group's samples share a byte, as MIPI packs them. */
export const isMipi = ({ planes }: PixelFormat): boolean =>
  planes.some((shape) => shape.across > 1 && !lettersOf(shape));

/** The components in a texel between the passes. The fourth is alpha, or a padding byte. */
export function channelsOf(format: PixelFormat): string {
  const { family, planes } = pixelsOf(format);
  const colours = family === 'yuv' ? 'YUV' : family === 'grey' ? 'YYY' : 'RGB';
  return colours + (planes.some((shape) => lettersOf(shape).includes('A')) ? 'A' : 'X');
}
