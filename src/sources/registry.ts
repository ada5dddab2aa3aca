// The kinds of source, by the scheme that their `device` starts with. A new one needs a row here.
// The code of each is loaded only when it is opened.
import { stat } from 'node:fs/promises';
import { isDeepStrictEqual } from 'node:util';
import { FramewireError, invalid } from '../base/errors.js';
import { quote } from '../base/text.js';
import type { CameraOptions } from '../capture/camera-source.js';
import type { Reporter } from '../base/reporter.js';
import type { Source } from '../memory/source.js';
import { summarize } from '../media/description.js';
import { formatNamed } from '../media/formats.js';
import { toFrameRate } from '../media/time.js';
import { isLog, splitTopic } from './log-options.js';
import type { LogRequest } from './log-source.js';
import type { Remote, RemoteRequest } from './remote.js';

/** `device` is a V4L2 node, a file, or has one of the schemes. The default is the first camera. */
export type SourceOptions = CameraOptions & LogRequest & RemoteRequest;

export interface Scheme {
  /** Completes "this source is …". */
  readonly what: string;
  /** Whether another program makes the stream, and so decides its format. */
  readonly remote?: boolean;
  /** Whether the daemon starts that program itself. It then gets the time to start that a camera does. */
  readonly spawned?: boolean;
  /** Whether it is a camera, whose controls are set as it opens. */
  readonly camera?: boolean;
  /** Milliseconds for which the other sources of a daemon wait for it to open. */
  readonly waitedFor?: number;
  /** Throws for a device that could never be opened. */
  check?(device: string): Promise<unknown>;
  open(device: string, options: SourceOptions, log: Reporter): Promise<Source>;
}

const testPattern = (still: boolean): Scheme => ({
  what: 'the test pattern',
  open: async (_, options, log) => (await import('./test-pattern.js')).openTestPattern(options, log, still),
});

const REMOTE = { what: "another program's stream", remote: true, waitedFor: 250 };

async function copying(remote: Remote, options: SourceOptions, log: Reporter): Promise<Source> {
  return (await import('./remote-source.js')).RemoteSource.open(remote, options, log);
}

const zeromq: Scheme = {
  ...REMOTE,
  check: async (device) => (await import('../net/zmq/source-url.js')).parseSourceUrl(device),
  open: async (device, options, log) =>
    copying((await import('./zmq.js')).zmqRemote(device, options, log), options, log),
};

/** A camera's first picture may be a whole GOP away. */
const RTSP_TIMEOUT_MS = 15_000;

const rtsp: Scheme = {
  ...REMOTE,
  waitedFor: 1000,
  check: async (device) => (await import('./rtsp.js')).parseRtspUrl(device),
  async open(device, options, log) {
    const remote = await (await import('./rtsp.js')).rtspRemote(device, options);
    return copying(remote, { ...options, timeout: options.timeout ?? RTSP_TIMEOUT_MS }, log);
  },
};

const mjpeg: Scheme = {
  ...rtsp,
  check: async (device) => (await import('./mjpeg.js')).parseMjpegUrl(device),
  async open(device, options, log) {
    const remote = await (await import('./mjpeg.js')).mjpegRemote(device, options);
    return copying(remote, { ...options, timeout: options.timeout ?? RTSP_TIMEOUT_MS }, log);
  },
};

const libcamera: Scheme = {
  what: 'a camera of libcamera',
  remote: true,
  spawned: true,
  camera: true,
  open: async (...given) => (await import('./gstreamer/libcamera.js')).openLibcamera(...given),
};

/** A key that ends in a colon or in slashes is a prefix. Any other is the whole name. */
const SCHEMES = Object.entries<Scheme>({
  test: testPattern(false),
  'test:still': testPattern(true),
  'socket:': {
    ...REMOTE,
    open: async (device, ...rest) => (await import('./socket.js')).openSocketSource(device, ...rest),
  },
  'vsl:': {
    ...REMOTE,
    open: async (device, ...rest) => copying((await import('./vsl.js')).vslRemote(device), ...rest),
  },
  'gst:': {
    what: 'a GStreamer pipeline',
    remote: true,
    spawned: true,
    check: async (device) => (await import('./gstreamer/pipeline.js')).parsePipeline(device),
    open: async (...given) => (await import('./gstreamer/pipeline.js')).openPipeline(...given),
  },
  libcamera,
  'libcamera:': libcamera,
  'rtsp://': rtsp,
  'rtsps://': rtsp,
  'http://': mjpeg,
  'https://': mjpeg,
  'zmq+tcp:': zeromq,
  'zmq+ipc:': zeromq,
});

/** Undefined for a path, and for the first camera. Throws for a URL of a scheme that there is no source for. */
export function schemeOf(device = ''): Scheme | undefined {
  const [, scheme] =
    SCHEMES.find(([name]) =>
      name.endsWith('//')
        ? device.toLowerCase().startsWith(name)
        : name.endsWith(':')
          ? device.startsWith(name)
          : device === name,
    ) ?? [];
  if (scheme || !/^[a-z][\w+.-]*:\/\//i.test(device)) return scheme;
  if (/^(tcp|ipc|zmq)\b/.test(device))
    throw invalid('A ZeroMQ source is written zmq+tcp://HOST:PORT or zmq+ipc://PATH.');
  const known = SCHEMES.map(([name]) => name).join(' ');
  // The rest of a URL may hold a password.
  throw invalid(
    `There is no source for ${quote(device.replace(/:.*/s, '://'))} addresses. Give a V4L2 node, a file, or one of: ${known}`,
  );
}

/** Whether it is a ZeroMQ publisher, a VideoStream host or an IP camera. */
export function isForeignStream(
  device: string | undefined,
): device is `zmq+${string}` | `vsl:${string}` | `rtsp${string}` | `http${string}` {
  return /^(zmq\+\w+:|vsl:|(rtsp|http)s?:\/\/)/.test(device ?? '');
}

export async function isFileSource(device: string | undefined): Promise<boolean> {
  if (device === undefined || schemeOf(device)) return false;
  if (isLog(device) || splitTopic(device)) return true;
  return (await isPipe(device)) || (await stat(device).catch(() => undefined))?.isFile() === true;
}

export async function isPipe(device: string): Promise<boolean> {
  return device === '-' || (await stat(device).catch(() => undefined))?.isFIFO() === true;
}

async function openPiped(device: string, options: SourceOptions, log: Reporter): Promise<Source> {
  if (options.loop) throw invalid('A pipe cannot start again. Leave out loop, and have what feeds it loop.');
  const pipe = new (await import('./pipe.js')).Pipe(device);
  const close = (): void => pipe.close();
  const { signal, timeout = Infinity } = options;
  signal?.addEventListener('abort', close);
  const timer = timeout === Infinity ? undefined : setTimeout(close, timeout);
  try {
    const plain = await (await import('./pipe-source.js')).openPipe(device, pipe, options, log);
    return plain ?? (await (await import('./video-source.js')).openVideo(device, options, log, pipe));
  } catch (error) {
    const timedOut = pipe.closed && !signal?.aborted;
    close();
    if (!timedOut) throw error;
    throw new FramewireError(
      'TIMEOUT',
      `No video has come through ${pipe.name} in ${timeout} ms. Start the program that feeds it, or raise the timeout.`,
    );
  } finally {
    clearTimeout(timer);
  }
}

function warnIfOverruled({ description: given }: Source, options: SourceOptions, log: Reporter): void {
  const { width = given.width, height = given.height, format = given.format, fps } = options;
  // A raw format asks for a compressed stream to be decoded, which a later node does.
  const sameFormat = given.compressed || formatNamed(format).name === given.format;
  const sameRate = fps === undefined || isDeepStrictEqual(toFrameRate(fps), given.rate);
  if (width !== given.width || height !== given.height || !sameFormat || !sameRate)
    log.warn(`The size, format and rate are the sender's: ${summarize(given)}.`);
}

/** With no device named, a sensor that needs libcamera is used through it, unless its raw mosaic is what is wanted. */
async function openCamera(options: SourceOptions, log: Reporter): Promise<Source> {
  const { device, links, padFormats, format } = options;
  const wantsRaw =
    (links ?? padFormats) !== undefined || (format !== undefined && formatNamed(format).family === 'bayer');
  const mayNeedIt = device === undefined && !wantsRaw;
  const sensor = mayNeedIt ? await (await import('../capture/raw-sensor.js')).firstRawSensor() : undefined;
  if (!sensor) return (await import('../capture/camera-source.js')).CameraSource.open(options, log);
  log.info(`The sensor ${quote(sensor.name)} needs libcamera. Name ${sensor.node} as the device for its raw mosaic.`);
  return libcamera.open(sensor.device, options, log);
}

export async function openSource(options: SourceOptions, log: Reporter): Promise<Source> {
  const { device = '' } = options;
  const scheme = schemeOf(device);
  if (scheme) {
    const source = await scheme.open(device, options, log);
    if (scheme.remote) warnIfOverruled(source, options, log);
    return source;
  }
  if (!(await isFileSource(device))) return openCamera(options, log);
  if (Object.keys(options.controls ?? {}).length > 0) {
    throw invalid('Only a camera has controls, and this source is a file. Leave them out.');
  }
  if (isLog(device)) {
    const source = await (await import('./log-source.js')).LogSource.open(device, options, log);
    warnIfOverruled(source, options, log);
    return source;
  }
  if (await isPipe(device)) return openPiped(device, options, log);
  const plain = await (await import('./file-source.js')).openFile(device, options, log);
  return plain ?? (await import('./video-source.js')).openVideo(device, options, log);
}
