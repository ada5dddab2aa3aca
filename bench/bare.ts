// The floor's host and consumer again, in Node, on the addon's cheapest calls. They keep no lease and check nothing,
// so what they cost above the floor is what Node itself costs.
import type * as Addon from '../dist/native/addon.js';
import type * as Prepared from '../dist/native/prepared.js';
import { ROOT } from './processes.js';
import { ConsumerScript, hostArguments, native, READABLE, sayReady, takeTurns } from './script.js';

const { prepareSend, Receiver } = (await import(`${ROOT}dist/native/prepared.js`)) as typeof Prepared;

const BUFFERS = 4;
const message = new Uint8Array(64);
const sequence = new Uint32Array(message.buffer);
const own = new (native().Socket)();

function readable(socket: Addon.Socket): Promise<unknown> {
  return new Promise((resolve) => {
    socket.onEvents(resolve);
    socket.watch(READABLE);
  });
}

async function host(): Promise<void> {
  const { address, consumers, width, height } = hostArguments();
  const memory = await native().allocateMemfd('bench', BUFFERS * width * height * 1.5);
  const sockets: Addon.Socket[] = [];
  own.bind(address);
  own.listen();
  sayReady();
  for (let count = 0; count < consumers; count++) {
    await readable(own);
    const socket = new (native().Socket)(own.accept());
    socket.send(message.subarray(0, 1), [memory]);
    sockets.push(socket);
  }
  const fds = sockets.map(({ fd }) => fd);
  const [send, releases] = [prepareSend(message, fds), new Receiver(new Uint8Array(64))];
  let next = 0;
  await takeTurns((stamps) => {
    const time = process.hrtime.bigint();
    sequence[0] = next++;
    send();
    stamps.push(time);
    for (const fd of fds) if (releases.receive(fd, undefined, 0) > 0 && next % 2) releases.receive(fd, undefined, 0);
  });
  for (const open of [own, ...sockets]) open.close();
}

async function consume(): Promise<void> {
  const script = new ConsumerScript();
  const [receiver, fds] = [new Receiver(message), [] as number[]];
  own.connect(script.address);
  await readable(own);
  own.receive(message, fds);
  const region = new (native().Region)(fds[0] ?? -1);
  region.map(false);
  const [memory, size] = [region.begin(false), region.size / BUFFERS];
  const frames = Array.from({ length: BUFFERS }, (_, index) => new Uint8Array(memory, index * size, size));
  const release = prepareSend(message, [own.fd]);
  await new Promise<void>((resolve) => {
    own.onEvents(() => {
      if (receiver.receive(own.fd, undefined, 0) <= 0) return resolve();
      const number = sequence[0] ?? 0;
      if (script.reading) script.touchEveryPage(frames[number % BUFFERS] ?? message);
      script.markDone(number);
      release();
    });
    own.watch(READABLE);
  });
  for (const open of [own, region]) open.close();
  script.report();
}

await (process.argv[2] === 'host' ? host() : consume());
