// The process that gl.js starts. It takes the machine to have a GPU, and runs each transform that it is sent.
import fs from 'node:fs/promises';
import { syncBuiltinESMExports } from 'node:module';
import { connect } from 'framewire';
import { Transformer } from 'framewire/image';
import { frameOf } from '../support/layouts.js';

const { readdir } = fs;
fs.readdir = (folder, ...more) => (folder === '/dev/dri' ? Promise.resolve(['renderD128']) : readdir(folder, ...more));
syncBuiltinESMExports();

const packed = (frame) =>
  frame.read(({ planes }) =>
    Buffer.concat(
      frame.planes.flatMap(({ rows, rowBytes, stride }, plane) =>
        Array.from({ length: rows }, (_, row) => planes[plane].subarray(row * stride, row * stride + rowBytes)),
      ),
    ),
  );

/** The input is a picture's `bytes`, or the frames of a `socket`. `compare` adds what the CPU makes of each. */
async function run({ bytes, picture, socket, options, frames = 1, compare }) {
  const client = socket && (await connect(socket));
  const transformer = new Transformer(options);
  const cpu = new Transformer({ ...options, backend: 'software' });
  const results = [];
  const warnings = [];
  transformer.on('warning', (text) => warnings.push(text));
  const convert = async (by, frame) => {
    const result = await by.convert(frame);
    const made = { bytes: packed(result), description: result.description, fd: result.planes[0].fd };
    result.release();
    return { ...made, status: by.status() };
  };
  while (results.length < frames) {
    const frame = await (client ? client.next() : frameOf(bytes, picture));
    const result = await convert(transformer, frame).catch(({ code, message }) => ({ code, message }));
    results.push({ ...result, warnings, expected: compare && (await convert(cpu, frame)).bytes });
    frame.release();
  }
  await Promise.all([transformer.close(), cpu.close(), client?.close()]);
  return results;
}

process.on('message', async (request) => process.send(await run(request)));
