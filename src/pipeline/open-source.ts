import { stat } from 'node:fs/promises';
import { invalid } from '../base/errors.js';
import type { CameraOptions } from '../capture/camera-source.js';
import type { FileRequest } from '../capture/file-source.js';
import type { Reporter, Source } from '../capture/source.js';

/** `device` is a V4L2 node, a file, or `test`. Without one the first camera is used. */
export type SourceOptions = CameraOptions & FileRequest;

export async function isFileSource(device: string | undefined): Promise<boolean> {
  return device !== undefined && device !== 'test' && (await stat(device).catch(() => undefined))?.isFile() === true;
}

/** Opens whichever kind of source `device` names, and loads the code for that kind only. */
export async function openSource(options: SourceOptions, reporter: Reporter): Promise<Source> {
  const { device = '' } = options;
  const isFile = await isFileSource(device);
  if (device !== 'test' && !isFile)
    return (await import('../capture/camera-source.js')).CameraSource.open(options, reporter);
  if (Object.keys(options.controls ?? {}).length > 0) {
    throw invalid(
      `Only a camera has controls, and this source is ${isFile ? 'a file' : 'the test pattern'}. Leave them out.`,
    );
  }
  if (!isFile) return (await import('../capture/test-pattern.js')).openTestPattern(options, reporter);
  const plain = await (await import('../capture/file-source.js')).openFile(device, options, reporter);
  return plain ?? (await import('./video-source.js')).openVideo(device, options, reporter);
}
