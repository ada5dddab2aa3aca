// Builds the plugin and its test programs. The guest's root is read-only, so it uses these too.
import { execFileSync, spawnSync } from 'node:child_process';
import { copyFileSync, existsSync, mkdirSync, renameSync, rmSync, symlinkSync } from 'node:fs';
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';

export const BUILD = fileURLToPath(new URL('../../build/test/gstreamer', import.meta.url));

/** The tests see only these, as GStreamer takes minutes to look through all of its plugins in the guest. */
const PLUGINS = [
  'coreelements',
  'videotestsrc',
  'videoconvertscale',
  'videofilter',
  'rawparse',
  'video4linux2',
  'jpeg',
  'isomp4',
  'videoparsersbad',
  'openh264',
  'debugutilsbad',
  'libcamera',
];

const pkgConfig = (...args) => spawnSync('pkg-config', args, { encoding: 'utf8' });

export function lackingGStreamer() {
  const packages = 'libgstreamer-plugins-base1.0-dev gstreamer1.0-tools gstreamer1.0-plugins-{base,good,bad}';
  const found = pkgConfig('gstreamer-video-1.0').status === 0 && !spawnSync('gst-launch-1.0', ['--version']).error;
  return found ? undefined : `needs GStreamer: apt-get install pkg-config ${packages}`;
}

/** The variants are plain, and checked, which has sanitizers. */
export function buildGStreamer(...variants) {
  if (lackingGStreamer()) return;
  const folder = pkgConfig('--variable=pluginsdir', 'gstreamer-1.0').stdout.trim();
  mkdirSync(`${BUILD}/system`, { recursive: true });
  // Links that are right stay, as another tier may be running.
  for (const file of PLUGINS.map((name) => `libgst${name}.so`)) {
    if (existsSync(`${BUILD}/system/${file}`)) continue;
    rmSync(`${BUILD}/system/${file}`, { force: true });
    symlinkSync(`${folder}/${file}`, `${BUILD}/system/${file}`);
  }
  const here = fileURLToPath(new URL('.', import.meta.url));
  execFileSync('make', ['-s', '-j2', '-C', here, `BUILD=${BUILD}`, `VARIANTS=${variants.join(' ')}`], {
    stdio: 'inherit',
  });
  // A gst: source would otherwise compile its own program, which it cannot do in the guest.
  const program = fileURLToPath(new URL('../../build/gstreamer/framewire-gst', import.meta.url));
  mkdirSync(dirname(program), { recursive: true });
  copyFileSync(`${BUILD}/plain/framewire-gst`, `${program}.${process.pid}`);
  renameSync(`${program}.${process.pid}`, program);
}
