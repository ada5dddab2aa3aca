// Opens V4L2 nodes, and explains why one cannot be used.
import { readdir, readFile, readlink, realpath, stat } from 'node:fs/promises';
import { causeOf, codeOf, FramewireError } from '../base/errors.js';
import { printable, quote } from '../base/text.js';
import { native } from '../native/addon.js';
import type { Capabilities, VideoDevice } from '../native/v4l2.js';

const V4L2_MAJOR = 81;
const LIST_HINT = '"framewire devices" lists the cameras.';

export interface OpenDevice {
  readonly path: string;
  readonly handle: VideoDevice;
  readonly fd: number;
  readonly capabilities: Capabilities;
  /** For a media-controller camera: its sensor and the like, whose controls count as its own. */
  readonly subdevices?: readonly VideoDevice[];
}

export function notACamera(path: string, what: string): FramewireError {
  return new FramewireError('NOT_A_CAMERA', `${quote(path)} is ${what}, not a camera. ${LIST_HINT}`);
}

/** The other processes that have the node open, as far as this user may see. */
export async function usersOf(path: string): Promise<string[]> {
  const node = await realpath(path).catch(() => path);
  const pids = (await readdir('/proc').catch(() => [])).filter((pid) => /^\d+$/.test(pid) && +pid !== process.pid);
  const users: string[] = [];
  for (const pid of pids) {
    const fds = await readdir(`/proc/${pid}/fd`).catch(() => []);
    const targets = await Promise.all(fds.map((fd) => readlink(`/proc/${pid}/fd/${fd}`).catch(() => '')));
    if (!targets.includes(node)) continue;
    const name = await readFile(`/proc/${pid}/comm`, 'utf8').catch(() => 'a process');
    users.push(`${printable(name.trim())} (pid ${pid})`);
  }
  return users;
}

/** How to get access to a device node. */
export async function accessRemedy(path: string): Promise<string> {
  const status = await stat(path).catch(() => undefined);
  if (!status || status.gid === 0 || (status.mode & 0o060) !== 0o060) {
    return 'Give the node a group that this user is in, and mode 0660, with a udev rule.';
  }
  const groups = await readFile('/etc/group', 'utf8').catch(() => '');
  const entry = groups.split('\n').find((line) => line.split(':')[2] === String(status.gid));
  return `Join its group with "sudo usermod -aG ${entry?.split(':')[0] ?? status.gid} $USER", and log in again.`;
}

/** Turns a failed call on a device into an error that says what to do. */
export async function deviceError(path: string, cause: unknown): Promise<FramewireError> {
  if (cause instanceof FramewireError) return cause;
  const make = (code: FramewireError['code'], text: string): FramewireError =>
    new FramewireError(code, text, { cause });
  switch (codeOf(cause)) {
    case 'ENOENT':
    case 'ENOTDIR':
    case 'ELOOP':
    case 'ENAMETOOLONG':
      return make('SOURCE_NOT_FOUND', `There is no camera or file at ${quote(path)}. ${LIST_HINT}`);
    case 'ENODEV':
    case 'ENXIO':
      return make('SOURCE_NOT_FOUND', `The camera ${quote(path)} has been unplugged. Check its cable.`);
    case 'EACCES':
    case 'EPERM':
      return make('DEVICE_FORBIDDEN', `This user may not open ${quote(path)}. ${await accessRemedy(path)}`);
    case 'EBUSY': {
      const users = (await usersOf(path)).join(' and ') || 'another process';
      const remedy = 'Stop that, or if it is a Framewire host, connect to its socket.';
      return make('DEVICE_BUSY', `The camera ${quote(path)} is in use by ${users}. ${remedy}`);
    }
    case 'ENOLINK':
    case 'ENOLCK':
      return make('DEVICE_FAILED', `The input of ${quote(path)} has no steady signal. Check its cable and its source.`);
    case 'ENOSPC':
      return make('DEVICE_FAILED', `The bus of ${quote(path)} lacks the bandwidth. Choose a lower size or rate.`);
    case 'EPIPE':
      return make(
        'DEVICE_FAILED',
        `The media pipeline of ${quote(path)} does not match. "framewire info" draws it, and --pad-format sets a pad.`,
      );
    default:
      return make('DEVICE_FAILED', `The device ${quote(path)} failed: ${causeOf(cause)}. See the kernel log (dmesg).`);
  }
}

export async function openDevice(path: string): Promise<OpenDevice> {
  const handle = new (native().VideoDevice)();
  try {
    // Merely opening some other devices has effects: it arms a watchdog, or resets a board on a serial port.
    const status = await stat(path);
    if (status.isDirectory()) throw notACamera(path, 'a directory');
    if (!status.isCharacterDevice()) throw notACamera(path, status.isFile() ? 'a file' : 'a special file');
    if (((status.rdev >> 8) & 0xfff) !== V4L2_MAJOR) throw notACamera(path, 'a device of another kind than V4L2');
    const fd = await handle.open(path);
    const capabilities = await handle.capabilities().catch((error: unknown) => {
      throw codeOf(error) === 'ENOTTY' ? notACamera(path, 'a V4L2 sub-device') : error;
    });
    return { path, handle, fd, capabilities };
  } catch (error) {
    await handle.close();
    throw await deviceError(path, error);
  }
}

/** The queue types of a node. A direction that it lacks is undefined. */
export function queueTypes({ flags }: Capabilities): { capture?: number; output?: number } {
  const { V4L2 } = native();
  const pick = (direction: 'CAPTURE' | 'OUTPUT'): number | undefined => {
    if (flags & (V4L2[`CAP_VIDEO_${direction}_MPLANE`] | V4L2.CAP_VIDEO_M2M_MPLANE)) {
      return V4L2[`BUF_TYPE_VIDEO_${direction}_MPLANE`];
    }
    return flags & (V4L2[`CAP_VIDEO_${direction}`] | V4L2.CAP_VIDEO_M2M)
      ? V4L2[`BUF_TYPE_VIDEO_${direction}`]
      : undefined;
  };
  return { capture: pick('CAPTURE'), output: pick('OUTPUT') };
}

/** The errors of a driver that lacks an optional call. */
export const ABSENT = ['ENOTTY', 'ENODATA', 'EINVAL'];
