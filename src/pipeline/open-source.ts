import { stat } from 'node:fs/promises';
import { isDeepStrictEqual } from 'node:util';
import { invalid } from '../base/errors.js';
import type { CameraOptions } from '../capture/camera-source.js';
import type { FileRequest } from '../capture/file-source.js';
import type { Reporter, Source } from '../capture/source.js';
import { summarize } from '../media/description.js';
import { formatNamed } from '../media/formats.js';
import { toFrameRate } from '../media/time.js';

/** For a source that is another program's stream. */
export interface RemoteRequest {
  /** Milliseconds that opening waits for its first frame. The default is 3000. */
  patience?: number;
  /** Abandons that wait. */
  signal?: AbortSignal;
  /** Whether every frame is wanted, however late, as for a recording. Otherwise it skips to stay close to live. */
  complete?: boolean;
}

/** `device` is a V4L2 node, a file, `test`, `zmq+tcp://…`, `zmq+ipc://…` or `vsl:PATH`. The default is the first camera. */
export type SourceOptions = CameraOptions & FileRequest & RemoteRequest;

/** Whether `device` names a ZeroMQ publisher or a VideoStream host. */
export function isRemoteSource(device: string | undefined): device is `zmq+${string}` | `vsl:${string}` {
  return device !== undefined && /^(zmq\+\w+:|vsl:)/.test(device);
}

export async function isFileSource(device: string | undefined): Promise<boolean> {
  if (device === undefined || /^test(:still)?$/.test(device) || isRemoteSource(device)) return false;
  return (await stat(device).catch(() => undefined))?.isFile() === true;
}

async function openRemote(device: string, options: SourceOptions, reporter: Reporter): Promise<Source> {
  const remote = device.startsWith('vsl:')
    ? (await import('./vsl-link.js')).vslRemote(device)
    : (await import('./zmq-link.js')).zmqRemote(device, options, reporter);
  const source = await (await import('./remote-source.js')).RemoteSource.open(remote, options, reporter);
  const given = source.description;
  const { width = given.width, height = given.height, format = given.format, fps } = options;
  // A raw format asks for a compressed stream to be decoded, which a later node does.
  const sameFormat = given.compressed || formatNamed(format).name === given.format;
  const sameRate = fps === undefined || isDeepStrictEqual(toFrameRate(fps), given.rate);
  if (width !== given.width || height !== given.height || !sameFormat || !sameRate)
    reporter.warn(`The size, format and rate are the sender's: ${summarize(given)}.`);
  return source;
}

/** Opens whichever kind of source `device` names, and loads the code for that kind only. */
export async function openSource(options: SourceOptions, reporter: Reporter): Promise<Source> {
  const { device = '' } = options;
  const isFile = await isFileSource(device);
  const isRemote = isRemoteSource(device);
  if (/^(tcp|ipc|zmq):\/\//.test(device))
    throw invalid('A ZeroMQ source is written zmq+tcp://HOST:PORT or zmq+ipc://PATH.');
  if (!/^test(:still)?$/.test(device) && !isFile && !isRemote)
    return (await import('../capture/camera-source.js')).CameraSource.open(options, reporter);
  if (Object.keys(options.controls ?? {}).length > 0) {
    const kind = isRemote ? "another program's stream" : isFile ? 'a file' : 'the test pattern';
    throw invalid(`Only a camera has controls, and this source is ${kind}. Leave them out.`);
  }
  if (isRemote) return openRemote(device, options, reporter);
  if (!isFile)
    return (await import('../capture/test-pattern.js')).openTestPattern(options, reporter, device !== 'test');
  const plain = await (await import('../capture/file-source.js')).openFile(device, options, reporter);
  return plain ?? (await import('./video-source.js')).openVideo(device, options, reporter);
}
