// Compiles the tests' C programs before any suite runs. The guest uses the same binaries.
import { execFileSync } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { buildGStreamer } from '../gstreamer/build.js';

export default function setup() {
  mkdirSync('build/test', { recursive: true });
  const cc = (...args) => execFileSync('cc', ['-O1', '-Wall', '-Wextra', '-Werror', ...args], { stdio: 'inherit' });
  cc('-o', 'build/test/holder', 'test/support/holder.c');
  cc('-shared', '-fPIC', '-o', 'build/test/ioctl-spy.so', 'test/support/ioctl-spy.c', '-ldl');
  execFileSync('make', ['-s', '-C', 'test/clients', 'driver'], { stdio: 'inherit' });
  buildGStreamer();
}
