// Runs transforms in a process that has another Mesa, or a stand-in for libGLESv2.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { ROOT, scratch } from '../support/processes.js';

/** The start of a command that runs one of this machine's programs on the libraries of a Debian root. */
export function withMesaOf(root) {
  const libraries = `${root}/usr/lib/x86_64-linux-gnu`;
  return {
    command: [`${libraries}/ld-linux-x86-64.so.2`],
    env: {
      LD_LIBRARY_PATH: libraries,
      __EGL_VENDOR_LIBRARY_DIRS: `${root}/usr/share/glvnd/egl_vendor.d`,
      MESA_SHADER_CACHE_DISABLE: 'true',
    },
  };
}

/** Puts libgles.c ahead of a Mesa. */
export function withStandIn(fault, { command = [], env = {} } = {}) {
  const folder = scratch();
  const source = `${ROOT}test/image/libgles.c`;
  const libraries = ['-Wl,--no-as-needed', '-lEGL', '-l:libOpenGL.so.0'];
  execFileSync('cc', ['-shared', '-fPIC', '-Wall', '-Werror', source, ...libraries, '-o', `${folder}/libGLESv2.so.2`]);
  const LD_LIBRARY_PATH = [folder, env.LD_LIBRARY_PATH].filter(Boolean).join(':');
  return { command, env: { ...env, LD_LIBRARY_PATH, GL_FAULT: fault } };
}

/** `run` takes gl-child.js's requests. `end` resolves to the code that the process then exits with by itself. */
export function startChild({ command, env }) {
  const [program, ...args] = [...command, process.execPath, `${ROOT}test/image/gl-child.js`];
  const stdio = ['ignore', 'inherit', 'inherit', 'ipc'];
  const child = spawn(program, args, { env: { ...process.env, ...env }, stdio, serialization: 'advanced' });
  const exited = once(child, 'exit').then(([code, signal]) => code ?? signal);
  return {
    async run(request) {
      child.send(request);
      const died = exited.then((how) => [new Error(`The process has ended with ${how}.`)]);
      const [answer] = await Promise.race([once(child, 'message'), died]);
      if (answer instanceof Error) throw answer;
      return answer;
    },
    end() {
      if (child.connected) child.disconnect();
      return exited;
    },
  };
}

/** Runs one request in a process of its own, which must then end in good order. */
export async function runOnce(surroundings, request) {
  const child = startChild(surroundings);
  const results = await child.run(request);
  const code = await child.end();
  if (code !== 0) throw new Error(`The process has ended with ${code}.`);
  return results;
}

/** A smooth picture with no symmetry, as the bytes of RGB3. */
export const waves = (width, height) =>
  Buffer.from(
    Array.from({ length: 3 * width * height }, (_, at) => {
      const [x, y, channel] = [Math.floor(at / 3) % width, Math.floor(at / 3 / width), at % 3];
      return 128 + 100 * Math.sin(x / (9 + 4 * channel) + channel) * Math.cos(y / (17 - 3 * channel));
    }),
  );

export const worstDifference = (a, b) => a.reduce((most, value, at) => Math.max(most, Math.abs(value - b[at])), 0);
