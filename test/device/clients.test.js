// Every client on dma-bufs.
import { describe, expect, onTestFinished, test } from 'vitest';
import { conformance } from '../clients/conformance.js';
import { cProgram, Driver, PYTHON_DRIVER, TYPESCRIPT_DRIVER } from '../clients/driver.js';
import { stageConformance, stagesOf } from '../clients/stages.js';
import { publisher } from '../support/frames.js';
import { spyLog, vivid } from '../support/guest.js';
import { scratch, SPY, startHost } from '../support/processes.js';

const C_DRIVER = [cProgram('plain', 'driver')];

describe.each([
  ['C', C_DRIVER],
  ['Python', PYTHON_DRIVER],
  ['TypeScript', TYPESCRIPT_DRIVER],
])('the %s client', (_, command) => conformance(command));

describe.each(stagesOf('plain'))('a stage in %s', (language, command) =>
  stageConformance(command, { memory: language === 'C' ? 'heap' : 'udmabuf', kind: 'dmabuf' }),
);

test("C and Python bracket a read of a driver's buffers with syncs, and keep them when the host is killed", async () => {
  const [START_READ, END_READ] = [1, 5];
  const camera = await startHost(['-d', vivid(1), '-r', '320x180', '--format', 'NM12', '--memory', 'expbuf']);
  const holders = [];
  for (const command of [C_DRIVER, PYTHON_DRIVER]) {
    const log = `${scratch()}/log`;
    const client = new Driver(command, { LD_PRELOAD: SPY, SPY_LOG: log, SPY_INTERRUPT: '1' });
    onTestFinished(() => client.kill());
    await client.open(camera.socket);
    const frame = await client.next();
    holders.push({ client, frame, sums: await client.read(frame) });
    const syncs = (flags) => frame.planes.map(({ inode }) => [flags, inode]);
    expect([frame.memory, frame.planes.length]).toEqual(['dmabuf', 2]);
    expect(spyLog(log, 'sync')).toEqual([...syncs(START_READ), ...syncs(END_READ)]);
  }

  await camera.stop('SIGKILL');
  const { host, publish } = await publisher({}, { socket: camera.socket });
  host.on('join', () => void publish());
  for (const { client, frame, sums } of holders) {
    for (let next; next?.format !== 'GREY'; await client.release(next)) next = await client.next();
    expect(await client.read(frame)).toEqual(sums);
    await client.finish();
  }
});
