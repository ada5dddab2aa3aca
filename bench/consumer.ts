// A consumer on Framewire's TypeScript client: on the event loop, or with the role "blocking" by `nextSync`.
import { connect, type Frame } from 'framewire';
import { ConsumerScript } from './script.js';

const script = new ConsumerScript();

function handle(frame: Frame): void {
  if (script.reading) {
    const pixels = frame.read();
    for (const plane of pixels.planes) script.touchEveryPage(plane);
    pixels.end();
  }
  script.markDone(frame.sequence);
  frame.release();
  script.markPublished(frame.sequence, frame.published);
}

async function consume(address: string): Promise<void> {
  script.forget();
  using client = await connect(address, { timeout: 120_000, reconnect: false });
  if (process.argv[2] === 'blocking') for (let frame; (frame = client.nextSync());) handle(frame);
  else for await (const frame of client) handle(frame);
}

// Of several addresses, all but the last are for warming up.
for (const address of script.address.split(',')) await consume(address);
script.report();
