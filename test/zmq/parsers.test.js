// Endpoints, source addresses, keys, headers and clocks.
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { parseEndpoint } from '../../dist/net/zmq/endpoint.js';
import { ownClock, parseHeader } from '../../dist/net/zmq/header.js';
import { decodeKey, formatCertificate, parseCertificate } from '../../dist/net/zmq/keys.js';
import { checkPublisherOptions } from '../../dist/net/zmq/options.js';
import { RemoteClock } from '../../dist/net/zmq/remote-clock.js';
import { parseSourceUrl } from '../../dist/net/zmq/source-url.js';
import { withCode } from '../support/frames.js';

const RUNS = { seed: 6, numRuns: 3000 };
const pieces = (...parts) => fc.array(fc.oneof(fc.constantFrom(...parts), fc.string({ maxLength: 3 })));

/** A parser may accept or refuse, but only with its own kind of error. */
function survives(code, arbitrary, parse) {
  const outcomes = new Set();
  const attempt = (input) => {
    try {
      parse(input);
      outcomes.add('accepted');
    } catch (error) {
      outcomes.add(error.code ?? error.message);
    }
  };
  fc.assert(fc.property(arbitrary, attempt), RUNS);
  expect(outcomes).toEqual(new Set(['accepted', code]));
}

describe('endpoints', () => {
  test.each([
    ['5555', 'tcp://127.0.0.1:5555', false],
    ['localhost:0', 'tcp://127.0.0.1:*', false],
    ['tcp://[::1]:1', 'tcp://[::1]:1', false],
    ['ipc://@camera', 'ipc://@camera', false],
    ['tcp://*:5555', 'tcp://*:5555', true],
    ['tcp://eth0:5555', 'tcp://eth0:5555', true],
    ['tcp://127.0.0.1.example:1', 'tcp://127.0.0.1.example:1', true],
  ])('%s is %s', (given, text, exposed) => {
    expect(parseEndpoint(given, 'bind')).toMatchObject({ text, exposed });
  });

  test.each(['', 'udp://a:1', 'tcp://a', '65536', 'ipc://', 'ipc://*', `ipc:///${'x'.repeat(107)}`, '127.0.0.1:1;a:1'])(
    '%j is refused',
    (given) => expect(() => parseEndpoint(given, 'bind')).toThrow(withCode('INVALID_ARGUMENT')),
  );

  test.each([
    [{ bind: 'tcp://0.0.0.0:1' }, /keygen.*--insecure/],
    [{ bind: ['1', 'tcp://*:2'] }, /could watch tcp:\/\/\*:2/],
    [{ connect: 'tcp://proxy.example:1' }, /proxy's public key/],
    [{ bind: '1', allow: ['a.key'] }, /needs an endpoint to bind and a secret key/],
    [{ bind: '1', key: 'k', allow: [] }, /1 to 1024/],
    [{ bind: '1', connect: '2' }, /one of the two/],
    [{ connect: '1', key: 'k' }, /proxy's public key/],
  ])('the options %j are refused', (options, why) => {
    expect(() => checkPublisherOptions(options)).toThrow(withCode('INVALID_ARGUMENT', why));
  });

  test('any text is an endpoint or an error', () => {
    const text = pieces('tcp://', 'ipc://', ':', '*', '[', ']', '::1', '5555', 'a').map((parts) => parts.join(''));
    survives('INVALID_ARGUMENT', text, (given) => parseEndpoint(given, 'connect'));
  });
});

describe('source addresses', () => {
  test.each([
    ['zmq+tcp://cam:1', { topic: 'camera/video' }],
    ['zmq+tcp://cam:1/', { topic: 'camera/video' }],
    ['zmq+tcp://cam:1/raw', { topic: 'camera/raw' }],
    ['zmq+tcp://cam:1/site/door', { topic: 'site/door/video' }],
    ['zmq+ipc:///a/b?topic=door/jpeg&max-lag=2s', { topic: 'door/jpeg', maxLag: 2000, endpoint: { path: '/a/b' } }],
    ['zmq+tcp://cam:1?server-key=a+b%26.key&key=c&max-lag=0', { serverKey: 'a+b&.key', key: 'c', maxLag: Infinity }],
  ])('%s is understood', (url, meaning) => expect(parseSourceUrl(url)).toMatchObject(meaning));

  test.each([
    ['zmq+tcp://cam', /Expected tcp/],
    ['zmq+udp://cam:1', /Expected zmq\+tcp/],
    ['zmq+tcp://cam:1/meta', /no pictures/],
    ['zmq+tcp://cam:1?serverkey=a', /server-key/],
    ['zmq+tcp://cam:1?key=a', /Add server-key/],
    ['zmq+tcp://cam:1?server-key=%', /percent/],
  ])('%s is refused', (url, why) => expect(() => parseSourceUrl(url)).toThrow(withCode('INVALID_ARGUMENT', why)));

  test('any text is an address or an error', () => {
    const tails = pieces('/', '?', '&', '=', 'topic=', 'key=', 'server-key=', 'max-lag=', '%', 'raw', '1');
    survives('INVALID_ARGUMENT', tails, (parts) => parseSourceUrl(`zmq+tcp://a:1${parts.join('')}`));
  });
});

describe('keys', () => {
  const KEY = 'HelloWorld'.repeat(4);

  test("Z85 gives the bytes of its specification's example", () => {
    expect(decodeKey(KEY).toString('hex')).toBe('864fd26fb559f75b'.repeat(4));
    expect([KEY.slice(1), `~${KEY.slice(1)}`, '#'.repeat(40)].map(decodeKey)).toEqual(Array(3).fill(undefined));
  });

  test('a damaged certificate gives whole keys or none', () => {
    const good = formatCertificate({ publicKey: KEY, secretKey: KEY });
    expect(parseCertificate(good)).toEqual({ publicKey: KEY, secretKey: KEY });
    const damage = (at, cut, text) => {
      const keys = Object.values(parseCertificate(good.slice(0, at) + text + good.slice(at + cut)));
      return keys.every((key) => key === undefined || decodeKey(key).length === 32);
    };
    fc.assert(fc.property(fc.nat(good.length), fc.nat(3), fc.string({ maxLength: 3 }), damage), RUNS);
  });
});

describe('headers', () => {
  const LEAST = { sequence: 7, timestamp: 5, width: 4, height: 2, format: 'NV12', keyframe: true };
  const parse = (fields, bytes = 12) => parseHeader(Buffer.from(JSON.stringify(fields)), bytes);

  test('six keys are enough', () => {
    expect(parse(LEAST)).toMatchObject({ picture: { width: 4, format: 'NV12' }, index: 7, published: 5n });
  });

  test('a picture must match its payload, so a small message cannot claim much memory', () => {
    expect(() => parse({ ...LEAST, width: 16_384, height: 16_384 })).toThrow(
      withCode('PROTOCOL_ERROR', /has 12 bytes/),
    );
    expect(() => parse({ ...LEAST, pad: ' '.repeat(16_384) })).toThrow(withCode('PROTOCOL_ERROR', /more than 16384/));
  });

  test('any JSON, and any bytes, are a header or an error', () => {
    const keys = fc.constantFrom(...Object.keys(LEAST), 'index', 'published', 'rate', 'colorimetry', 'clock');
    const changed = fc.dictionary(keys, fc.jsonValue({ maxDepth: 2 }), { maxKeys: 2 });
    const bytes = fc.oneof(
      changed.map((fields) => JSON.stringify({ ...LEAST, ...fields })),
      fc.json(),
      fc.uint8Array(),
    );
    survives('PROTOCOL_ERROR', bytes, (input) => parseHeader(Buffer.from(input), 12));
  });
});

describe("a publisher's clock", () => {
  const MS = 1_000_000n;

  test('lag counts from the fastest message, and a day of drift is not lag', () => {
    const clock = new RemoteClock();
    const observe = (sent, arrived) => clock.observe({ published: sent * MS, clock: 'far' }, arrived * MS);
    expect([observe(0n, 5020n), observe(100n, 5101n)]).toEqual([0, 0]);
    expect(clock.toLocal(90n * MS)).toBe(5091n * MS);
    expect(observe(200n, 5701n)).toBeCloseTo(500, 0);
    const drifted = Array.from({ length: 8640 }, (_, n) =>
      observe(10_000n * BigInt(n + 1), 5001n + 10_001n * BigInt(n + 1)),
    );
    expect(Math.max(...drifted)).toBe(0);
  });

  test("this machine's own needs no translation, and a reboot starts afresh", () => {
    const clock = new RemoteClock();
    clock.observe({ published: 100n * MS, clock: ownClock() }, 103n * MS);
    expect(clock.toLocal(99n * MS)).toBe(99n * MS);
    expect(clock.observe({ published: 1n * MS, clock: 'rebooted' }, 9000n * MS)).toBe(0);
    expect(clock.toLocal(1n * MS)).toBe(9000n * MS);
  });
});
