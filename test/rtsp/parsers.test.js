// RTSP's and RTP's parsers, which read what anybody may send.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { redact } from '../../dist/base/secrets.js';
import { H264, isBFrame } from '../../dist/codec/h264.js';
import { H265 } from '../../dist/codec/h265.js';
import { joinNals } from '../../dist/codec/syntax.js';
import { RtpClock } from '../../dist/net/rtp/clock.js';
import { JpegDepayloader } from '../../dist/net/rtp/jpeg.js';
import { NalDepayloader, payNals } from '../../dist/net/rtp/nal.js';
import { asksForKeyframe, parseRtp } from '../../dist/net/rtp/packet.js';
import { RtpReceiver } from '../../dist/net/rtp/receiver.js';
import { answering, Challenge } from '../../dist/net/rtsp/digest.js';
import { interleaved, messageParser } from '../../dist/net/rtsp/messages.js';
import { findTrack } from '../../dist/net/rtsp/sdp.js';
import { parseStreamUrl } from '../../dist/net/url.js';

const check = (property) => fc.assert(property, { seed: 17, numRuns: 500 });
const bytes = (maxLength) => fc.uint8Array({ maxLength, size: 'max' }).map((array) => Buffer.from(array));

const TRAFFIC = Buffer.concat([
  Buffer.from('SETUP rtsp://a/b RTSP/1.0\r\nCseq: 1\r\nA: 1\r\na: 2\r\n\r\n\r\n'),
  interleaved(1, Buffer.from('$\r\n\r\n')),
  Buffer.from('RTSP/1.0 200 All is well\nContent-Length: 3\n\n$$$'),
]);

const packetOf = (payload, facts) => ({ bytes: payload, start: 0, end: payload.length, time: 0, ...facts });

/** The chunks are spoilt after each call, as the client's own buffer is. */
function parsed(data, step, skipsStrays = false) {
  const units = [];
  const events = {
    message: ({ line, headers, body }) => units.push([line, Object.fromEntries(headers), body]),
    packet: (channel, chunk, start, end) => units.push([channel, chunk.toString('latin1', start, end)]),
  };
  const parse = messageParser(events, skipsStrays);
  for (let at = 0; at < data.length; at += step) {
    const chunk = Buffer.from(data.subarray(at, at + step));
    parse(chunk);
    chunk.fill(0);
  }
  return units.map((unit) => unit.map((part) => (Buffer.isBuffer(part) ? String(part) : part)));
}

test('messages and packets are the same wherever the network cuts them', () => {
  for (let step = 1; step < TRAFFIC.length; step++) {
    expect(parsed(TRAFFIC, step)).toEqual([
      [['SETUP', 'rtsp://a/b', 'RTSP/1.0'], { cseq: '1', a: '1\n2' }, ''],
      [1, '$\r\n\r\n'],
      [['RTSP/1.0', '200', 'All is well'], { 'content-length': '3' }, '$$$'],
    ]);
  }
});

test('damaged traffic is read or refused, and what is too long is refused', () => {
  const edits = fc.array(fc.tuple(fc.nat(TRAFFIC.length), fc.nat(9), bytes(6)), { maxLength: 5 });
  const damage = (data, [at, cut, added]) => Buffer.concat([data.subarray(0, at), added, data.subarray(at + cut)]);
  check(
    fc.property(edits, fc.integer({ min: 1, max: 50 }), fc.boolean(), (all, step, skipsStrays) => {
      const outcome = (size) => {
        try {
          return parsed(all.reduce(damage, TRAFFIC), size, skipsStrays);
        } catch (error) {
          expect(error.code).toBe('PROTOCOL_ERROR');
          return 'refused';
        }
      };
      expect(outcome(step)).toEqual(outcome(1000));
    }),
  );
  expect(() => parsed(Buffer.alloc(20_000, 'A'), 1000)).toThrow(/headers of over 16384/);
  expect(() => parsed(Buffer.from('A b c\r\nContent-Length: 65537\r\n\r\n'), 99)).toThrow(/Content-Length/);
});

test('whatever a camera sends between two packets costs neither', () => {
  const packet = interleaved(0, Buffer.from('\x80 a packet', 'latin1'));
  const stray = bytes(40).map((noise) => noise.map((byte) => (byte === 0x24 ? 0 : byte)));
  check(
    fc.property(stray, fc.integer({ min: 1, max: 50 }), (noise, step) => {
      const traffic = Buffer.concat([Buffer.from('RTSP/1.0 200 OK\r\n\r\n'), packet, noise, packet, noise, packet]);
      expect(parsed(traffic, step, true).slice(1)).toEqual(Array(3).fill([0, '\x80 a packet']));
    }),
  );
});

test('no packet and no description makes a reader throw', () => {
  const starts = [[], [0x7c, 0x85], [0x7c, 0x45], [0x18, 0], [0x65], [0x62, 1], [0, 0, 0, 0, 1], [0, 0, 0, 0, 65, 255]];
  const payload = fc.tuple(fc.constantFrom(...starts), bytes(40)).map(([start, rest]) => Buffer.of(...start, ...rest));
  const facts = fc.record({ marker: fc.boolean(), time: fc.nat(2), sequence: fc.nat(6), ssrc: fc.nat(1) });
  check(
    fc.property(fc.array(fc.tuple(payload, facts), { maxLength: 8 }), (packets) => {
      const events = {
        picture: (picture) => expect((picture.data ?? picture).length).toBeGreaterThan(0),
        lost: String,
      };
      const readers = [new H264(), new H265()].map((syntax) => new NalDepayloader(syntax, events));
      for (const reader of [...readers, new JpegDepayloader(undefined, events)]) {
        const receiver = new RtpReceiver(96, reader, false);
        for (const [data, more] of packets) receiver.add(packetOf(data, { type: 96, ...more }));
        receiver.close();
      }
      for (const [data] of packets) {
        const results = [asksForKeyframe(data), isBFrame(joinNals([data])), parseRtp(data)?.end ?? 0];
        expect(results).toEqual([expect.any(Boolean), expect.any(Boolean), expect.any(Number)]);
      }
    }),
  );
  const words = ['m=video 0 RTP/AVP 96', 'a=rtpmap:96 H264/', 'a=fmtp:96 sprop-sps=', 'a=framesize:', '\n', '9', '-'];
  check(
    fc.property(fc.array(fc.oneof(fc.constantFrom(...words), fc.string()), { size: 'medium' }), (parts) => {
      try {
        expect(findTrack(parts.join('')).clockRate).toBeGreaterThan(0);
      } catch (error) {
        expect(error.code).toBe('FORMAT_UNSUPPORTED');
      }
    }),
  );
});

test.each([
  ['h264', H264, [0x65]],
  ['h265', H265, [0x26, 1]],
])(
  'a picture of %s fits a VPN and comes back whole, and not at all with a fragment missing',
  (codec, Syntax, header) => {
    const slice = (size, index) => Buffer.concat([Buffer.of(...header, index === 0 ? 0x80 : 7), Buffer.alloc(size, 7)]);
    const picture = joinNals([3, 1196, 1197, 1198, 1199, 2395, 9000].map(slice));
    const payloads = payNals(codec, picture).map((pieces) => Buffer.concat(pieces));
    const depay = (some) => {
      const pictures = [];
      const reader = new NalDepayloader(new Syntax(), { picture: ({ data }) => pictures.push(data), lost: String });
      for (const payload of some) reader.add(packetOf(payload, { marker: payload === payloads.at(-1) }));
      reader.end();
      return pictures;
    };
    const ipv6UdpAndRtpHeaders = 40 + 8 + 12;
    expect(Math.max(...payloads.map(({ length }) => length)) + ipv6UdpAndRtpHeaders).toBeLessThanOrEqual(1280);
    expect([depay(payloads), depay(payloads.slice(0, -1))]).toEqual([[picture], []]);
  },
);

test('packets are put in order, across the wrap of their numbers, and a gap is told where it is', () => {
  const heard = [];
  const output = { add: (packet) => heard.push(packet.bytes[0]), gap: () => heard.push('gap') };
  const receiver = new RtpReceiver(96, output, true);
  for (const index of [0, 2, 1, 1, 3, ...Array.from({ length: 135 }, (_, at) => 5 + at)])
    receiver.add(packetOf(Buffer.of(index), { type: 96, ssrc: 1, sequence: (65_534 + index) & 0xffff }));
  expect([...heard.slice(0, 7), receiver.lostPackets]).toEqual([0, 1, 2, 3, 'gap', 5, 6, 1]);
});

test("a jump in a camera's clock, either way, is no jump in capture time", () => {
  const [clock, start] = [new RtpClock(), process.hrtime.bigint()];
  const jumps = { 10: 90_000 * 3600, 20: -90_000 * 7200, 30: 2 ** 31 };
  let time = 2 ** 32 - 9000;
  for (let frame = 0; frame < 40; frame++) {
    time = (time + 3600 + (jumps[frame] ?? 0)) >>> 0;
    const captured = start + BigInt(frame * 4e7);
    const mapped = clock.map(time, captured + BigInt(frame % 10 === 5 ? 3e7 : 0));
    expect(Math.abs(Number(mapped - captured))).toBeLessThan(1e5);
  }
});

test('pictures that come in a burst keep their order and spacing, and their times then return to the present', () => {
  const [clock, start] = [new RtpClock(), process.hrtime.bigint()];
  // Two B-frames follow each P-frame, and the first second comes at once.
  const shownAt = (index) => (index === 0 ? 0 : index % 3 === 1 ? index + 2 : index - 1);
  const times = [];
  for (let index = 0; index <= 600; index++)
    times[shownAt(index)] =
      Number(clock.map(3600 * shownAt(index), start + BigInt(4e7 * Math.max(0, index - 25))) - start) / 1e6;
  expect(times.slice(1).filter((time, at) => !(time - times[at] > 25 && time - times[at] < 41))).toEqual([]);
  expect(times[600]).toBeCloseTo(40 * (598 - 25), 0);
});

test('a digest is as RFC 2617 has it, and answers one connection', () => {
  const credentials = { user: 'Mufasa', password: 'Circle Of Life' };
  const challenge = new Challenge();
  const answer = (given) => answering(given, `Basic realm="x"\n${challenge.header}`)('PLAY', 'rtsp://a/b');
  expect(challenge.check(credentials, 'PLAY', answer(credentials))).toBe('right');
  expect(challenge.check(credentials, 'PLAY', answer({ ...credentials, password: 'x' }))).toBe('wrong');
  expect(new Challenge().check(credentials, 'PLAY', answer(credentials))).toBe('stale');
  expect(new Challenge().check(credentials, 'PLAY', answer({ ...credentials, password: 'x' }))).toBe('wrong');
  expect(challenge.check(credentials, 'PLAY')).toBe('absent');
});

test("a camera's description gives its video track, or says what it has instead", () => {
  const sdp =
    'v=0\nm=audio 0 RTP/AVP 0\na=control:1\nm=video 0 RTP/AVP 35\r\na=rtpmap:35 h264/90000 \r\na=fmtp:35 a=1; sprop-parameter-sets=Z0I=,aM4=\na=control:two';
  expect(findTrack(sdp)).toMatchObject({
    codec: 'h264',
    payloadType: 35,
    control: 'two',
    parameterSets: [Buffer.of(0x67, 0x42), Buffer.of(0x68, 0xce)],
  });
  expect(() => findTrack('v=0\nm=video 0 RTP/AVP 96\na=rtpmap:96 MP4V-ES/90000')).toThrow(
    /offers MP4V-ES\. Set the camera/,
  );
});

test.each([
  ['rtsp://admin:p@ss/w#rd@cam:554/live?x=1', 'p@ss/w#rd', 'rtsp://admin:***@cam:554/live?x=1'],
  ['RTSP://admin:a%40b c@[::1]/live', 'a@b c', 'RTSP://admin:***@[::1]/live'],
  ['rtsp://admin:1234/56@cam/live', '1234/56', 'rtsp://admin:***@cam/live'],
  ['rtsp://admin:pw@192.0.2.7/live?owner=a@b', 'pw', 'rtsp://admin:***@192.0.2.7/live?owner=a@b'],
  ['rtsp://admin:pw@cam/live?owner=a@b', 'pw', 'rtsp://admin:***@cam/live?owner=a@b'],
  ['rtsp://admin:pw@cam:554/a@b', 'pw', 'rtsp://admin:***@cam:554/a@b'],
  ['rtsp://192.0.2.7:554/a@b', undefined, 'rtsp://192.0.2.7:554/a@b'],
  ['rtsp://cam/user=admin&password=secret&channel=1', undefined, 'rtsp://cam/user=admin&password=***&channel=1'],
  ['srt://host:8890?streamid=publish:a:user:secret', undefined, 'srt://host:8890?streamid=publish:a:user:***'],
])('the password of %s is read and hidden', (text, password, shown) => {
  expect([parseStreamUrl(text, '').password, redact(text, true)]).toEqual([password, shown]);
});

test('an @ in a query is not taken for the end of the password', () => {
  expect(parseStreamUrl('rtsp://admin:pw@192.0.2.7/live?owner=a@b', '').url.href).toBe(
    'rtsp://192.0.2.7/live?owner=a@b',
  );
});

test.each([
  ['Basic realm="a"', /^Basic /],
  ['Basic realm="a, Digest b=c"', /^Basic /],
  ['Basic realm="a", Digest realm="a", nonce="b"', /^Digest /],
  ['Digest realm="a", nonce="b", algorithm=MD5\nDigest realm="a", nonce="b", algorithm=SHA-256', /algorithm=SHA-256/],
  ['Digest realm="a", nonce="b", algorithm=SHA-512-256', undefined],
  ['Negotiate', undefined],
  ['', undefined],
])('the challenge %j gets the strongest answer that it offers, or none', (challenges, expected) => {
  const answer = () => answering({ user: 'admin', password: 'pw' }, challenges)('DESCRIBE', 'rtsp://a/b');
  if (expected) expect(answer()).toMatch(expected);
  else expect(answer).toThrow(expect.objectContaining({ code: 'ACCESS_DENIED' }));
});
