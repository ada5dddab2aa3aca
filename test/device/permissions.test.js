// Other users. The guest always runs as root, so it can be any of them.
import { chmodSync, chownSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { join, publisher, take } from '../support/frames.js';
import { vivid } from '../support/guest.js';
import { framewire, HOLDER, scratch, start, startHost } from '../support/processes.js';

const VIDEO = 44;
const USER = { uid: 1234, gid: 1234 };

function giveToGroup(path) {
  chownSync(path, 0, VIDEO);
  chmodSync(path, 0o660);
  onTestFinished(() => chmodSync(path, 0o600));
}

function openSocket() {
  const directory = scratch();
  chmodSync(directory, 0o777);
  return `${directory}/s.sock`;
}

describe('a user', () => {
  test('who may not open the camera is told which group to join', async () => {
    giveToGroup(vivid(0));
    for (const args of [['-d', vivid(0)], []]) {
      const child = await framewire(['stream', openSocket(), ...args], USER).done;
      expect([child.code, child.log]).toEqual([
        3,
        expect.stringMatching(args.length ? /usermod -aG video/ : /may not open/),
      ]);
    }
    const { problems } = (await framewire(['info', '--json'], USER).done).json;
    expect(problems).toContainEqual(expect.stringMatching(new RegExp(`${vivid(0)}.*usermod -aG video`)));
    expect(problems).toContainEqual(expect.stringMatching(/dma_heap\/system.*udev rule/));
  });

  test.each([
    [() => vivid(0), /Using expbuf memory/],
    [() => 'test', /Using memfd memory: .*heap:system: this user may not open it/],
  ])('with the camera but no heap works through another memory, and says so (%#)', async (device, said) => {
    giveToGroup(vivid(0));
    const host = await startHost(['-d', device(), '-r', '320x180'], { socket: openSocket(), uid: 1234, gid: VIDEO });
    expect(await take(await join(host.socket), 3)).toHaveLength(3);
    expect(host.log).toMatch(said);
  });

  test('who may not open the socket gets exit code 5 and the remedy', async () => {
    const child = await framewire(['receive', (await publisher()).socket], USER).done;
    expect([child.code, child.log]).toEqual([5, expect.stringMatching(/Join the socket's group/)]);
  });
});

test.each([
  ['a path keeps others out', {}, 'denied'],
  ["a path admits its file's group", { group: 'video' }, 'frame'],
  ['a list narrows a file mode', { fileMode: 0o666, allowUids: [999] }, 'refused'],
  ['a list admits a user', { fileMode: 0o666, allowUids: [1234] }, 'frame'],
  ['an abstract socket keeps others out', { socket: '@fw-closed' }, 'refused'],
  ['an abstract socket admits a supplementary group', { socket: '@fw-open', allowGids: [VIDEO] }, 'frame'],
])('%s', async (_, options, outcome) => {
  const { socket, host, publish } = await publisher({}, options);
  host.on('join', () => publish());
  const peer = start('setpriv', ['--reuid=1234', '--regid=1234', `--groups=${VIDEO}`, HOLDER, socket, 1]);
  expect((await peer.says(/^(denied|refused|frame)/))[1]).toBe(outcome);
});
