// Prints each frame of a stream: its number, size and format, and its planes in hexadecimal without padding.
// Usage: node reader.js PACKAGE SOCKET
import { createRequire } from 'node:module';

const [root, socket] = process.argv.slice(2);
const { connect } = await import(createRequire(`${root}/package.json`).resolve('framewire'));

for await (const frame of await connect(socket, { mode: 'queue', hold: 8, timeout: Infinity, reconnect: false })) {
  const rows = frame.read(({ planes }) =>
    frame.planes.flatMap(({ rows, rowBytes, stride }, plane) =>
      Array.from({ length: rows }, (_, row) =>
        Buffer.from(planes[plane].subarray(row * stride, row * stride + rowBytes)),
      ),
    ),
  );
  console.log(
    String(frame.sequence),
    `${frame.width}x${frame.height}`,
    frame.format,
    Buffer.concat(rows).toString('hex'),
  );
  frame.release();
}
