// Says whether the systemd service could open each device that Framewire may use. What works in a shell can fail there.
import { execFile } from 'node:child_process';
import { readdir, readFile, stat } from 'node:fs/promises';
import { promisify } from 'node:util';
import { type Outcome, pass, type SelftestReport, skip } from './check.js';

const UNIT = 'framewire@camera.service';
const PACKAGED_UNIT = new URL('../../systemd/framewire@.service', import.meta.url);

/** Cameras and codecs, memory, 2D engines, GPUs and NPUs. */
const DEVICES = [
  ['/dev', /^(video|media|v4l-subdev|neutron|ethosu|mali)\d+$|^(udmabuf|ion|galcore|pxp_device|mpp_service|rga)$/],
  ['/dev/dma_heap', /^(?!.*(secure|restricted|protected))/i],
  ['/dev/dri', /^renderD\d+$/],
] as const;

export interface DeviceNode {
  path: string;
  /** The names that /proc/devices has for its major number. */
  classes: readonly string[];
  group: string;
  mode: number;
}

/** The words of a setting that may be repeated. An empty value clears the list. */
function valuesOf(unit: string, key: string): string[] {
  const values = [...unit.matchAll(new RegExp(`^[ \\t]*${key}[ \\t]*=(.*)$`, 'gm'))].map(([, value = '']) =>
    value.trim(),
  );
  return values.slice(values.lastIndexOf('') + 1);
}

/** `unit` is the text of the unit and of its drop-ins. */
export function judge(unit: string, { path, classes, group, mode }: DeviceNode): Outcome {
  const warn = (detail: string, remedy: string): Outcome => ({ result: 'warn', detail, remedy });
  const edit = (line: string): string =>
    `If the service needs it, run "systemctl edit framewire@camera", and add ${line}`;
  const rules = valuesOf(unit, 'DeviceAllow').map((value) => value.split(/\s+/));
  const policy = valuesOf(unit, 'DevicePolicy').at(-1) ?? 'auto';
  const names = [path, ...classes.map((name) => `char-${name}`)];
  const allowed = rules.some(([name = '', access = 'rw']) => names.includes(name) && /r.*w|w.*r/.test(access));
  if (!allowed && (policy !== 'auto' || rules.length > 0))
    return warn("The service's sandbox does not let it through.", edit(`DeviceAllow=${path} rw`));

  const user = valuesOf(unit, 'User').at(-1) ?? 'root';
  const groups = [...valuesOf(unit, 'Group'), ...valuesOf(unit, 'SupplementaryGroups')].join(' ').split(/\s+/);
  const groupMayOpen = (mode & 0o060) === 0o060;
  if (user === 'root' || (groups.includes(group) ? groupMayOpen : (mode & 0o006) === 0o006))
    return pass('The service may open it.');
  return groupMayOpen && group !== 'root'
    ? warn(`The service is not in its group, ${group}.`, edit(`SupplementaryGroups=${group}`))
    : warn('Only root may open it.', 'systemd/install.sh installs udev rules that give it to the group video.');
}

async function describeNode(path: string, majors: string, groups: string): Promise<DeviceNode> {
  const { rdev, gid, mode } = await stat(path);
  const characterDevices = majors.split('Block devices')[0] ?? '';
  const classes = [...characterDevices.matchAll(new RegExp(`^ *${(rdev >> 8) & 0xfff} (.+)$`, 'gm'))];
  const group = new RegExp(`^([^:]+):[^:]*:${gid}:`, 'm').exec(groups)?.[1] ?? String(gid);
  return { path, classes: classes.map(([, name = '']) => name), group, mode };
}

/** `only` limits it to some devices. */
export async function checkSandbox(only: readonly string[], report: SelftestReport): Promise<void> {
  const installed = await promisify(execFile)('systemctl', ['cat', UNIT]).catch(() => undefined);
  if (!installed) report('unit', skip('The service is not installed. The rows below are for the unit as it comes.'));
  const unit = installed?.stdout ?? (await readFile(PACKAGED_UNIT, 'utf8'));
  const majors = await readFile('/proc/devices', 'utf8').catch(() => '');
  const groups = await readFile('/etc/group', 'utf8').catch(() => '');
  for (const [folder, pattern] of DEVICES) {
    const names = (await readdir(folder).catch(() => [])).filter((name) => pattern.test(name));
    const paths = names.map((name) => `${folder}/${name}`).filter((path) => only.length === 0 || only.includes(path));
    for (const path of paths) report(path, judge(unit, await describeNode(path, majors, groups)));
  }
}
