// Clients and cameras from elsewhere, all on loopback.
import { execFileSync } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { onTestFinished } from 'vitest';
import { NO_FFMPEG, NO_SOFTWARE_CODECS } from '../support/ffmpeg.js';
import { NO_MEDIAMTX } from '../support/mediamtx.js';
import { scratch, start, startHost } from '../support/processes.js';
import { lacking } from '../support/tools.js';

export const NO_PEERS = NO_SOFTWARE_CODECS ?? NO_FFMPEG ?? NO_MEDIAMTX ?? lacking('gst-launch-1.0');
export const PASSWORD = 's3cret-w0rd';
export const withPassword = (url, user = 'framewire', password = PASSWORD) =>
  url.replace('://', `://${user}:${password}@`);

export const USERS = [
  { user: 'framewire', pass: PASSWORD, permissions: ['publish', 'read', 'api'].map((action) => ({ action })) },
];

/** Makes the files of a certificate for that subject, in the form of openssl's subjectAltName. */
export function selfSigned(subject = 'IP:127.0.0.1') {
  const [key, cert] = ['key', 'cert'].map((name) => `${scratch()}/${name}`);
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test'.split(' ');
  execFileSync('openssl', [...request, '-addext', `subjectAltName=${subject}`, '-keyout', key, '-out', cert], {
    stdio: 'ignore',
  });
  return { key, cert, fingerprint256: new X509Certificate(readFileSync(cert)).fingerprint256 };
}

/** Starts `framewire stream` with an RTSP server on a free port. */
export async function serveRtsp(args = [], options = {}) {
  const host = await startHost(
    ['--rtsp', 0, ...(args.includes('-d') ? [] : ['-d', 'test', '-r', '320x176']), ...args],
    options,
  );
  return Object.assign(host, { url: (await host.says(/RTSP is at (\S+)/))[1] });
}

/** Has ffmpeg save some frames of a stream as they come. */
export async function pull(url, { transport = 'tcp', frames = 10, name = 'pulled.mkv' } = {}) {
  const file = `${scratch()}/${name}`;
  const input = ['-rtsp_transport', transport, '-analyzeduration', 100_000, '-fpsprobesize', 0, '-i', url];
  const { code, stderr } = await start('ffmpeg', ['-v', 'error', ...input, '-frames:v', frames, '-c', 'copy', file])
    .done;
  return { code, stderr, file };
}

/** ffmpeg as a camera that publishes to a server. */
export function publish(url, size = '320x176', ...options) {
  const encoding = options.length > 0 ? options : ['-c:v', 'libx264', '-preset', 'ultrafast', '-g', 10];
  const pattern = ['-re', '-f', 'lavfi', '-i', `testsrc2=s=${size}:r=25`];
  return start('ffmpeg', ['-v', 'error', ...pattern, ...encoding, '-rtsp_transport', 'tcp', '-f', 'rtsp', url]);
}

/** A bare connection. `ask` resolves to the text of the answer, and `received` has all bytes so far. */
export async function dial(url) {
  const socket = connect(Number(new URL(url).port), '127.0.0.1').on('error', () => undefined);
  onTestFinished(() => socket.destroy());
  const chunks = [];
  socket.on('data', (chunk) => chunks.push(chunk));
  let session = '';
  async function ask(method, headers = '', target = url) {
    socket.write(`${method} ${target} RTSP/1.0\r\nCSeq: 1\r\n${session}${headers && `${headers}\r\n`}\r\n`);
    const answer = (await once(socket, 'data'))[0].toString('latin1');
    session = /Session: \w+/.exec(answer)?.[0].concat('\r\n') ?? session;
    return answer;
  }
  const play = () => ask('SETUP', 'Transport: RTP/AVP/TCP;interleaved=4-5').then(() => ask('PLAY'));
  return { socket, ask, play, received: () => Buffer.concat(chunks) };
}
