import { stat } from 'node:fs/promises';
import { invalid } from '../base/errors.js';
import type { CameraOptions } from './camera-source.js';
import type { FileRequest } from './file-source.js';
import type { Reporter, Source } from './source.js';

/** `device` is a V4L2 node, a file, or `test`. Without one the first camera is used. */
export type SourceOptions = CameraOptions & FileRequest;

/** Opens whichever kind of source `device` names, and loads the code for that kind only. */
export async function openSource(options: SourceOptions, reporter: Reporter): Promise<Source> {
  const { device } = options;
  const isFile = device !== undefined && device !== 'test' && (await stat(device).catch(() => undefined))?.isFile();
  if (device !== 'test' && !isFile) {
    const { CameraSource } = await import('./camera-source.js');
    return CameraSource.open(options, reporter);
  }
  if (Object.keys(options.controls ?? {}).length > 0) {
    throw invalid(
      `Only a camera has controls, and this source is ${isFile ? 'a file' : 'the test pattern'}. Leave them out.`,
    );
  }
  if (isFile) return (await import('./file-source.js')).openFile(device, options, reporter);
  return (await import('./test-pattern.js')).openTestPattern(options, reporter);
}
