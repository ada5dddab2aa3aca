// Every key of a configuration. config/schema.json is made from this, by `npm run schema`.
import { z } from 'zod';
import { BACKENDS, PROFILES, RATE_CONTROLS } from '../../codec/settings.js';
import { CHOICES, MAX_TEXT_SIZE } from '../../image/options.js';
import { MAX_CONSUMERS } from '../../ipc/host.js';
import { MAX_CLIENTS, MAX_LIFESPAN_MS } from '../../ipc/vsl/options.js';
import { MAX_DIMENSION } from '../../media/description.js';
import { VIEWERS } from '../../net/http/limits.js';
import { MAX_ENDPOINTS, MAX_SUBSCRIBERS } from '../../net/zmq/options.js';
import { PAYLOADS } from '../../net/zmq/topics.js';
import { MAX_CLIP_MS } from '../recording-node.js';
import * as field from './fields.js';

export const NODE_ID = /^[A-Za-z0-9][\w-]{0,63}$/;
export const MAX_NODES = 256;
const MAX_BEFORE_MS = 300_000;

/** An optional key, with the sentence that editors show for it. */
const key = <T>(type: z.ZodType<T>, about: string): z.ZodOptional<z.ZodType<T>> => type.optional().describe(about);

const input = field.text.describe('The node that feeds this one.');
const ids = field.several(field.integer(0, 2 ** 32 - 2), 256);

const memory = {
  memory: key(field.memory, 'Where frames live: auto, expbuf, heap, heap:NAME, udmabuf or memfd.'),
  budget: key(field.bytes, 'The most memory for frames, such as "256M".'),
  strideAlignment: key(field.alignment, 'Pads rows to a multiple of this many bytes.'),
};

const backend = {
  backend: key(field.word(BACKENDS), 'auto prefers hardware.'),
  device: key(field.text, 'The V4L2 node to use, where there are several.'),
};

const access = {
  mode: key(field.fileMode, 'The permissions of the socket, such as "660".'),
  group: key(field.nameOrNumber, 'The group of the socket.'),
  allowUids: key(ids, "Admits only these users, allowGids and the daemon's own."),
  allowGids: key(ids, "Admits only these groups, allowUids and the daemon's user."),
};

const CODEC_ALIASES = {
  'h.264': 'h264',
  avc: 'h264',
  'h.265': 'h265',
  hevc: 'h265',
  jpeg: 'mjpeg',
  mjpg: 'mjpeg',
} as const;

export const NODES = {
  source: z.strictObject({
    device: key(field.text, 'A V4L2 node, a file, "test", or a remote stream. The default is the first camera.'),
    resolution: key(field.resolution, 'Such as "1280x720" or "720p".'),
    format: key(field.format, 'Such as "NV12", "YUYV" or "MJPG".'),
    fps: key(field.rate, 'Frames a second, such as 30 or "30000/1001".'),
    controls: key(
      z.record(z.string(), z.union([z.string(), z.number(), z.boolean()], 'Expected a number, a boolean or a word.')),
      'Camera controls by name, set in this order.',
    ),
    loop: key(field.boolean, 'Starts a file again at its end.'),
    frames: key(field.integer(0, Number.MAX_SAFE_INTEGER), 'Ends after this many frames. 0 is never.'),
    onDemand: key(field.boolean, 'Keeps the source off while nothing listens.'),
    linger: key(field.duration(), 'How long such a source stays on after its last listener.'),
    stallTimeout: key(field.duration(), 'Restarts a camera that is silent for this long. 0 is never.'),
    ...memory,
  }),
  transform: z.strictObject({
    input,
    crop: key(field.rectangle, 'The part to keep, as "WIDTHxHEIGHT+LEFT+TOP".'),
    flip: key(field.word(CHOICES.flip, { h: 'horizontal', v: 'vertical' }), 'Mirrors the picture, after the crop.'),
    rotate: key(field.rotation, 'Degrees clockwise, after the flip.'),
    resolution: key(field.resolution, 'The size of the result.'),
    width: key(field.integer(1, MAX_DIMENSION), 'The width of the result. Alone, it keeps the shape.'),
    height: key(field.integer(1, MAX_DIMENSION), 'The height of the result. Alone, it keeps the shape.'),
    fit: key(field.word(CHOICES.fit, { resize: 'stretch' }), 'letterbox keeps the shape, and pads.'),
    padding: key(field.integer(0, 255), 'The grey of the padding.'),
    format: key(field.format, 'The format of the result.'),
    layout: key(field.word(CHOICES.layout), 'packed is [H, W, C], and planar is [C, H, W].'),
    dtype: key(field.word(CHOICES.type), 'The type of each sample.'),
    normalization: key(field.word(CHOICES.normalization), 'For float32: 0 to 1, -1 to 1, or 0 to 255.'),
    matrix: key(field.word(CHOICES.matrix), 'The matrix of a YUV result.'),
    range: key(field.word(CHOICES.range), 'The range of the result.'),
    fps: key(field.rate, 'The most frames a second.'),
    text: key(field.caption, 'Burned into the picture.'),
    clock: key(field.clock, 'Burns in the time of capture.'),
    textPosition: key(field.word(CHOICES.textPosition), 'The corner for the text and the clock.'),
    textSize: key(field.integer(1, MAX_TEXT_SIZE), 'The height of a line in pixels.'),
    backend: key(field.word(CHOICES.backend), 'auto takes the first that fits.'),
    device: backend.device,
    ...memory,
  }),
  encode: z.strictObject({
    input,
    codec: key(field.word(['h264', 'h265', 'mjpeg', 'fwht'], CODEC_ALIASES), 'What to encode to.'),
    bitrate: key(field.bitrate, 'Such as "8M" or "500k". A plain number is kbit/s.'),
    rateControl: key(field.word(RATE_CONTROLS), 'How the bitrate is kept.'),
    qp: key(field.integer(1, 51), 'A fixed quantizer, in place of a bitrate. Lower is better.'),
    gop: key(field.integer(1, 100_000), 'Frames from one keyframe to the next.'),
    profile: key(field.word(PROFILES), 'The H.264 profile.'),
    level: key(field.nameOrNumber, 'Such as "4.1".'),
    crop: key(field.rectangle, 'The part to encode, as "WIDTHxHEIGHT+LEFT+TOP".'),
    ...backend,
  }),
  decode: z.strictObject({ input, ...backend, ...memory }),
  socket: z.strictObject({
    input,
    path: key(field.text, 'A path, or "@name" for an abstract socket. The default is the default socket.'),
    maxConsumers: key(field.integer(1, MAX_CONSUMERS), 'Refuses consumers beyond this many.'),
    ...access,
  }),
  record: z.strictObject({
    input,
    path: field.text.describe('An .mp4, .h264 or .h265 file. Its name may hold %Y, %m, %d, %H, %M and %S.'),
    segment: key(field.duration(), 'Starts a new file this often, at a keyframe.'),
    keep: key(field.keep, 'Deletes old segments past an age, a size or both: ["7d", "20G"].'),
    autostart: key(field.boolean, 'false waits for "framewire ctl record start".'),
    clips: key(
      z.strictObject({
        path: key(field.text, 'The name of each clip.'),
        before: key(field.duration(MAX_BEFORE_MS), 'How much from before the trigger.'),
        after: key(field.duration(MAX_CLIP_MS), 'How much from after it.'),
        keep: key(field.keep, 'Deletes old clips past an age, a size or both.'),
      }),
      'Event clips. With this key, the time before a trigger is kept even while nothing is recorded.',
    ),
  }),
  http: z.strictObject({
    input: key(field.text, 'The node to serve.'),
    streams: key(z.record(z.string(), field.text), 'Several nodes to serve, by their prefixes.'),
    host: key(field.text, 'The address to bind.'),
    port: key(field.integer(0, 65_535), 'The port. 0 takes a free one.'),
    tokenFile: key(field.text, 'A file with the token for watching.'),
    controlTokenFile: key(field.text, 'A file with the token for control.'),
    insecure: key(field.boolean, 'Lets other machines watch without a token.'),
    certFile: key(field.text, 'A PEM certificate, for HTTPS.'),
    keyFile: key(field.text, "The certificate's PEM key."),
    allowHosts: key(field.several(field.text, 64), 'More DNS names to answer to.'),
    maxViewers: key(field.integer(1, VIEWERS.most), 'Refuses viewers beyond this many.'),
  }),
  zmq: z.strictObject({
    input,
    bind: key(
      field.several(field.nameOrNumber, MAX_ENDPOINTS),
      'Where subscribers connect: tcp://ADDRESS:PORT, ipc://PATH, or a port.',
    ),
    connect: key(field.several(field.text, MAX_ENDPOINTS), 'The XSUB side of a proxy, in place of bind.'),
    name: key(field.text, 'Topics are NAME/video and so on. The default is "camera".'),
    payloads: key(
      field.several(field.word(PAYLOADS), PAYLOADS.length),
      'What subscribers may have. The default is all.',
    ),
    key: key(field.text, "This end's .key_secret file. It turns CURVE on."),
    allow: key(field.several(field.text, 256), 'The only clients to admit: keys, .key files, or folders of them.'),
    serverKey: key(field.text, "The proxy's public key, or its file."),
    insecure: key(field.boolean, 'Lets frames leave this machine without CURVE.'),
    maxSubscribers: key(field.integer(1, MAX_SUBSCRIBERS), 'Refuses connections beyond this many.'),
  }),
  vsl: z.strictObject({
    input,
    path: field.text.describe("The socket for VideoStream's clients."),
    lifespan: key(field.duration(MAX_LIFESPAN_MS), 'How long a client has to lock a frame, such as "100ms".'),
    zeroCopy: key(field.boolean, "Lends the source's own buffers, which clients can write to."),
    maxClients: key(field.integer(1, MAX_CLIENTS), 'Refuses clients beyond this many.'),
    memory: memory.memory,
    budget: memory.budget,
    ...access,
  }),
  custom: z.strictObject({
    input: key(field.text, 'The node that feeds this one.'),
    module: field.text.describe('A JavaScript file whose default export comes from defineNode.'),
    options: key(z.record(z.string(), z.unknown()), "The node's own options."),
  }),
};

export type NodeKind = keyof typeof NODES;
export type Settings<K extends NodeKind> = z.output<(typeof NODES)[K]>;
export const KINDS = Object.keys(NODES) as NodeKind[];

export const CONTROL = z.strictObject({
  path: key(field.text, 'The control socket. The default is control.sock beside the default socket.'),
  ...access,
});

/** What `defaults` may hold for a kind of node. */
export function defaultsOf(kind: NodeKind): z.ZodObject {
  return z
    .strictObject(Object.fromEntries(Object.entries(NODES[kind].shape).filter(([name]) => name !== 'input')))
    .partial();
}

/** The outline. What is inside `defaults` and `nodes` is checked by kind. */
export const OUTLINE = z.strictObject({
  $schema: key(field.text, 'For editors.'),
  version: key(field.integer(1, 1), 'The version of this format.'),
  extends: key(field.text, 'A profile or a file to start from.'),
  control: key(CONTROL, 'Who may control the daemon.'),
  defaults: key(z.record(z.string(), z.unknown()), 'Values for every node of a type.'),
  nodes: z.record(z.string(), z.unknown()).describe('The graph, by names of your choice.'),
});
