// Private sessions of Weston and PipeWire, and what the test pattern looks like in them.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { expect } from 'vitest';
import { eventually, scratch, start } from '../support/processes.js';

/** The environment of a session that shares nothing with the machine's. */
export function session() {
  const home = `${scratch()}/session`;
  mkdirSync(home, { mode: 0o700 });
  const nowhere = `unix:path=${home}/bus`;
  return {
    HOME: home,
    XDG_RUNTIME_DIR: home,
    XDG_CONFIG_HOME: home,
    XDG_STATE_HOME: home,
    XDG_DATA_HOME: home,
    WAYLAND_DISPLAY: 'screen',
    PIPEWIRE_REMOTE: 'pipewire-0',
    DBUS_SESSION_BUS_ADDRESS: nowhere,
    DBUS_SYSTEM_BUS_ADDRESS: `${nowhere}-none`,
  };
}

const appears = (path) => eventually(() => expect(existsSync(path)).toBe(true));

export const SCREEN = { width: 640, height: 480 };

/** `within` goes before each of Weston's commands. */
export async function startWeston(env, flags = ['--backend=headless-backend.so', '--use-pixman'], within = []) {
  const run = (...command) =>
    start(...((all) => [all[0], all.slice(1)])([...within, ...command]), { env, cwd: env.HOME });
  const weston = run(
    'weston',
    ...flags,
    '--socket=screen',
    '--debug',
    '--no-config',
    `--width=${SCREEN.width}`,
    `--height=${SCREEN.height}`,
  );
  await appears(`${env.HOME}/screen`);
  /** Gives the colour at any point of the screen. */
  async function screenshot() {
    const { code, stderr } = await run('weston-screenshooter').done;
    expect(code, `${stderr}Weston: ${weston.code}\n${weston.stderr.slice(-500)}`).toBe(0);
    const path = `${env.HOME}/${readdirSync(env.HOME).find((name) => name.endsWith('.png'))}`;
    const rgb = await decodePng(path);
    rmSync(path);
    return (x, y) => rgb(Math.round(x), Math.round(y));
  }
  return Object.assign(weston, { screenshot });
}

async function decodePng(path) {
  const { bytes } = await start('ffmpeg', ['-v', 'error', '-i', path, '-f', 'rawvideo', '-pix_fmt', 'rgb24', '-']).done;
  return (x, y) => [...bytes.subarray(3 * (y * SCREEN.width + x), 3 * (y * SCREEN.width + x + 1))];
}

/** Grey, yellow, cyan, green, magenta, red, blue and black, as the bits of red, green and blue. */
const BARS = [7, 6, 3, 2, 5, 4, 1, 0];
export const bitsOf = (rgb) => rgb.reduce((bits, level) => 2 * bits + (level > 130 ? 1 : level < 70 ? 0 : NaN), 0);

/** The test pattern's bars, and vivid's, fill this box. Something may cover a bar at one height, but not at all three. */
export function expectBars(colourAt, { x = 0, y = 0, width, height }) {
  const seen = BARS.map((wanted, bar) => {
    const all = [0.25, 0.5, 0.75].map((down) => bitsOf(colourAt(x + ((bar + 0.5) * width) / 8, y + down * height)));
    return all.includes(wanted) ? wanted : all[0];
  });
  expect(seen).toEqual(BARS);
}

/** The last of some raw RGB pictures. */
export function lastPicture(bytes, width, height) {
  const from = bytes.length - 3 * width * height;
  return (x, y) => [0, 1, 2].map((channel) => bytes[from + 3 * (Math.floor(y) * width + Math.floor(x)) + channel]);
}

/** WirePlumber needs a bus. This one starts nothing by itself, so that every process is the test's own. */
async function startBus(env) {
  if (existsSync(`${env.HOME}/bus`)) return;
  const policy =
    '<policy context="default"><allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/></policy>';
  writeFileSync(
    `${env.HOME}/bus.conf`,
    `<busconfig><type>session</type><listen>${env.DBUS_SESSION_BUS_ADDRESS}</listen>${policy}</busconfig>`,
  );
  start('dbus-daemon', ['--nofork', `--config-file=${env.HOME}/bus.conf`], { env });
  await appears(`${env.HOME}/bus`);
}

export async function startPipeWire(env) {
  await startBus(env);
  const pipewire = start('pipewire', [], { env });
  await eventually(() => execFileSync('pw-cli', ['info', '0'], { env: { ...process.env, ...env }, stdio: 'pipe' }));
  const daemons = [pipewire, start('wireplumber', [], { env })];
  return { stop: () => Promise.all(daemons.map((daemon) => daemon.stop('SIGKILL'))) };
}
