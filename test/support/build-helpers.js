// Compiles the C programs that a tier's files share, before any of them runs. One that a single file uses is built by it.
import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { buildGStreamer } from '../gstreamer/build.js';

function make(folder, ...goals) {
  execFileSync('make', ['-s', '-C', fileURLToPath(new URL(folder, import.meta.url)), ...goals], { stdio: 'inherit' });
}

const BUILDS = {
  quick: () => make('.'),
  system() {
    make('.');
    buildGStreamer('plain', 'checked');
  },
  // The guest's root is read-only, so its programs are built before it boots.
  device() {
    make('.');
    make('../clients', 'driver');
    buildGStreamer('plain');
  },
};

export default ({ name }) => void BUILDS[name]?.();

if (process.argv[1] === fileURLToPath(import.meta.url)) BUILDS[process.argv[2]]();
