// The notify node, with a webhook and with mosquitto.
import { once } from 'node:events';
import { execFileSync } from 'node:child_process';
import { createServer } from 'node:net';
import { userInfo } from 'node:os';
import { defineNode } from 'framewire/graph';
import { expect, test } from 'vitest';
import { makePlan } from '../../dist/config/plan.js';
import { custom } from '../daemon/nodes.js';
import { CAMERA, save, startGraph } from '../daemon/support.js';
import { fileWith } from '../http/support.js';
import { selfSigned } from '../rtsp/support.js';
import { NO_SOFTWARE_CODECS } from '../support/ffmpeg.js';
import { eventually, scratch, start } from '../support/processes.js';
import { describeUnless, lacking } from '../support/tools.js';
import { model, webhook } from './site.js';

const PASSWORD = 'p@ss w0rd';
const LABEL = '"<b>#+/{{ 1 }}';

/** A graph in which the test says who comes. */
async function scripted(keys) {
  const documents = [];
  const definition = defineNode({
    takes: 'raw',
    givesResults: true,
    open: ({ emitResults }) => ({ frame: (frame) => documents.splice(0).forEach((each) => emitResults(each, frame)) }),
  });
  const nodes = { camera: CAMERA, found: custom('found', 'camera'), tell: { type: 'notify', input: 'found', ...keys } };
  const graph = await startGraph(nodes, { modules: { found: definition } });
  await graph.until('found', ({ state }) => expect(state).toBe('running'));
  const visit = (track, name = 'person') =>
    documents.push(
      { detections: [{ name, track, score: 0.9 }], events: [{ type: 'start', name, track }] },
      { detections: [], events: [{ type: 'end', name, track }] },
    );
  return { ...graph, visit };
}

test('a webhook that fails gets every event once it works, in order, and only those with the labels', async () => {
  let status = 503;
  const hook = await webhook(({ track }) => (track === 2 ? 400 : status));
  const { visit, until, said, node } = await scripted({
    url: hook.url,
    passwordFile: fileWith(PASSWORD),
    labels: ['Person'],
  });
  [1, 2, 3].forEach((track) => visit(track));
  visit(4, 'cat');
  await until('tell', (tell) => expect(tell).toMatchObject({ state: 'lost', waiting: 3 }));
  status = 200;
  await until('tell', (tell) => expect(tell).toMatchObject({ state: 'running', waiting: 0, sent: 2, dropped: 1 }));
  expect(hook.taken()).toMatchObject([1, 3].map((track) => ({ camera: 'camera', label: 'person', track })));
  expect(hook.requests[0]).toMatchObject({ event: hook.taken()[0], headers: { authorization: `Bearer ${PASSWORD}` } });
  expect(JSON.stringify([said, node('tell')])).not.toMatch(/s3cret|w0rd/);
});

test('a webhook that hangs holds up nothing, and what does not fit in the queue is counted', async () => {
  const hook = await webhook(() => undefined);
  const { visit, until, node } = await scripted({ url: hook.url });
  for (let track = 1; track <= 130; track++) visit(track);
  await until('tell', (tell) => expect(tell).toMatchObject({ state: 'lost', waiting: 100, dropped: 30 }));
  expect(node('found').frames).toBe(260);
});

test('a password goes only to a server whose certificate is trusted or named', async () => {
  const tls = selfSigned();
  const hook = await webhook(() => 200, tls);
  const url = hook.url.replace('://', '://me:word@');
  const wary = await scripted({ url });
  wary.visit(1);
  await wary.until('tell', ({ reason }) => expect(reason).toMatch(/not trusted.*"fingerprint"/));
  (await scripted({ url, fingerprint: tls.fingerprint256 })).visit(2);
  await eventually(() =>
    expect(hook.requests).toMatchObject([
      { event: { track: 2 }, headers: { authorization: `Basic ${btoa('me:word')}` } },
    ]),
  );
});

test.for([
  [{ url: 'mqtt://broker.invalid' }, /would get the pictures/],
  [{ url: 'ftp://127.0.0.1' }, /starts with http, https, mqtt or mqtts/],
  [{ url: 'mqtt://127.0.0.1/a/#' }, /starts each topic/],
  [{ url: 'mqtt://127.0.0.1', passwordFile: 'p' }, /A password needs a user/],
  [{ url: 'http://127.0.0.1:1/***' }, /where its path was left out/],
  [{ labels: ['moton'] }, /no label "moton".*Did you mean "motion"/],
  [{ input: 'camera' }, /needs results/],
  [{ input: undefined }, /Give either "input"/],
])('a notify node with %j is refused before anything opens', async ([keys, message]) => {
  const tell = { type: 'notify', input: 'motion', url: 'http://127.0.0.1:1', ...keys };
  const file = save({ nodes: { camera: CAMERA, motion: { type: 'motion', input: 'camera' }, tell } });
  await expect(makePlan(file)).rejects.toMatchObject({
    code: 'CONFIG_INVALID',
    message: expect.stringMatching(message),
  });
});

test("check shows no webhook's path, and refuses a token that no header can hold", async () => {
  const check = (keys) => {
    const tell = { type: 'notify', input: 'motion', url: 'http://127.0.0.1:1/api/s3cret?a=b', ...keys };
    const nodes = { camera: CAMERA, motion: { type: 'motion', input: 'camera' }, tell };
    return makePlan(save({ nodes }), {}, { verify: 'secrets' });
  };
  expect((await check()).nodes.at(-1).config.url).toBe('http://127.0.0.1:1/***');
  await expect(check({ passwordFile: fileWith('пароль') })).rejects.toThrow(/only ASCII/);
});

describeUnless(NO_SOFTWARE_CODECS ?? lacking('mosquitto', 'mosquitto_sub'), 'with mosquitto', () => {
  async function broker() {
    const probe = createServer().listen(0, '127.0.0.1');
    await once(probe, 'listening');
    const { port } = probe.address();
    await once(probe.close(), 'close');
    const users = `${scratch()}/users`;
    execFileSync('mosquitto_passwd', ['-b', '-c', users, 'me', PASSWORD], { stdio: 'ignore' });
    const settings = fileWith(`listener ${port} 127.0.0.1\npassword_file ${users}\nuser ${userInfo().username}\n`);
    const open = async () => {
      const server = start('mosquitto', ['-c', settings]);
      await server.says(/running/);
      return server;
    };
    /** Gives the function that returns a topic's messages so far. */
    const listen = async (server) => {
      const reader = start('mosquitto_sub', [
        '-h',
        '127.0.0.1',
        '-p',
        port,
        '-i',
        'reader',
        '-u',
        'me',
        '-P',
        PASSWORD,
        '-t',
        '#',
        '-F',
        '%t %x',
      ]);
      await server.says(/as reader/);
      const all = () =>
        reader.stdout
          .split('\n')
          .slice(0, -1)
          .map((line) => line.split(' '));
      return (topic) =>
        all()
          .filter(([name]) => name.match(topic))
          .map(([, hex = '']) => Buffer.from(hex, 'hex'));
    };
    return { url: `mqtt://me@127.0.0.1:${port}/site/a`, open, listen };
  }

  test('announces its cameras, sends an event with its picture, and takes a removed camera back', async () => {
    const { url, open, listen } = await broker();
    const server = await open();
    const heard = await listen(server);
    const nodes = (inputs) => ({
      camera: { ...CAMERA, resolution: '320x180', fps: 10 },
      detect: { type: 'detect', input: 'camera', track: true, ...model({ label: LABEL }) },
      motion: { type: 'motion', input: 'camera' },
      tell: { type: 'notify', url, passwordFile: fileWith(PASSWORD), inputs, labels: [LABEL] },
    });
    const first = nodes({ 'Tür #1': 'detect', yard: 'motion' });
    const { graph } = await startGraph(first);
    const entity = (component) =>
      eventually(() => JSON.parse(heard(`^homeassistant/${component}/[\\w-]+_Tur[\\w-]+/[\\w-]+/config$`)[0]));
    const [event, image, sensor] = [await entity('event'), await entity('image'), await entity('binary_sensor')];
    const sent = await eventually(() => JSON.parse(heard(event.state_topic)[0]));
    expect(sent).toMatchObject({
      event_type: event.event_types[0],
      camera: 'Tür #1',
      label: LABEL,
      picture: image.image_topic,
    });
    expect(heard(image.image_topic)[0].toString('hex', 0, 2)).toBe('ffd8');
    const last = (topic) => String(heard(topic).at(-1));
    expect([sensor.state_topic, ...sensor.availability.map(({ topic }) => topic)].map(last)).toEqual([
      'ON',
      'online',
      'online',
    ]);

    await graph.reload({ nodes: { ...first, tell: { ...first.tell, inputs: { 'Tür #1': 'detect' } } } });
    await eventually(() =>
      expect(heard('^homeassistant/event/.*yard').map(({ length }) => length > 0)).toEqual([true, false]),
    );
    await graph.close();
    await eventually(() => expect(last('^site/a/status$')).toBe('offline'));
  });

  test('keeps events while the broker is away, and names a wrong password', async () => {
    const { url, open, listen } = await broker();
    const server = await open();
    const wrong = await scripted({ url: `${url}2`, passwordFile: fileWith('wrong') });
    await wrong.until('tell', ({ reason }) => expect(reason).toMatch(/authorized/i));
    await wrong.graph.close();

    const { visit, until } = await scripted({ url, passwordFile: fileWith(PASSWORD) });
    visit(1);
    await until('tell', ({ sent }) => expect(sent).toBe(1));
    await server.stop('SIGKILL');
    visit(2);
    await until('tell', (tell) => expect(tell).toMatchObject({ state: 'lost', waiting: 1 }));
    const heard = await listen(await open());
    await until('tell', (tell) => expect(tell).toMatchObject({ state: 'running', sent: 2, dropped: 0 }));
    await eventually(() => expect(heard('^homeassistant/')).toHaveLength(3));
  });
});
