// Results in a log have the frame, the pixels and the axes of their camera's logged picture, as rosbags reads them.
import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { defineNode } from 'framewire/graph';
import { addTag, Canvas, lens } from '../../bench/scenes.ts';
import { startGraph } from '../daemon/support.js';
import { scratch } from '../support/processes.js';
import { describeUnless, lackingPeers } from '../support/tools.js';
import { bags, LENS, rosFile } from './support.js';

/** One of a stereo pair, which sees one tag. */
function camera() {
  const device = `${scratch()}/tag.raw`;
  const canvas = new Canvas(lens(320, 240, 260), 220);
  addTag(canvas, 7, [200, 100], 70, { spin: 20, tilt: 35 });
  writeFileSync(device, canvas.expose(0.8, 1).data);
  const calibration = rosFile({ ...LENS, fy: 260, cx: 159.5, cy: 119.5, distortion: [-0.1, 0, 0, 0, 0] });
  return { type: 'source', device, format: 'GREY', resolution: '320x240', paced: false, calibration };
}

const tagsOn = (input) => ({ type: 'tags', input, size: '100mm' });
const named = (...ids) => Object.fromEntries(ids.map((id) => [id, id]));

async function logged(nodes, log, options) {
  const path = `${scratch()}/drive.mcap`;
  const { running, graph, said } = await startGraph({ ...nodes, log: { type: 'log', path, ...log } }, options);
  await running;
  await graph.close();
  const messages = bags('read', path);
  const found = (name) => {
    const [{ header, bbox, results }] = messages.find(({ topic }) => topic === `/${name}/detections`).detections;
    const { x, y } = bbox.center.position;
    return { frame: header.frame_id, box: [x, y, bbox.size_x, bbox.size_y], ...results[0].pose };
  };
  const transforms = messages.flatMap((message) => message.transforms ?? []);
  return { path, said, found, transforms };
}

const near = (values, digits) => values.map((value) => expect.closeTo(value, digits));
const nearPoint = ({ x, y, z }) => ({ x: expect.closeTo(x, 2), y: expect.closeTo(y, 2), z: expect.closeTo(z, 2) });
const like = ({ frame, box, pose }) => ({
  frame,
  box: near(box, 0),
  pose: { position: nearPoint(pose.position), orientation: nearPoint(pose.orientation) },
});

describeUnless(lackingPeers('python'), 'logged results', () => {
  const TRANSFORMS = {
    upside: { rotate: 180 },
    aside: { rotate: 90, crop: '200x160+100+20' },
    small: { resolution: '240x180' },
    flat: { undistort: true, rotate: 270 },
  };
  const names = Object.keys(TRANSFORMS);
  const graph = () => ({
    camera: camera(),
    direct: tagsOn('camera'),
    ...Object.fromEntries(
      Object.entries(TRANSFORMS).flatMap(([name, keys]) => [
        [`${name}-picture`, { type: 'transform', input: 'camera', ...keys }],
        [name, tagsOn(`${name}-picture`)],
      ]),
    ),
  });

  test("of a turned, cropped, scaled or rectified copy are those of the camera's picture, also when replayed", async () => {
    const inputs = { front: 'camera', ...named('direct', ...names) };
    const { path, found, transforms } = await logged(graph(), { inputs, frameId: 'optical' });
    const truth = like(found('direct'));
    expect(found('direct')).toMatchObject({ frame: 'optical', box: near([200, 100, 80, 80], -1.5) });
    for (const name of names) expect(found(name), name).toMatchObject(truth);
    const transform = { translation: truth.pose.position, rotation: truth.pose.orientation };
    expect(transforms).toMatchObject(Array(5).fill({ header: { frame_id: 'optical' }, transform }));

    const source = (topic) => [topic, { type: 'source', device: path, topic, paced: false }];
    const again = await logged(Object.fromEntries([...names, 'front'].map(source)), {
      inputs: named(...names, 'front'),
    });
    for (const name of names) expect(again.found(name), name).toMatchObject({ ...truth, frame: 'front' });
  });

  test('go to the picture that they were found in, or onto a rectified one, or stay in a frame of their own', async () => {
    const inputs = { level: 'flat-picture', over: 'upside-picture', ...named('direct', ...names) };
    const { found } = await logged(graph(), { inputs, frameId: { direct: 'level', small: 'own' } });
    expect(found('direct')).toMatchObject(like({ ...found('flat'), frame: 'level' }));
    expect(found('upside')).toMatchObject({ frame: 'over', box: near([120, 140, 80, 80], -1.5) });
    expect(found('small')).toMatchObject({ frame: 'own', box: near([150, 75, 60, 60], -1.5) });
  });

  test('of a mirrored letterbox leave its padding out, and have right-handed poses', async () => {
    const pose = { rotation: [1, 0, 0, 0, 1, 0, 0, 0, 1], translation: [0.1, 0.2, 1] };
    const document = {
      detections: [{ name: 'f:1', xmin: 0, ymin: 0.25, xmax: 0.25, ymax: 0.5 }],
      tags: [{ family: 'f', id: 1, pose }],
    };
    const open = ({ emitResults }) => ({ frame: (frame) => emitResults(document, frame) });
    const nodes = {
      camera: camera(),
      square: { type: 'transform', input: 'camera', resolution: '160x160', fit: 'letterbox', flip: 'horizontal' },
      model: { type: 'custom', module: 'model', input: 'square' },
    };
    const modules = { model: defineNode({ takes: 'raw', givesResults: true, open }) };
    const { found, said } = await logged(
      nodes,
      { inputs: named('camera', 'square', 'model'), frameId: 'one' },
      { modules },
    );
    expect(found('model')).toMatchObject({
      box: near([280, 80, 80, 80], 6),
      pose: { position: { x: -0.1, y: 0.2, z: 1 }, orientation: { w: 1 } },
    });
    expect(said.filter((text) => text.includes('share the frame'))).toHaveLength(1);
  });

  test('of two cameras are all in /tf', async () => {
    const nodes = { front: camera(), rear: camera(), ahead: tagsOn('front'), behind: tagsOn('rear') };
    const { transforms } = await logged(nodes, { inputs: named(...Object.keys(nodes)) });
    expect(transforms.map(({ header }) => header.frame_id).sort()).toEqual(['front', 'rear']);
  });
});
