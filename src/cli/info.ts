import { existsSync } from 'node:fs';
import { arch, release } from 'node:os';
import type { Command } from 'commander';
import { asError, assertDefined, invalid, tolerate } from '../base/errors.js';
import { quote } from '../base/text.js';
import { type ControlInfo, listControls } from '../capture/controls.js';
import { accessRemedy, deviceError, openDevice, queueTypes } from '../v4l2/device.js';
import { describeDevice, describeDevices, type DeviceInfo, type DeviceKind } from '../v4l2/discovery.js';
import { describeRates, describeSize, type FormatOffer, listOffers } from '../capture/offers.js';
import { defaultSocket } from '../ipc/address.js';
import { canAccess, listHeaps, listIonHeaps, UDMABUF_DEVICE } from '../memory/heaps.js';
import { loadLibav } from '../media/libav.js';
import { native } from '../native/addon.js';
import type { VideoDevice } from '../native/v4l2.js';
import { schemeOf } from '../sources/registry.js';
import { openNode, routeTo, topologyOf } from '../v4l2/topology.js';
import { type Context, runCommand } from './context.js';
import { controlTable, table, toJson, wrap } from './render.js';
import { describeTopology, drawTopology } from './topology.js';

const KINDS = ['camera', 'encoder', 'decoder'] as const satisfies DeviceKind[];

type Flags = Partial<Record<(typeof KINDS)[number] | 'all' | 'v4l2', boolean>> & { device?: string };

interface DeviceDetail extends DeviceInfo {
  offers: FormatOffer[];
  controls: ControlInfo[];
  /** For a media-controller camera: what leads to it. */
  topology?: Awaited<ReturnType<typeof describeTopology>>;
}

interface MemoryDetail {
  name: string;
  kind: string;
  path?: string;
  accessible: boolean;
}

/** The sub-devices on the route to a node, if it has just one. */
async function subdevicesOf(path: string): Promise<VideoDevice[]> {
  const route = await topologyOf(path)
    .then((found) => (found ? routeTo(found.topology, found.node) : []))
    .catch(() => []);
  const entities = route.flatMap(({ from }) => [from.entity, ...from.entity.helpers]);
  return (await Promise.all(entities.map(({ path: node = '' }) => openNode(node).catch(() => [])))).flat();
}

async function detail(info: DeviceInfo): Promise<DeviceDetail> {
  // This device was listed without being opened, as opening could stall it. Naming it with -d opens it.
  if (info.driver === '') return { ...info, offers: [], controls: [], topology: await describeTopology(info.path) };
  const device = await openDevice(info.path);
  const routed = info.kind === 'camera' && (device.capabilities.flags & native().V4L2.CAP_IO_MC) !== 0;
  const subdevices = routed ? await subdevicesOf(info.path) : [];
  try {
    const type = queueTypes(device.capabilities).capture;
    const offers = info.kind === 'camera' ? await listOffers(device.handle, assertDefined(type)) : [];
    const topology = routed ? await describeTopology(info.path) : undefined;
    return { ...info, offers, controls: await listControls({ ...device, subdevices }), topology };
  } catch (error) {
    throw await deviceError(info.path, error);
  } finally {
    await Promise.all([device.handle, ...subdevices].map((handle) => handle.close()));
  }
}

function memoryKinds(): MemoryDetail[] {
  const accessible = canAccess(UDMABUF_DEVICE);
  return [
    ...listHeaps().map((heap) => ({ ...heap, name: `heap:${heap.name}` })),
    ...listIonHeaps().map(({ name, kind, path, accessible }) => ({ name: `ion:${name}`, kind, path, accessible })),
    ...(existsSync(UDMABUF_DEVICE) ? [{ name: 'udmabuf', kind: 'system', path: UDMABUF_DEVICE, accessible }] : []),
    { name: 'memfd', kind: 'system', accessible: true },
  ];
}

/** Formats with the same sizes and rates share an entry. */
function renderOffers(offers: readonly FormatOffer[]): string[] {
  const groups = new Map<string, string[]>();
  for (const { format, sizes, supported } of offers) {
    const rows = sizes.map((size) => [describeSize(size), size.rates.length > 0 ? `${describeRates(size)} fps` : '']);
    const key = supported ? table(rows, '      ') : '      not supported by Framewire';
    groups.set(key, [...(groups.get(key) ?? []), format]);
  }
  return [...groups].flatMap(([sizes, formats]) => [wrap(formats, '    '), ...(sizes ? [sizes] : [])]);
}

function renderDevice(device: DeviceDetail): string {
  const { path, kind, card, driver, bus, multiplanar, links, offers, controls, topology } = device;
  const section = (title: string, lines: string[]): string[] => (lines.some(Boolean) ? [`  ${title}`, ...lines] : []);
  return [
    `${path}: ${kind}, ${card} (${driver}, ${bus}, ${multiplanar ? 'multi' : 'single'}-planar)`,
    ...section('Also at', [wrap(links, '    ')]),
    ...section(`Fed from, in ${topology?.media}`, drawTopology(topology?.from ?? [])),
    ...section('Takes', [wrap(device.outputFormats, '    ')]),
    ...section('Gives', offers.length > 0 ? renderOffers(offers) : [wrap(device.captureFormats, '    ')]),
    ...section('Controls', [controlTable(controls, '    ')]),
  ].join('\n');
}

async function problemsWith(devices: readonly DeviceInfo[], memory: readonly MemoryDetail[]): Promise<string[]> {
  const problems = devices.flatMap((device) => device.error?.message ?? []);
  if (devices.length === 0) {
    problems.push('There is no /dev/video node. Plug in a camera, or pass it to the container. "-d test" needs none.');
  }
  for (const { path, accessible } of memory) {
    if (path && !accessible) problems.push(`This user may not open ${path}. ${await accessRemedy(path)}`);
  }
  for (const load of [native, loadLibav]) {
    await Promise.resolve()
      .then((): unknown => load())
      .catch((error: unknown) => problems.push(asError(error).message));
  }
  return problems;
}

function requireNode(device: string | undefined): void {
  const scheme = schemeOf(device);
  if (!scheme) return;
  const list = scheme.camera ? ', and "cam --list" lists libcamera\'s cameras' : '';
  const remedy = scheme.spawned ? '"framewire selftest -d" tries it' : '"framewire stream -d" tells its format';
  throw invalid(`info shows only V4L2 nodes, and ${quote(device)} is ${scheme.what}. ${remedy}${list}.`);
}

async function info(flags: Flags, version: string | undefined, { json, terminal }: Context): Promise<void> {
  requireNode(flags.device);
  const all =
    flags.device === undefined
      ? ((await describeDevices().catch(tolerate('ADDON_MISSING'))) ?? [])
      : [await describeDevice(flags.device)];
  if (flags.device !== undefined && all[0]?.error) throw all[0].error;
  const named = KINDS.filter((kind) => flags[kind]);
  const kinds: readonly DeviceKind[] = named.length > 0 ? named : KINDS;
  const shown = all.filter(
    ({ kind, error }) => !error && (flags.all ?? flags.v4l2 ?? flags.device ?? kinds.includes(kind)),
  );

  const devices = await Promise.all(shown.map(detail));
  const system = { version, node: process.version, kernel: release(), arch: arch(), defaultSocket: defaultSocket() };
  const memory = memoryKinds();
  const problems = await problemsWith(all, memory);
  if (json) return terminal.print(toJson({ system, memory, devices, problems }));

  const memoryRows = memory.map(({ name, kind, accessible }) => [name, kind, accessible ? 'usable' : 'no access']);
  const sections = [
    `Framewire ${version}, Node ${system.node}, Linux ${system.kernel} ${system.arch}\nDefault socket: ${system.defaultSocket}`,
    `Memory\n${table(memoryRows, '  ')}`,
    ...devices.map(renderDevice),
    problems.length > 0 ? `Problems\n${problems.map((problem) => `  ${problem}`).join('\n')}` : 'No problems found.',
  ];
  terminal.print(sections.join('\n\n'));
}

export function addInfo(program: Command): void {
  const command = program
    .command('info')
    .description("show each device's formats, sizes, rates and controls, and diagnose permissions")
    .option('-d, --device <node>', 'show this V4L2 node only');
  for (const kind of KINDS) command.option(`--${kind}`, `show ${kind}s`);
  command
    .option('--v4l2', 'show every V4L2 node, of whatever kind')
    .option('--all', 'show everything')
    .action((flags: Flags) => runCommand(command, (context) => info(flags, program.version(), context)));
}
