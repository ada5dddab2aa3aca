// A consumer in TypeScript, where `using` ends guards and releases frames. Usage: latency [SOCKET]
import { connect } from 'framewire';

await using client = await connect(process.argv[2], { name: 'latency', mode: 'latest', hold: 2 });
client.on('lost', (reason) => console.error(`No camera: ${reason}`));

for await (using frame of client) {
  using pixels = frame.read();
  const age = Number(process.hrtime.bigint() - frame.timestamp) / 1e6;
  console.log(`frame ${frame.sequence}: ${pixels.planes[0]?.length} bytes, ${age.toFixed(2)} ms after capture`);
}
