import { readFileSync } from 'node:fs';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { script, socketPath, start, startHost } from '../support/processes.js';

const example = (name, ...args) => start(process.execPath, [`examples/${name}`, ...args]);

test('the consumer reads what the publisher wrote', async () => {
  const socket = socketPath();
  const [publisher, consumer] = [example('publisher.js', socket), example('consumer.js', socket)];
  expect([(await publisher.done).code, (await consumer.done).code]).toEqual([0, 0]);
  const lines = [...consumer.stdout.matchAll(/^frame (\d+): 640x480 GREY, level (\d+)$/gm)];
  for (const [, sequence, level] of lines) expect(Number(level)).toBe(10 * sequence);
  expect(lines.at(-1)[1]).toBe('25');
});

test('the TypeScript consumer releases its frames through `using`', async () => {
  const { socket } = await startHost(['-d', 'test', '-r', '64x32']);
  const { outputText } = ts.transpileModule(readFileSync('examples/latency.ts', 'utf8'), {
    compilerOptions: { target: 'ES2022', module: 'ES2022' },
  });
  const consumer = script(outputText, ['latency', socket]);
  expect(await consumer.says(/^frame \d+: 2048 bytes, \d/, 5)).toBeDefined();
});

test("the README's consumer runs as it stands", async () => {
  const [, source] = /```js\n([^`]+)```/.exec(readFileSync('README.md', 'utf8'));
  const env = { XDG_RUNTIME_DIR: socketPath().replace('/s.sock', '') };
  const host = start(process.execPath, ['dist/cli/main.js', 'stream', '-d', 'test', '-f', 9, '--wait-for', 1], { env });
  const consumer = await script(source, [], { env }).done;
  expect([consumer.code, (await host.done).code]).toEqual([0, 0]);
  expect(consumer.stdout).toMatch(/^8 1920 1080 NV12 \d+$/m);
});

test('the demo shows frames arriving, and stops on Ctrl-C', async () => {
  const demo = example('demo.js');
  await demo.says(/^consumer: [1-9]\d* frames/);
  expect((await demo.stop('SIGINT')).code).toBe(0);
  expect(demo.stdout).toMatch(/Sharing the test pattern instead|host: Source \/dev\/video/);
});
