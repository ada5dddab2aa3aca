import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { isLoopback } from '../../dist/net/exposure.js';
import { parseBinding } from '../../dist/net/http/options.js';
import { fragmentSplitter, jpegSplitter } from '../../web/framing.js';
import { fileWith, mockCamera, serveGraph, WATCH } from './support.js';

const SEED = { seed: 6, numRuns: 300 };
const madeOf = (...pieces) => fc.string({ unit: fc.constantFrom(...pieces), maxLength: 8 });

test.each([
  ...['127.0.0.1', '127.8.9.1', '::1', '[::1]', '::ffff:127.0.0.1', 'LocalHost'].map((host) => [host, true]),
  ...['0.0.0.0', '::', '*', '', '10.0.0.1', '127.0.0.1.example', 'localhost.example'].map((host) => [host, false]),
])('whether %j is loopback: %s', (host, expected) => expect(isLoopback(host)).toBe(expected));

test('a binding is read, or refused with a reason', () => {
  expect(['80', 'cam.local:0', '[::1]:65535'].map(parseBinding)).toEqual([
    { host: '127.0.0.1', port: 80 },
    { host: 'cam.local', port: 0 },
    { host: '::1', port: 65_535 },
  ]);
  const property = fc.property(madeOf('[', ']', ':', '::1', '80', '99999', 'a', '.', ' ', '/', '-'), (given) => {
    try {
      expect(parseBinding(given)).toEqual({ host: expect.stringMatching(/^[\w.:-]+$/), port: expect.any(Number) });
    } catch (error) {
      expect(error.code).toBe('INVALID_ARGUMENT');
    }
  });
  fc.assert(property, SEED);
});

test('no target or header gets past a token, or causes an internal error', async () => {
  const { url } = await serveGraph({ camera: mockCamera() }, { tokenFile: fileWith(WATCH) });
  const target = madeOf('/', '/', 'camera', 'status', '..', '?', 'token=', '%', '%00', '#', '\\', '__proto__');
  const value = madeOf('http://', 'localhost', '[', '::1', ']', ':', '99999', '@', 'Basic ', 'Bearer ', '=', 'Og', '.');
  const headers = fc.dictionary(fc.constantFrom('Host', 'Origin', 'Referer', 'Authorization'), value);
  const property = fc.asyncProperty(target, headers, async (path, given) => {
    const lines = Object.entries({ Host: 'localhost', ...given, Connection: 'close' }).map((pair) => pair.join(': '));
    const socket = connect(Number(new URL(url).port), '127.0.0.1');
    socket.write(`GET /${path} HTTP/1.1\r\n${lines.join('\r\n')}\r\n\r\n`);
    expect(await text(socket)).toMatch(/^HTTP\/1.1 (40[013]|308|200[^]*<!doctype html>)/);
  });
  await fc.assert(property, SEED);
});

const payloads = fc.array(fc.uint8Array({ minLength: 1, maxLength: 600, size: 'max' }), { maxLength: 6 });
const cuts = fc.array(fc.integer({ min: 1, max: 700 }), { minLength: 1 });

function box(type, content) {
  const bytes = Buffer.concat([Buffer.alloc(4), Buffer.from(type), content]);
  bytes.writeUInt32BE(bytes.length);
  return bytes;
}

function feed(split, bytes, sizes) {
  const units = [];
  for (let at = 0, turn = 0; at < bytes.length; turn++) {
    units.push(...split(bytes.subarray(at, (at += sizes[turn % sizes.length]))));
  }
  return units;
}

test("the page finds a stream's pictures wherever it is cut", () => {
  const property = fc.property(payloads, cuts, (pictures, sizes) => {
    const head = (length, at) => `\r\n--b\r\nContent-Length: ${length}\r\nX-Timestamp: ${at}000000000\r\n\r\n`;
    const parts = pictures.flatMap((jpeg, at) => [Buffer.from(head(jpeg.length, at)), jpeg]);
    expect(feed(jpegSplitter(), Buffer.concat(parts), sizes)).toEqual(
      pictures.map((jpeg, seconds) => ({ jpeg, seconds })),
    );

    const fragments = pictures.map((data) => Buffer.concat([box('moof', Buffer.from('mdat')), box('mdat', data)]));
    expect(feed(fragmentSplitter(), Buffer.concat(fragments), sizes).map((unit) => Buffer.from(unit))).toEqual(
      fragments,
    );
  });
  fc.assert(property, SEED);
});

test('the page refuses a damaged stream', () => {
  expect(() => jpegSplitter()(new Uint8Array(300))).toThrow(/damaged/);
  expect(() => fragmentSplitter()(new Uint8Array(8))).toThrow(/damaged/);
});
