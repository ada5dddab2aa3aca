// An RTSP camera on loopback that plays a clip, and misbehaves as a quirk tells it to. It shares no code with the client.
import { createHash } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { EventEmitter, once } from 'node:events';
import { createServer } from 'node:net';
import { onTestFinished } from 'vitest';
import { ffmpeg } from '../support/ffmpeg.js';

export const START_CODE = Buffer.of(0, 0, 0, 1);
const FRAGMENT_BYTES = 300;

export const nalsOf = (bytes) =>
  bytes
    .toString('latin1')
    .split(/\0{2,}\x01/) // eslint-disable-line no-control-regex
    .filter(Boolean)
    .map((text) => Buffer.from(text, 'latin1'));

export const annexB = (nals) => Buffer.concat(nals.flatMap((nal) => [START_CODE, nal]));

const CODECS = {
  h264: {
    typeOf: (nal) => nal[0] & 31,
    types: { lastSlice: 5, sets: [7, 8], delimiter: 9 },
    fragmentHead: (nal, flags) => Buffer.of((nal[0] & 0xe0) | 28, flags | (nal[0] & 31)),
    options: (more) => ['-c:v', 'libx264', '-x264-params', `aud=1:scenecut=0:keyint=8:bframes=0${more}`, '-f', 'h264'],
  },
  h265: {
    typeOf: (nal) => nal[0] >> 1,
    types: { lastSlice: 31, sets: [32, 33, 34], delimiter: 35 },
    fragmentHead: (nal, flags) => Buffer.of(49 << 1, nal[1], flags | (nal[0] >> 1)),
    options: (more) => {
      const settings = `log-level=none:aud=1:repeat-headers=1:open-gop=0:keyint=8:bframes=0${more}`;
      return ['-c:v', 'libx265', '-preset', 'ultrafast', '-x265-params', settings, '-f', 'hevc'];
    },
  },
};

const clips = new Map();

/**
 * A clip from ffmpeg. Each of its `pictures` is a list of NAL units, or a JPEG file. `order` is each one's place in
 * display order. `settings` are the encoder's, each after a colon.
 */
export function clipOf({ codec = 'h264', size = '160x96', frames = 24, settings = '' } = {}) {
  const key = [codec, size, frames, settings].join();
  if (!clips.has(key)) clips.set(key, encode(codec, size, frames, settings));
  return clips.get(key);
}

function encode(codec, size, frames, settings) {
  const input = ['-f', 'lavfi', '-i', `testsrc2=s=${size}:r=25`, '-frames:v', frames];
  const counting = Array.from({ length: frames }, (_, index) => index);
  if (codec === 'mjpeg') {
    const bytes = ffmpeg(...input, '-pix_fmt', 'yuvj420p', '-huffman', 'default', '-f', 'mjpeg', '-');
    const files = bytes.toString('latin1').split(/(?=\xff\xd8)/);
    return { codec, size, bytes, order: counting, pictures: files.map((file) => Buffer.from(file, 'latin1')) };
  }
  const { typeOf, types, options } = CODECS[codec];
  const bytes = ffmpeg(...input, '-pix_fmt', 'yuv420p', ...options(settings), '-');
  const pictures = [];
  for (const nal of nalsOf(bytes)) {
    if (typeOf(nal) === types.delimiter) pictures.push([]);
    else pictures.at(-1).push(nal);
  }
  // With a fixed pattern of two B-frames, each P-frame comes ahead of the two that are shown before it.
  const reordered = (index) => (index === 0 ? 0 : index % 3 === 1 ? index + 2 : index - 1);
  return {
    codec,
    bytes,
    pictures,
    order: settings.includes('bframes=2') ? counting.map(reordered) : counting,
    isSlice: (nal) => typeOf(nal) <= types.lastSlice,
    isSet: (nal) => types.sets.includes(typeOf(nal)),
  };
}

/** Each packet says which `nal` it is of, and whether it `ends` that. */
function packetsOfNals(codec, nals, alwaysFragments) {
  const headerBytes = codec === 'h264' ? 1 : 2;
  return nals.flatMap((nal) => {
    if (nal.length <= FRAGMENT_BYTES && !alwaysFragments) return [{ nal, ends: true, payload: nal }];
    const packets = [];
    for (let at = headerBytes; at < nal.length; at += FRAGMENT_BYTES) {
      const ends = at + FRAGMENT_BYTES >= nal.length;
      const head = CODECS[codec].fragmentHead(nal, (at === headerBytes ? 0x80 : 0) | (ends ? 0x40 : 0));
      packets.push({ nal, ends, payload: Buffer.concat([head, nal.subarray(at, at + FRAGMENT_BYTES)]) });
    }
    return packets;
  });
}

/** ffmpeg's JPEG has one quantisation table for all components. */
function packetsOfJpeg(jpeg, size) {
  const blocks = size.split('x').map((side) => (side / 8) % 256);
  const table = jpeg.subarray(jpeg.indexOf('\xff\xdb', 0, 'latin1') + 5).subarray(0, 64);
  const scan = jpeg.subarray(jpeg.indexOf('\xff\xda', 0, 'latin1') + 14, -2);
  const packets = [];
  for (let at = 0; at < scan.length; at += 1000) {
    const head = Buffer.of(0, at >> 16, (at >> 8) & 255, at & 255, 1, 255, ...blocks);
    const tables = at === 0 ? [Buffer.of(0, 0, 0, 128), table, table] : [];
    packets.push({ payload: Buffer.concat([head, ...tables, scan.subarray(at, at + 1000)]) });
  }
  return packets;
}

function rtpOf({ type, marker, sequence, time, ssrc, payload, extension, padding = 0 }) {
  const head = Buffer.alloc(12);
  head[0] = 0x80 | (padding > 0 ? 0x20 : 0) | (extension ? 0x10 : 0);
  head[1] = type | (marker ? 0x80 : 0);
  head.writeUInt16BE(sequence & 0xffff, 2);
  head.writeUInt32BE(time >>> 0, 4);
  head.writeUInt32BE(ssrc, 8);
  return Buffer.concat([head, extension ?? Buffer.alloc(0), payload, Buffer.alloc(padding, padding)]);
}

function describe(clip) {
  const sets = clip.codec === 'mjpeg' ? [] : clip.pictures[0].filter(clip.isSet).map((nal) => nal.toString('base64'));
  const format = {
    h264: ['a=rtpmap:96 H264/90000', `a=fmtp:96 packetization-mode=1;sprop-parameter-sets=${sets}`],
    h265: ['a=rtpmap:96 H265/90000', `a=fmtp:96 sprop-vps=${sets[0]};sprop-sps=${sets[1]};sprop-pps=${sets[2]}`],
    mjpeg: [],
  }[clip.codec];
  const media = `m=video 0 RTP/AVP ${clip.codec === 'mjpeg' ? 26 : 96}`;
  return ['v=0', 'o=- 1 1 IN IP4 127.0.0.1', 's=camera', 't=0 0', media, ...format, 'a=control:track1', ''].join(
    '\r\n',
  );
}

const md5 = (...parts) => createHash('md5').update(parts.join(':')).digest('hex');

/** Whether a Digest with no qop is right. */
export function isAuthorized(header, method, password, nonce) {
  const field = (name) => new RegExp(`\\b${name}="([^"]*)"`).exec(header)?.[1];
  return field('response') === md5(md5('admin', 'camera', password), nonce, md5(method, field('uri')));
}

/** A TCP server for the length of one test. Resolves to its port. */
export async function listening(onSocket) {
  const sockets = [];
  const server = createServer({ noDelay: true }, (socket) => {
    sockets.push(socket.on('error', () => undefined));
    onSocket?.(socket);
  });
  onTestFinished(() => (sockets.forEach((socket) => socket.destroy()), server.close()));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return server.address().port;
}

/**
 * Starts a camera. It emits `request` with each request, and `restart` closes its connections. Every key of the quirk is optional:
 *
 * | Key                         | Is                                                                                 |
 * | --------------------------- | ---------------------------------------------------------------------------------- |
 * | `clip`                      | The options of `clipOf`                                                            |
 * | `sdp(text, camera)`         | The description to send                                                            |
 * | `answer(reply, request)`    | Changes a reply's `status` or `headers`. It sets `silent` to send none             |
 * | `setUp(camera)`             | The only URL that SETUP takes                                                      |
 * | `nals(units, clip)`         | The units of a picture, as they are to be sent                                     |
 * | `alwaysFragments`           | Whether a small unit is sent as a fragment too                                     |
 * | `packets(all, index, clip)` | Changes a picture's packets, or gives others. A `raw` one is sent with no framing  |
 * | `network(all, index)`       | The packets that arrive, once they have been numbered                              |
 * | `password`                  | The password of `admin`                                                            |
 * | `interval`                  | Milliseconds between pictures. With one, the clip repeats                          |
 */
export async function startCamera(quirk = {}) {
  const clip = clipOf(quirk.clip);
  const camera = Object.assign(new EventEmitter(), { clip, requests: [], wrongPasswords: 0, nonce: 'first' });
  camera.password = quirk.password;
  const port = await listening((socket) => serve(socket, camera, quirk));
  camera.origin = `rtsp://127.0.0.1:${port}`;
  camera.url = `${camera.origin}/live`;
  return camera;
}

function serve(socket, camera, quirk) {
  const link = { channel: 0, port: undefined };
  camera.setMaxListeners(0).once('restart', () => socket.destroy());
  let text = '';
  socket.setEncoding('latin1').on('data', (more) => {
    text += more;
    for (;;) {
      const end = text[0] === '$' ? 4 + 256 * text.charCodeAt(2) + text.charCodeAt(3) : text.indexOf('\r\n\r\n') + 4;
      if (!(end > 3 && end <= text.length)) return;
      const message = text.slice(0, end);
      text = text.slice(end);
      if (message[0] !== '$') respond(message);
    }
  });

  function respond(message) {
    const [method, url] = message.split(' ');
    const header = (name) => new RegExp(`^${name}: (.*)`, 'm').exec(message)?.[1];
    const request = { method, url, header, camera };
    camera.requests.push(request);
    camera.emit('request', request);
    if (method.startsWith('RTSP/')) return;
    const reply = replyTo(request, quirk);
    quirk.answer?.(reply, request);
    const headers = { ...reply.headers, ...(reply.body && { 'Content-Length': reply.body.length }) };
    const lines = Object.entries(headers).flatMap(([name, value]) => (value ? `${name}: ${value}\r\n` : []));
    if (!reply.silent) socket.write(`RTSP/1.0 ${reply.status} Reason\r\n${lines.join('')}\r\n${reply.body ?? ''}`);
    if (reply.status !== 200) return;
    if (method === 'SETUP') {
      link.channel = Number(/interleaved=(\d+)/.exec(headers.Transport)?.[1] ?? 0);
      link.port = /client_port=(\d+)/.exec(headers.Transport)?.[1];
    }
    if (method === 'PLAY') play(socket, link, camera.clip, quirk);
  }
}

function replyTo({ method, url, header, camera }, quirk) {
  const headers = { CSeq: header('CSeq') };
  const { password, nonce } = camera;
  if (method === 'OPTIONS') return { status: 200, headers: { ...headers, Public: 'DESCRIBE, PLAY, GET_PARAMETER' } };
  if (password !== undefined && !isAuthorized(header('Authorization'), method, password, nonce)) {
    if (header('Authorization')?.includes(`nonce="${nonce}"`)) camera.wrongPasswords++;
    return { status: 401, headers: { ...headers, 'WWW-Authenticate': `Digest realm="camera", nonce="${nonce}"` } };
  }
  if (method === 'DESCRIBE') {
    const body = describe(camera.clip);
    return { status: 200, headers: { ...headers, 'Content-Base': `${url}/` }, body: quirk.sdp?.(body, camera) ?? body };
  }
  if (method !== 'SETUP') return { status: 200, headers };
  if (quirk.setUp ? url !== quirk.setUp(camera) : !url.endsWith('/track1')) return { status: 404, headers };
  return { status: 200, headers: { ...headers, Transport: header('Transport'), Session: '1234;timeout=60' } };
}

function play(socket, { channel, port }, clip, quirk) {
  const udp = port && createSocket('udp4').bind(0, '127.0.0.1');
  const { codec, pictures, order } = clip;
  let sequence = 65_500;
  let index = 0;
  const sendPicture = () => {
    const at = index % pictures.length;
    const time = 2 ** 32 - 9000 + 3600 * (index - at + order[at]);
    const bare =
      codec === 'mjpeg'
        ? packetsOfJpeg(pictures[at], clip.size)
        : packetsOfNals(codec, quirk.nals?.(pictures[at], clip) ?? pictures[at], quirk.alwaysFragments);
    const usual = { type: codec === 'mjpeg' ? 26 : 96, ssrc: 7, time, channel };
    const made = bare.map((packet) => ({ ...usual, ...packet, marker: packet === bare.at(-1) }));
    const packets = quirk.packets?.(made, index, clip) ?? made;
    for (const packet of packets) if (!packet.raw) packet.sequence ??= packet.repeats ? sequence - 1 : sequence++;
    for (const packet of quirk.network?.(packets, index) ?? packets) {
      const bytes = packet.raw ?? rtpOf(packet);
      if (udp) udp.send(bytes, Number(port), '127.0.0.1');
      else if (packet.raw) socket.write(bytes);
      else socket.write(Buffer.concat([Buffer.of(36, packet.channel, bytes.length >> 8, bytes.length & 255), bytes]));
    }
    index++;
  };
  const timer = quirk.interval && setInterval(sendPicture, quirk.interval);
  while (!timer && index < pictures.length) sendPicture();
  socket.once('close', () => (clearInterval(timer), udp?.close()));
}
