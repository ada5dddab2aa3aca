// Turns what framewire-gst says of a failure into an error that says what to do.
import { type ErrorCode, FramewireError } from '../../base/errors.js';
import { HIDDEN } from '../../base/secrets.js';
import { quote } from '../../base/text.js';

/** Debian's package for each element that a camera's pipeline is likely to have. The first row that matches counts. */
const PACKAGES: readonly (readonly [RegExp, string])[] = [
  [/^libcamerasrc$/, 'gstreamer1.0-libcamera'],
  [/^pipewiresrc$/, 'gstreamer1.0-pipewire'],
  [/^avdec_/, 'gstreamer1.0-libav'],
  [/^x264enc$/, 'gstreamer1.0-plugins-ugly'],
  [/^gl/, 'gstreamer1.0-gl'],
  [/^(video(testsrc|convert|scale|convertscale|rate)|(uri)?decodebin3?|rawvideoparse)$/, 'gstreamer1.0-plugins-base'],
  [/^(v4l2sl|va[a-z]|h26[45]parse$|openh264|x265enc$|srt|tsdemux$|bayer2rgb$|jpegparse$)/, 'gstreamer1.0-plugins-bad'],
  [/^(v4l2|rtsp|rtp|udpsrc$|jpeg|qtdemux$|matroska|video(flip|crop|box)$|souphttp)/, 'gstreamer1.0-plugins-good'],
];

function remedyFor(element: string): string {
  if (element.includes(HIDDEN)) return 'That is part of a password. Put quotes around a password that has a space.';
  if (element.startsWith('gst-launch')) return 'Give the pipeline alone, without the command before it.';
  if (element.startsWith('mpp')) return "It is in Rockchip's gstreamer-rockchip, which comes with the board's image.";
  const name = PACKAGES.find(([pattern]) => pattern.test(element))?.[1];
  if (!name) return 'Check its spelling, and install its plugin. "gst-inspect-1.0" lists the elements.';
  // These plugins make an element for each codec that the machine's devices have.
  const perDevice = /^(v4l2(?!src)|va[a-z])/.test(element) ? ' It also needs a device that this user may open.' : '';
  return `Install it with: apt-get install ${name}.${perDevice}`;
}

const KINDS: Partial<Record<string, readonly [ErrorCode, string]>> = {
  syntax: ['INVALID_ARGUMENT', 'Write it as for gst-launch-1.0.'],
  quoting: ['INVALID_ARGUMENT', `Quotes work as in a shell: write "it's" for a value with an apostrophe.`],
  sink: ['INVALID_ARGUMENT', 'Framewire adds its own sink, so leave out the sink at its end.'],
  link: ['INVALID_ARGUMENT', 'Check the caps, or put a converter, a parser or a decoder between the two.'],
  format: [
    'FORMAT_UNSUPPORTED',
    'Framewire takes raw video in the common formats, JPEG, and H.264 or H.265 with stream-format=byte-stream. End the pipeline with videoconvert, after a decoder if it is compressed.',
  ],
  property: ['INVALID_ARGUMENT', '"gst-inspect-1.0 ELEMENT" lists the properties of an element.'],
  negotiation: ['FORMAT_UNSUPPORTED', 'Ask for a size, format and rate that the source has, or add videoconvert.'],
  busy: ['DEVICE_BUSY', 'Stop the program that has the device.'],
  absent: ['SOURCE_NOT_FOUND', 'Check the name, or the cable.'],
  forbidden: ['DEVICE_FORBIDDEN', 'Give this user access.'],
};

export function failureOf(kind: string, text: string): FramewireError {
  if (kind === 'missing')
    return new FramewireError('DEPENDENCY_MISSING', `GStreamer has no element ${quote(text)}. ${remedyFor(text)}`);
  const [code, remedy] = KINDS[kind] ?? ['DEVICE_FAILED', 'GST_DEBUG=3 in the environment makes GStreamer say more.'];
  return new FramewireError(code, `GStreamer says: ${text.replace(/\.?$/, '.')} ${remedy}`);
}

/** For a process that has ended without saying why. `printed` is the last line of its output. */
export function deathOf(how: string, printed: string): FramewireError {
  if (/error while loading shared libraries|symbol lookup error|version .* not found/.test(printed)) {
    const remedy = 'Install GStreamer 1.20 or later: apt-get install gstreamer1.0-plugins-base';
    return new FramewireError('DEPENDENCY_MISSING', `GStreamer does not load (${printed}). ${remedy}`);
  }
  const last = printed && ` It last printed: ${printed}`;
  return new FramewireError('DEVICE_FAILED', `GStreamer's process ${how}.${last}`);
}
