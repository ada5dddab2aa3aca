// Results, such as detections, are a stream like any other. Each frame is one JSON document, with the origin of the
// picture that it describes.
import { arrangeCompressed, describe, type StreamDescription } from './description.js';

export const RESULTS_FORMAT = 'JSON';
export const MAX_RESULT_BYTES = 2 ** 20;

export function isResults(description: Pick<StreamDescription, 'format'> | undefined): boolean {
  return description?.format === RESULTS_FORMAT;
}

/** It has the size and the rate of the pictures that the results are about, if there are any. */
export function describeResults(pictures: StreamDescription | undefined): StreamDescription {
  const { width = 1, height = 1, rate: fps } = pictures ?? {};
  return describe({ width, height, fps, format: RESULTS_FORMAT }, arrangeCompressed(0).planes, { kind: 'memfd' });
}
