// Tries every device of the machine, one after the other.
import { rawSensorOf } from '../capture/raw-sensor.js';
import { redact } from '../base/secrets.js';
import { loadG2d } from '../image/g2d.js';
import { hasGpu } from '../image/gl/presence.js';
import { native } from '../native/addon.js';
import { describeDevice, describeDevices, type DeviceInfo } from '../v4l2/discovery.js';
import { isIsi } from '../v4l2/traits.js';
import { checkCamera } from './camera.js';
import { type Check, fail, pass, type SelftestReport, skip } from './check.js';
import { checkCodec } from './codec.js';
import { checkConverter } from './converter.js';
import { checkPipeline } from './pipeline.js';
import { checkSandbox } from './sandbox.js';

/** `only` names the devices to try. It resolves to what may be said of them in public: no serial numbers, and no links. */
export async function runSelftest(
  only: readonly string[],
  add: (check: Check) => void,
  signal: AbortSignal,
): Promise<object[]> {
  const reporter =
    (subject: string): SelftestReport =>
    (check, outcome) =>
      add({ subject, check, ...outcome });
  try {
    native();
    reporter('system')('addon', pass('It loads.'));
  } catch (error) {
    reporter('system')('addon', fail(error, 'Install a bundle for this architecture, or compile the addon.'));
    return [];
  }
  const all = await describeDevices();
  const pipelines = new Set(only.filter((name) => /^(gst:|libcamera(:|$))/.test(name)));
  const nodes = only.filter((name) => !pipelines.has(name));
  const devices = only.length > 0 ? await Promise.all(nodes.map(describeDevice)) : all;
  if (only.length === 0 && !all.some(({ kind }) => kind === 'camera'))
    reporter('system')('cameras', {
      result: 'warn',
      detail: 'None was found.',
      remedy: 'Check its cable, and that its driver is in the kernel log (dmesg).',
    });
  let cameraInUse = false;
  const check = (device: DeviceInfo, report: SelftestReport): Promise<void> | void => {
    const { path, kind, driver, error } = device;
    if (error) return report('open', fail(error, '"framewire info" has more.'));
    if (kind === 'encoder' || kind === 'decoder') return checkCodec(device, all, report);
    if (kind === 'camera')
      return checkCamera(
        path,
        (name, outcome) => ((cameraInUse ||= name === 'capture' && outcome.result === 'skip'), report(name, outcome)),
        signal,
      );
    if (kind !== 'converter') return undefined;
    if (isIsi(driver) && cameraInUse) return report('convert', skip('It would disturb the camera, which is in use.'));
    return checkConverter({ device: path }, device.outputFormats, device.captureFormats, report);
  };
  for (const device of devices.toSorted((a, b) => Number(b.kind === 'camera') - Number(a.kind === 'camera'))) {
    signal.throwIfAborted();
    // A raw sensor is tried as the daemon would use it. The other nodes of its receiver give the same sensor.
    const sensor = only.length === 0 && device.kind === 'camera' ? await rawSensorOf(device.path) : undefined;
    if (sensor) pipelines.add(sensor.device);
    else await check(device, reporter(device.path));
  }
  for (const device of pipelines) await checkPipeline(device, reporter(redact(device)), signal);
  if (only.length === 0 && (await loadG2d().catch(() => undefined)))
    await checkConverter({ backend: 'g2d' }, ['YUYV'], ['XR24'], reporter('G2D'));
  if (only.length === 0 && (await hasGpu())) await (await import('./gpu.js')).checkGpu(reporter('GPU'));
  await checkSandbox(only, reporter('service'));
  return devices.map(({ path, kind, driver, card }) => ({ path, kind, driver, card }));
}
