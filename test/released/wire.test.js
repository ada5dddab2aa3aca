// Today's clients read what each release's host said, and today's host answers what its clients said.
import { connect, fetchStatus, sendCommand } from 'framewire';
import { describe, expect, onTestFinished, test } from 'vitest';
import { ask, byteAt, consume, echoingDaemon, factsOf, replay, REQUESTS, smallHost } from './conversations.js';
import { conversationsOf, documentOf, typeOf, withDocument } from './messages.js';
import { linesOf, READERS } from './peers/readers.js';
import { lost, releases, shapeOf } from './records.js';

/** Each frame's planes as `[rowBytes, rows]`. Rows are 16 bytes apart. */
const PLANES = [
  [
    [6, 4],
    [6, 2],
  ],
  [[12, 2]],
];
const STRIDE = 16;

const hexOf = (sequence, read) => {
  const plane = ([rowBytes, rows], index) =>
    Array.from({ length: rowBytes * rows }, (_, at) =>
      read(index, Math.floor(at / rowBytes) * STRIDE + (at % rowBytes)),
    );
  return Buffer.from(PLANES[sequence].flatMap(plane)).toString('hex');
};
const PIXELS = [0, 1].map((sequence) => hexOf(sequence, (plane, offset) => byteAt(sequence, plane, offset)));

/** As a later release may send them: longer, and after a message of a new type. */
function grown([welcome, ...rest]) {
  const longer = ({ bytes, files }) => ({ bytes: Buffer.concat([bytes, Buffer.alloc(24, 0xa5)]), files });
  return [
    longer(welcome),
    longer(rest[0]),
    { bytes: Buffer.from([99, 0, 0, 0, 1, 2, 3]) },
    ...rest.slice(1).map(longer),
  ];
}

/**
 * The ranges of each message that the same steps must fill with the same bytes. The rest is a host's own choice (slots,
 * generations, offsets, times and text for people), or is free for later use (unknown flags, and what follows).
 */
const FIXED = {
  WELCOME: [[4, 10]],
  FORMAT: [
    [8, 46],
    [48, 112],
  ],
  FRAME: [
    [8, 24],
    [32, 36],
  ],
  SOURCE: [[4, 8]],
  END: [[4, 8]],
  REFUSED: [[4, 8]],
};
const FLAGS = { WELCOME: [10, 1], FORMAT: [4, 7], FRAME: [4, 1] };

function meaningOf(messages) {
  return messages
    .filter((message) => FIXED[typeOf(message)])
    .map((message) => {
      const type = typeOf(message);
      const [at, known] = FLAGS[type] ?? [0, 0];
      return [
        type,
        message.bytes[at] & known,
        ...FIXED[type].map(([from, to]) => message.bytes.toString('hex', from, to)),
      ];
    });
}

/** Reads the frames as docs/protocol.md says to. */
function pixelsIn(messages) {
  const [page] = messages[0].files;
  const slots = new Map();
  const pixels = [];
  let format;
  for (const message of messages) {
    const word = (at) => message.bytes.readUInt32LE(at);
    if (typeOf(message) === 'FORMAT') format = message.bytes;
    if (typeOf(message) === 'BUFFER') slots.set(word(4), message.files);
    if (typeOf(message) === 'RETIRE') expect(slots.delete(word(4)), 'a retired slot had a buffer').toBe(true);
    if (typeOf(message) !== 'FRAME') continue;
    expect(message.bytes.length).toBeGreaterThanOrEqual(80);
    expect(page.readUInt32LE(64 + 4 * word(36)), "the slot's generation").toBe(word(40));
    const fileOf = (plane) => slots.get(word(36))[format.readUInt32LE(48 + 16 * plane)];
    pixels.push(hexOf(word(8), (plane, offset) => fileOf(plane)[word(48 + 8 * plane) + offset]));
  }
  expect(page.readUInt32LE(0), 'the newest frame').toBe(1);
  return pixels;
}

describe.each(releases())('the messages of %s', (release) => {
  const said = conversationsOf(release);

  test.for(Object.keys(READERS))("give right pixels to today's %s client, also with additions", async (language) => {
    const read = await READERS[language]();
    for (const messages of [said.stream.host, grown(said.stream.host)]) {
      const { path } = await replay(messages);
      expect(await linesOf(read(path))).toEqual([`0 6x4 NV12 ${PIXELS[0]}`, `1 4x2 RGB3 ${PIXELS[1]}`]);
    }
  });

  test("tell today's client a frame's facts, and that client says what the released one did", async () => {
    const { path, peer, hello } = await replay(
      said.stream.host.filter((message) => !/RETIRE|END/.test(typeOf(message))),
    );
    const client = await connect(path, { name: 'sample', mode: 'queue', hold: 3, queue: 5, timeout: Infinity });
    onTestFinished(() => client.close());
    const frames = [await client.next(), await client.next()];
    expect(frames.map(({ timestamp, sourceSequence }) => ({ timestamp, sourceSequence }))).toEqual([0, 1].map(factsOf));
    expect(frames[0].description).toMatchObject({ rate: { numerator: 30, denominator: 1 }, memory: 'memfd' });
    frames.forEach((frame) => frame.release());
    const sent = [await hello, await peer.receive(), await peer.receive()];
    // HELLO's version is the highest that the client speaks.
    sent[0].bytes.writeUInt16LE(
      Math.min(sent[0].bytes.readUInt16LE(8), said.stream.client[0].bytes.readUInt16LE(8)),
      8,
    );
    const starts = sent.map(({ bytes }, index) => bytes.subarray(0, said.stream.client[index].bytes.length));
    expect(starts).toEqual(said.stream.client.map(({ bytes }) => bytes));
  });

  test("refuse today's client", async () => {
    const { path } = await replay(said.refusal.host);
    await expect(connect(path, { timeout: Infinity })).rejects.toMatchObject({
      code: 'REFUSED',
      message: expect.stringContaining('memfd'),
    });
  });

  test("give today's client a status", async () => {
    const { path } = await replay(said.status.host);
    const recorded = documentOf(said.status.host[0]);
    const status = await fetchStatus(path, { timeout: Infinity });
    expect(status).toMatchObject({ ...recorded, description: { ...recorded.description, modifier: 0n } });
  });

  test.for(Object.keys(REQUESTS))("answer today's client's %s", async (name) => {
    const control = await replay(said[name].host);
    const [status] = said.status.host;
    const front = await replay([withDocument(status, { ...documentOf(status), details: { control: control.path } })]);
    const outcome = await sendCommand(front.path, REQUESTS[name], { timeout: Infinity }).then(
      (result) => ({ result }),
      ({ code, message }) => ({ error: { code, message } }),
    );
    expect(outcome).toEqual(documentOf(said[name].host[0]));
  });

  test("get the same stream from today's host", async () => {
    const { messages, holding } = await consume(said.stream.client);
    expect(holding).toMatchObject({ name: 'sample', mode: 'queue', hold: 3, held: [{ sequence: 0 }, { sequence: 1 }] });
    expect(meaningOf(messages)).toEqual(meaningOf(said.stream.host));
    expect(pixelsIn(messages)).toEqual(PIXELS);
  });

  test("get the same refusal and status from today's host", async () => {
    const { host } = await smallHost();
    expect(meaningOf(await ask(host.path, said.refusal.client[0]))).toEqual(meaningOf(said.refusal.host));
    const [status] = await ask(host.path, said.status.client[0]);
    const [was, is] = [said.status.host[0], status].map(documentOf);
    expect([...lost(shapeOf(was), shapeOf(is)), ...lost(was.description.modifier, is.description.modifier)]).toEqual(
      [],
    );
  });

  test("get the same answers from today's control socket", async () => {
    const control = await echoingDaemon();
    const answerTo = async (name) => documentOf((await ask(control, said[name].client[0]))[0]);
    expect(await answerTo('command')).toMatchObject(documentOf(said.command.host[0]));
    const { code } = documentOf(said['failed command'].host[0]).error;
    expect(await answerTo('failed command')).toMatchObject({ error: { code, message: expect.any(String) } });
    expect(await answerTo('status')).toMatchObject({
      published: 0,
      consumers: [],
      details: { control, nodes: expect.any(Array) },
    });
  });
});
