// The source `gst:PIPELINE`.
import { invalid } from '../../base/errors.js';
import type { Reporter } from '../../base/reporter.js';
import type { Source } from '../../memory/source.js';
import type { RemoteOptions } from '../remote.js';
import { PipelineSource } from './source.js';

const MAX_PIPELINE = 8192;

/** The pipeline on one line. A `!` at its end, where the sink was, is left out. */
export function parsePipeline(device: string): string {
  const given = device.slice('gst:'.length);
  if (given.length > MAX_PIPELINE) throw invalid(`A pipeline may have at most ${MAX_PIPELINE} characters.`);
  const pipeline = given
    .replace(/\\?\r?\n|\t/g, ' ')
    .trim()
    .replace(/!$/, '')
    .trim();
  if (!pipeline) throw invalid('Give a pipeline after gst:, as in "gst:v4l2src ! videoconvert".');
  if (/\p{Cc}/u.test(pipeline)) throw invalid('A pipeline may have no control characters.');
  return pipeline;
}

export function openPipeline(
  device: string,
  options: RemoteOptions & { loop?: boolean },
  log: Reporter,
): Promise<Source> {
  if (options.loop) throw invalid('A pipeline cannot loop. Leave loop out, or give the file itself as the device.');
  return PipelineSource.open(device, parsePipeline(device), options, log);
}
