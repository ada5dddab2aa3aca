// Suites that need a system tool.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { describe, test } from 'vitest';

export const IN_GUEST = process.env.FRAMEWIRE_GUEST === '1';

/** Where a tool's Debian package has another name. */
const PACKAGES = {
  cjpeg: 'libjpeg-turbo-progs',
  ffprobe: 'ffmpeg',
  nginx: 'nginx-light',
  'qemu-system-x86_64': 'qemu-system-x86',
  'v4l2-ctl': 'v4l-utils',
  script: 'bsdutils',
  'gst-launch-1.0': 'gstreamer1.0-tools',
  vlc: 'vlc-bin vlc-plugin-base',
  udevadm: 'udev',
  promtool: 'prometheus',
  'systemd-analyze': 'systemd',
  'systemd-socket-activate': 'systemd',
  ip: 'iproute2',
  'pw-v4l2': 'pipewire-v4l2 gstreamer1.0-pipewire',
  '/usr/libexec/xdg-permission-store': 'xdg-desktop-portal',
  '/usr/libexec/xdg-desktop-portal': 'xdg-desktop-portal',
  '/usr/libexec/xdg-desktop-portal-gtk': 'xdg-desktop-portal-gtk',
  dot: 'graphviz',
  'qemu-aarch64': 'qemu-user',
  'qemu-arm': 'qemu-user',
  'aarch64-linux-gnu-g++': 'g++-aarch64-linux-gnu',
  'arm-linux-gnueabihf-g++': 'g++-arm-linux-gnueabihf',
};

/** Debian's Python, which is the one that sees the modules that apt installs. */
export const PYTHON = '/usr/bin/python3';

/** Why the modules cannot be imported, or undefined. Takes each module's Debian package by its name. */
export function lackingModules(packages) {
  const absent = Object.keys(packages).filter((name) => spawnSync(PYTHON, ['-c', `import ${name}`]).status !== 0);
  const remedy = `apt-get install ${absent.map((name) => packages[name]).join(' ')}`;
  return absent.length > 0 ? `needs Python's ${absent.join(' and ')}: ${remedy}` : undefined;
}

/** Why the tools cannot be used, or undefined. */
export function lacking(...tools) {
  const absent = tools.filter((tool) => spawnSync('sh', ['-c', 'command -v "$0"', tool]).status !== 0);
  const packages = new Set(absent.map((tool) => PACKAGES[tool] ?? tool));
  return absent.length > 0 ? `needs ${absent.join(' and ')}: apt-get install ${[...packages].join(' ')}` : undefined;
}

/** A suite that is skipped, aloud, when there is a `reason`. Where CI is set it fails instead. */
export function describeUnless(reason, name, body) {
  if (!reason) return describe(name, body);
  test(name, (context) => {
    if (process.env.CI) throw new Error(`This suite ${reason}`);
    console.warn(`Skipped "${name}": it ${reason}`);
    context.skip(reason);
  });
}

/** The conda-forge environment that holds the peers which Debian lacks. */
const PEERS = `${process.env.XDG_CACHE_HOME ?? `${homedir()}/.cache`}/framewire/peers`;

/** The path of a program from that environment: `mediamtx`, or the `python` that has rosbags. */
export const peer = (name) => `${PEERS}/bin/${name}`;

/** Why those programs cannot be used, or undefined. */
export function lackingPeers(...names) {
  const absent = names.filter((name) => !existsSync(peer(name)));
  const remedy = `micromamba create -y -p ${PEERS} -c conda-forge mediamtx rosbags pytest`;
  return absent.length > 0 ? `needs ${absent.join(' and ')}: ${remedy}` : undefined;
}

/** TensorFlow Lite's C library, where `.ci/run` puts it. */
export const TFLITE_LIBRARY = process.env.FRAMEWIRE_TFLITE_LIBRARY ?? `${PEERS}/lib/libtensorflowlite_c.so`;
