// The guest's devices, as v4l2-ctl and the kernel see them.
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { onTestFinished } from 'vitest';

const nameOf = (node) => readFileSync(`/sys/class/video4linux/${node}/name`, 'utf8').trim();

export const nodeNamed = (name) =>
  `/dev/${readdirSync('/sys/class/video4linux').find((node) => nameOf(node) === name)}`;

/** vivid's instances, in the order of the guest's command line. The third needs contiguous memory, as most SoCs do. */
export const vivid = (instance) => nodeNamed(`vivid-00${instance}-vid-cap`);
export const APIS = [
  ['single-planar', 0],
  ['multi-planar', 1],
];

/** It sees the real driver, even while the shim plays another to Framewire. */
export const v4l2ctl = (device, ...args) =>
  execFileSync('v4l2-ctl', ['-d', device, ...args], { stdio: 'pipe', env: { ...process.env, LD_PRELOAD: '' } });

export const setControls = (device, controls) =>
  Object.entries(controls).forEach(([name, value]) => v4l2ctl(device, '-c', `${name}=${value}`));

export const getControl = (device, name) => v4l2ctl(device, '-C', name).toString().trim().replace(`${name}: `, '');

const USUAL = [
  'percentage_of_dropped_buffers=0,brightness=128,test_pattern=0',
  'osd_text_mode=0,wrap_sequence_number=0,wrap_timestamp=0,colorspace=2',
].join();

/** Its controls and inputs persist from one test to the next. Name the devices, as each takes a slow run of v4l2-ctl. */
export function resetVividAfterwards(devices = [0, 1, 2].map(vivid)) {
  onTestFinished(() => devices.forEach((device) => v4l2ctl(device, '-i', '0', '-c', USUAL)));
}

/** The inodes of every dma-buf that is alive in the kernel. */
export function liveDmaBufs() {
  const lines = readFileSync('/sys/kernel/debug/dma_buf/bufinfo', 'utf8').matchAll(/^\d{8,}\t.*\t(\d+)\t.*$/gm);
  return [...lines].map((line) => Number(line[1]));
}

export const spyLog = (path, kind) =>
  [...readFileSync(path, 'utf8').matchAll(new RegExp(`^${kind} (\\d+) (\\d+)$`, 'gm'))].map((m) => [+m[1], +m[2]]);
