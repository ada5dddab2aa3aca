// Prints the brightness of each frame's first row. Usage: node consumer.js [SOCKET]
import { connect } from 'framewire';

const client = await connect(process.argv[2], { name: 'brightness' });
for await (const frame of client) {
  const level = frame.read(({ planes: [luma = new Uint8Array()] }) => {
    const row = luma.subarray(0, frame.width); // shared memory, not a copy
    return row.reduce((sum, value) => sum + value, 0) / row.length;
  });
  console.log(`frame ${frame.sequence}: ${frame.width}x${frame.height} ${frame.format}, level ${level.toFixed(0)}`);
  frame.release();
}
