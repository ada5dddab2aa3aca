// Raw 720p to a reliable Fast DDS subscriber, beside a bare C writer on the same library with the same settings.
// Every participant is in a network namespace of the benchmark's own.
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { cpuMicroseconds, FRAMEWIRE, missed, type Plan, printTable, ROOT, start, sum } from '../processes.js';

const IDL = `module sensor_msgs { module msg { module dds_ { @final struct Image_ {
  long sec; unsigned long nanosec; string frame_id; unsigned long height; unsigned long width; string encoding;
  octet is_bigendian; unsigned long step; sequence<octet> data;
}; }; }; };
`;
const TOPIC = ['rt/camera/image_raw', 'sensor_msgs::msg::dds_::Image_'];

/** The messages that a writer keeps for repair. */
const KEPT = 5;

interface Settings {
  networkOf(keys: object, environment: object): object;
  cycloneConfiguration(network: object, addresses: string[]): string;
}

const withChildren = (pid: number): number[] => [
  pid,
  ...(readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').match(/\d+/g) ?? []).map(Number),
];

/** Resolves to the writer's CPU milliseconds a frame, and the frames that the subscriber missed. */
async function measure(reader: string, writer: string[], frames: number): Promise<{ ms: number; lacking: number }> {
  const holder = start('unshare', '-rn', 'sh', '-c', 'ip link set lo up && echo 0 && exec cat');
  await holder.next();
  const inside = ['-t', holder.pid, '-U', '-n', '--preserve-credentials'];
  const publisher = start('nsenter', ...inside, ...writer);
  const subscriber = start('nsenter', ...inside, reader, 0, 'reliable', '-', ...TOPIC);
  const next = async (): Promise<number> => (await subscriber.next<{ number?: number }>()).number ?? next();
  const cpu = (): number => sum(withChildren(publisher.pid).map(cpuMicroseconds)) / 1000;
  let first = 0;
  for (let warm = 0; warm < Math.min(frames, 90); warm++) first = await next();
  const before = cpu();
  // Fast DDS may hand over a message before an earlier one that is still being repaired.
  const numbers = new Set<number>();
  while (numbers.size < frames + KEPT) numbers.add(await next());
  const sent = Math.max(...numbers) - first;
  const ms = (cpu() - before) / sent;
  const lacking = Array.from({ length: sent - KEPT }, (_, at) => first + 1 + at).filter(
    (each) => !numbers.has(each),
  ).length;
  for (const child of [subscriber, publisher, holder]) child.stop();
  await publisher.ended;
  return { ms, lacking };
}

export default async function ros2({ directory, frames }: Plan): Promise<void> {
  if (!existsSync('/usr/include/fastdds') || spawnSync('idlc', ['-v']).error)
    return console.log('\nROS 2 was not measured: install cyclonedds-dev, cyclonedds-tools and libfastrtps-dev.');
  if (spawnSync('unshare', ['-rn', 'true']).status !== 0)
    return console.log('\nROS 2 was not measured: it needs user and network namespaces.');
  const reader = `${directory}/dds-reader`;
  const bare = `${directory}/dds`;
  writeFileSync(`${directory}/Image.idl`, IDL);
  execFileSync('idlc', ['-t', 'Image.idl'], { cwd: directory });
  execFileSync('cc', ['-O2', '-I.', '-o', bare, `${ROOT}bench/peers/dds.c`, 'Image.c', '-lddsc'], { cwd: directory });
  execFileSync('c++', ['-o', reader, `${ROOT}test/robots/dds-reader.cc`, '-lfastrtps', '-lfastcdr', '-pthread']);

  const settings = (await import(`${ROOT}dist/nodes/ros2/network.js`)) as Settings;
  const configuration = settings.cycloneConfiguration(settings.networkOf({}, {}), ['127.0.0.1']);
  const flags = '-q -d test:still -r 720p --ros2 --ros2-domain 0 --format'.split(' ');
  const stream = (format: string): string[] => [
    process.execPath,
    FRAMEWIRE,
    'stream',
    `${directory}/ros2.sock`,
    ...flags,
    format,
  ];
  const floor = await measure(reader, ['env', `CYCLONEDDS_URI=${configuration}`, bare], frames);
  const rows = [['C on Cyclone DDS', floor.ms.toFixed(2), '1.00', String(floor.lacking)]];
  for (const format of ['YUYV', 'NV12']) {
    const { ms, lacking } = await measure(reader, stream(format), frames);
    const ratio = missed((ms / floor.ms).toFixed(2), ms <= 1.2 * floor.ms);
    rows.push([`stream --ros2, from ${format}`, ms.toFixed(2), ratio, missed(String(lacking), lacking === 0)]);
  }
  console.log(`\n${frames} frames of 720p YUYV at 30 fps, to a reliable subscriber with default socket buffers.\n`);
  printTable(['Writer', 'CPU ms a frame', 'Ratio', 'Frames missed'], rows);
}
