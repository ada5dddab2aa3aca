import { realpathSync } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import { invalid } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { parseControl } from '../../base/values.js';
import type { ControlValue } from '../../capture/controls.js';
import { DEFAULT_PICTURE } from '../../memory/source.js';
import { codecOf } from '../../codec/packet.js';
import { MAX_HOLD, MAX_QUEUE } from '../../ipc/protocol.js';
import type { GivenCalibration } from '../../media/calibration.js';
import { describe, type PictureOptions } from '../../media/description.js';
import { isResults } from '../../media/results.js';
import { checkPlace, isLog, parseSpeed, splitTopic } from '../../sources/log-options.js';
import { isFileSource, isPipe, schemeOf, type SourceOptions } from '../../sources/registry.js';
import { zones } from '../motion/zones.js';
import { memory, sha256 } from '../toolkit/common-keys.js';
import { MAX_MEDIA_SETTINGS, parseLink, parsePadFormat } from '../../v4l2/media-syntax.js';
import { defineType, type StaticCaps, group, plan } from '../toolkit/descriptor.js';
import * as field from '../toolkit/fields.js';
import { several, dictionary, type Field, key, scalar, type Settings } from '../toolkit/keys.js';
import { openSourceNode, type SourceNodeOptions } from './source-node.js';

const control: Field<ControlValue, ControlValue> = {
  read(given, path, { problems }) {
    if (typeof given === 'string' || typeof given === 'number' || typeof given === 'boolean') return given;
    problems.push({ path, message: 'Expected a number, a boolean or a word.' });
    return undefined;
  },
  show: (value) => value,
  schema: { anyOf: [{ type: 'string' }, { type: 'number' }, { type: 'boolean' }] },
};

/** Text that `parse` takes, which stays as it was written. */
const mediaSettings = (parse: (text: string) => unknown): Field<string[], string | readonly string[]> =>
  several(
    scalar((given) => (parse(given), given.trim()), field.TEXT),
    MAX_MEDIA_SETTINGS,
  );

const keys = {
  device: key(
    field.device,
    'A V4L2 node, a file, "-" for standard input, "test", "libcamera", "gst:PIPELINE", "socket:PATH", an IP camera\'s URL or another remote stream. The default is the first camera.',
  ),
  resolution: key(field.resolution, 'Such as "1280x720" or "720p".'),
  format: key(field.format, 'Such as "NV12", "YUYV" or "MJPG".'),
  fps: key(field.rate, 'Frames a second, such as 30 or "30000/1001".'),
  controls: key(dictionary(control), 'Camera controls by name, set in this order.', { live: true }),
  links: key(
    mediaSettings(parseLink),
    'For a media-controller camera with several routes: links to switch, as media-ctl writes them.',
  ),
  padFormats: key(
    mediaSettings(parsePadFormat),
    'Formats for its pads, as media-ctl writes them. The other pads follow.',
  ),
  calibration: key(field.file, "A file with the camera's intrinsics, as ROS, OpenCV or ringgrid writes them."),
  topic: key(field.text, 'For an .mcap log: the topic to play, or the name that it was logged under.'),
  from: key(
    scalar<string, string | number>(checkPlace, field.TEXT_OR_NUMBER),
    'For a log: where to start, such as "90s" or "14:30".',
  ),
  to: key(
    scalar<string, string | number>(checkPlace, field.TEXT_OR_NUMBER),
    'For a log: where to end. "+10s" counts from the start.',
  ),
  speed: key(scalar<number, string | number>(parseSpeed, field.TEXT_OR_NUMBER), 'For a log: 2 plays it twice as fast.'),
  loop: key(field.boolean, 'Starts a file again at its end.'),
  paced: key(field.boolean, 'false reads a file as fast as the nodes after it can work, and drops no frame.'),
  frames: key(field.integer(0), 'Ends after this many frames. 0 is never.'),
  duration: key(field.timeLimit, 'Ends after this much capture time. 0 is never.'),
  onDemand: key(field.boolean, 'Keeps the source off while nothing listens.'),
  linger: key(field.duration(), 'How long such a source stays on after its last listener.'),
  stallTimeout: key(field.timeLimit, 'Restarts a camera that is silent for this long. 0 is never.'),
  lostTimeout: key(field.timeLimit, 'Fails for good if the source stays away for this long. 0 is never.'),
  timeout: key(
    field.timeLimit,
    "How long each attempt waits for another program's stream, or for video from a pipe. 0 is no limit.",
  ),
  mode: key(
    field.word(['latest', 'queue', 'auto']),
    "For another program's stream: latest skips to stay live, and queue takes every frame. auto leaves it to a host.",
  ),
  hold: key(field.integer(1, MAX_HOLD), "For socket:PATH: the most of the host's frames to hold. The default is 32."),
  queue: key(field.integer(1, MAX_QUEUE), 'For socket:PATH: the most frames that wait in the host.'),
  tiled: key(field.boolean, 'For socket:PATH: also takes frames that are not linear, which only a device can read.'),
  name: key(field.text, "For socket:PATH: this consumer's name in the host's status. The default is the node's."),
  transport: key(field.word(['tcp', 'udp']), 'For an RTSP camera: how its pictures come. The default is tcp.'),
  fingerprint: key(
    sha256,
    "For rtsps:// and https://: the SHA-256 of the camera's own certificate, to accept that one alone.",
  ),
  passwordFile: key(field.file, "For an IP camera: a file with the password of the URL's user."),
  substream: key(field.device, "The same camera's smaller stream, which its motion and detect nodes then read."),
  masks: key(zones, 'Parts that nothing may see, by name: "WIDTHxHEIGHT+LEFT+TOP", or a list of [x, y] corners.'),
  camera: key(field.nodeName, "The camera that this is a stream of. The default is the node's own name."),
  ...memory,
};

/** What no other source may open too. */
function cameraOf(path: string | undefined): string | undefined {
  if (path === undefined) return 'the first camera';
  if (path === '-') return 'standard input';
  if (schemeOf(path)) return undefined;
  try {
    const real = realpathSync(path);
    return real.startsWith('/dev/') ? real : undefined;
  } catch {
    return path.startsWith('/dev/') ? path : undefined;
  }
}

function staticCapsOf(
  { device: given, format, fps, resolution }: Settings<typeof keys>,
  calibration: GivenCalibration | undefined,
): StaticCaps {
  const scheme = schemeOf(given);
  // The format of another program's stream is not known until that stream is opened.
  if (scheme?.remote) return { fromSource: true, askedFor: format === undefined ? undefined : codecOf(format) };
  const usual: Partial<PictureOptions> = scheme ? DEFAULT_PICTURE : {};
  const { width = usual.width, height = usual.height } = resolution ?? {};
  const name = format ?? usual.format;
  const picture =
    width && height && name
      ? describe({ width, height, format: name, fps: fps ?? usual.fps, calibration }, [], { kind: 'memfd' })
      : undefined;
  if (scheme && picture?.compressed)
    throw invalid('The test pattern is raw. It offers: NV12 and the other raw formats. Choose one, and encode it.');
  if (name === undefined) return { fromSource: true };
  return { coding: isResults({ format: name }) ? 'results' : (codecOf(name) ?? 'raw'), picture, fromSource: true };
}

export default defineType({
  about: "A camera, a file, the test pattern, or another program's stream.",
  traits: ['originates'],
  keys,
  commands: ['controls', 'set'],
  flags: [
    ...group<keyof typeof keys>('Source:', [
      {
        key: 'device',
        flag: '-d, --device <source>',
        help: 'a V4L2 node, a file, - for a pipe, "test", "test:still", libcamera[:NAME], gst:PIPELINE, socket:PATH, rtsp://…, zmq+tcp://HOST:PORT or vsl:PATH (default: the first camera)',
      },
      {
        key: 'resolution',
        flag: '-r, --resolution <size>',
        help: 'such as 1280x720 or 720p (default: nearest to 1920x1080)',
      },
      { key: 'format', flag: '--format <fourcc>', help: 'such as NV12, YUYV or RGB (default: negotiated)' },
      { key: 'fps', flag: '-F, --fps <rate>', help: "frames a second (default: 30, or the file's)" },
      {
        key: 'controls',
        flag: '--control <name=value>',
        help: 'set a camera control; may be repeated',
        parse: (text, previous: object | undefined) => ({ ...previous, ...Object.fromEntries([parseControl(text)]) }),
      },
      { key: 'transport', flag: '--transport <tcp|udp>', help: "how an RTSP camera's pictures come (default: tcp)" },
      { key: 'fingerprint', flag: '--fingerprint <sha256>', help: "accept an rtsps:// camera's own certificate" },
      { key: 'passwordFile', flag: '--password-file <file>', help: "an IP camera's password, for rtsp://USER@HOST" },
      {
        key: 'calibration',
        flag: '--calibration <file>',
        help: "the camera's intrinsics, from ROS, OpenCV or ringgrid",
      },
      {
        key: 'links',
        flag: '--link <link>',
        list: 'repeated',
        help: "for a media-controller camera: 'A':1->'B':0[1]; may be repeated",
      },
      {
        key: 'padFormats',
        flag: '--pad-format <format>',
        list: 'repeated',
        help: "and 'A':0[fmt:CODE/WIDTHxHEIGHT]; may be repeated",
      },
      { key: 'topic', flag: '--topic <name>', help: 'the topic of an .mcap log to play' },
      { key: 'from', flag: '--from <time>', help: 'start a log here: 90s into it, or at a time such as 14:30' },
      { key: 'to', flag: '--to <time>', help: 'end a log here; +10s counts from --from' },
      { key: 'speed', flag: '--speed <factor>', help: 'play a log this many times as fast (default: 1)' },
      { key: 'loop', flag: '--loop', help: 'start a file again at its end' },
      {
        key: 'stallTimeout',
        flag: '--stall-timeout <seconds>',
        help: 'restart a silent camera after this; 0 is never (default: 2)',
      },
      {
        key: 'lostTimeout',
        flag: '--lost-timeout <seconds>',
        help: 'exit if a lost camera stays away this long (default: never)',
      },
    ]),
    ...group<keyof typeof keys>('Memory:', [
      {
        key: 'memory',
        flag: '--memory <kind>',
        help: 'auto, expbuf, heap[:NAME], ion[:NAME], udmabuf or memfd (default: auto)',
      },
      { key: 'budget', flag: '--budget <size>', help: 'the most memory for frames (default: 256M, or 8 frames)' },
      { key: 'strideAlignment', flag: '--stride-align <bytes>', help: 'pad rows to a multiple of this' },
    ]),
    ...group<keyof typeof keys>('Limits:', [
      { key: 'frames', flag: '-f, --frames <count>', help: 'stop after this many frames (default: 0, never)' },
      { key: 'duration', flag: '-t, --duration <seconds>', help: 'stop after this long (default: 0, never)' },
    ]),
  ],

  async create(given, { id }) {
    const settings = { ...given, ...splitTopic(given.device) };
    const { resolution, paced, mode, calibration: calibrationFile, camera, ...rest } = settings;
    const scheme = schemeOf(settings.device);
    await scheme?.check?.(settings.device ?? '');
    if (scheme && !scheme.camera && Object.keys(settings.controls ?? {}).length > 0) {
      throw invalid(`Only a camera has controls, and this source is ${scheme.what}. Leave them out.`);
    }
    if (scheme && (settings.links ?? settings.padFormats))
      throw invalid('Only a camera has links and pads. Leave them out.');
    if (settings.topic !== undefined && !isLog(settings.device))
      throw invalid('Only an .mcap log has topics. Leave topic out.');
    if ((settings.from ?? settings.to ?? settings.speed) !== undefined && !isLog(settings.device))
      throw invalid('from, to and speed are for an .mcap log, or a folder of them. Leave them out.');
    if (settings.speed !== undefined && paced === false)
      throw invalid('An unpaced log plays as fast as it is read. Leave out either that or speed.');
    if (calibrationFile !== undefined && settings.device?.startsWith('socket:')) {
      throw invalid("A host's frames come with that host's calibration. Give the file to its source.");
    }
    const readLens = async (): Promise<GivenCalibration | undefined> =>
      calibrationFile === undefined
        ? undefined
        : (await import('../../media/calibration-file.js')).readCalibration(calibrationFile);
    const calibration = await readLens();
    // Controls that are set while it runs are kept here, for every later opening.
    const options: SourceNodeOptions & SourceOptions = {
      name: id,
      calibration,
      ...rest,
      ...resolution,
      unpaced: paced === false,
      complete: mode === 'queue',
      mode,
      parse: true,
    };
    return plan({
      gives: staticCapsOf(settings, calibration),
      belongsTo: camera,
      waitedFor: scheme?.waitedFor,
      readsFile: await isFileSource(settings.device),
      outdated: async () =>
        isDeepStrictEqual(await readLens().catch(() => undefined), calibration)
          ? undefined
          : `${quote(calibrationFile)} has changed since it was read. Restart the daemon to use the new calibration.`,
      readSecrets: async () =>
        settings.passwordFile && (await import('../../net/url.js')).readPassword(settings.passwordFile),
      claims: { device: cameraOf(settings.device) },
      openTimeout: scheme?.remote || (await isPipe(settings.device ?? '')) ? Infinity : undefined,
      retryTimeout: settings.lostTimeout,
      open: (context) => openSourceNode(options, context),
      async update({ controls = {} }: Settings<typeof keys>, node) {
        if (node && !(await node.replaceControls(controls))) return false;
        options.controls = controls;
        return true;
      },
    });
  },
});
