import { type Command, Option } from 'commander';
import { codeOf, invalid } from '../base/errors.js';
import { plural } from '../base/text.js';
import type { Decoding } from '../codec/decoding.js';
import { packetOf } from '../codec/packet.js';
import { type Client, connect } from '../ipc/client.js';
import { MAX_HOLD, MAX_QUEUE, type Mode } from '../ipc/protocol.js';
import { summarize } from '../media/description.js';
import type { Frame } from '../media/frame.js';
import { now } from '../media/time.js';
import { BufferFrame } from '../memory/buffer-frame.js';
import { Stream } from '../memory/stream.js';
import { measure } from '../nodes/meter/figures.js';
import { isForeignStream } from '../sources/registry.js';
import { type Context, runCommand } from './context.js';
import * as flags from './flags.js';
import { FrameFile } from './frame-file.js';
import type { RemoteReader } from './remote-reader.js';
import { Report } from './report.js';

interface Flags extends flags.MetricsFlags {
  frames: number;
  timeout?: number;
  output?: string;
  overwrite?: boolean;
  y4m?: boolean;
  decode?: boolean;
  mode?: Mode;
  hold?: number;
  queue?: number;
  name: string;
}

const EXAMPLES = `
Examples:
  framewire receive -f 0                   watch frames arrive, until Ctrl-C
  framewire receive --json                 measure 100 frames
  framewire receive -f 300 -o clip.y4m     save 300 frames
  framewire receive zmq+tcp://cam:5555     from another machine's "stream --zmq"
  framewire receive vsl:/tmp/camera.vsl    from a VideoStream host`;

class Receiver {
  /** It only counts and times the frames. */
  readonly #stream = new Stream();
  #frames = 0;
  readonly report = new Report(
    () => measure(this.#stream),
    () => this.client.skipped + this.#revoked + (this.#decoder?.status().dropped ?? 0),
  );
  /** Decoded frames that have yet to be counted and written. */
  readonly #decoded: Frame[] = [];
  #decoder: Decoding | undefined;
  #revoked = 0;
  #hostStopped = false;

  constructor(
    readonly client: Client | RemoteReader,
    readonly output: FrameFile | undefined,
    readonly given: Flags,
    readonly context: Context,
  ) {
    // A remote source logs these itself.
    if (!('on' in client)) return;
    const { log } = context.terminal;
    client.on('format', (description) => log.info(`The stream is now ${summarize(description)}.`));
    client.on('lost', (reason) => log.warn(`The host has lost its source: ${reason}`));
    client.on('back', () => log.info('The source is back.'));
    client.on('disconnect', (how, message) => {
      this.#hostStopped = how === 'stopped';
      log.warn(`${message} Waiting for it to come back.`);
    });
    client.on('reconnect', () => {
      this.#hostStopped = false;
      log.info('The host is back.');
    });
  }

  async run(timeout: number): Promise<void> {
    const { frames: limit } = this.given;
    let ended = false;
    while (limit === 0 || this.#frames < limit) {
      let frame = this.#decoded.shift() ?? null;
      if (!frame && ended)
        return this.context.terminal.log.info(`The stream ended after ${plural(this.#frames, 'frame')}.`);
      frame ??= await this.client.next({ timeout }).catch((error: unknown) => {
        // Watching without a limit ends well when the host does.
        if (codeOf(error) === 'TIMEOUT' && this.#hostStopped && limit === 0) return null;
        throw error;
      });
      if (!frame) {
        ended = true;
        await this.#decoder?.flush();
      } else if (this.given.decode && frame.description.compressed) {
        await this.#decode(frame);
      } else {
        const bytes = this.#consume(frame);
        if (bytes && !(await this.output?.write(bytes, this.context.signal))) return;
      }
    }
  }

  async close(): Promise<void> {
    this.#stream.close();
    await this.#decoder?.close();
    for (const frame of this.#decoded.splice(0)) frame.release();
  }

  async #decode(frame: Frame): Promise<void> {
    const { description } = frame;
    const packet = packetOf(frame);
    frame.release();
    const { log } = this.context.terminal;
    this.#decoder ??= await (
      await import('../codec/decoding.js')
    ).Decoding.open(
      description,
      { memory: 'memfd' },
      {
        frame: (decoded) => this.#decoded.push(BufferFrame.retain(decoded)),
        info: (message) => log.info(message),
        warn: (message) => log.warn(message),
      },
    );
    if (packet) await this.#decoder.decode(packet, description);
  }

  #consume(frame: Frame): Buffer | undefined {
    const since = this.#decoder || !('on' in this.client) ? frame.timestamp : frame.published;
    const arrived = now();
    try {
      const bytes = this.output?.pack(frame);
      // The time that packing took is no part of the latency.
      this.#stream.count(frame, bytes ? since + now() - arrived : since);
      this.#frames++;
      return bytes;
    } catch (error) {
      if (codeOf(error) !== 'FRAME_REVOKED') throw error;
      this.#revoked++;
      return undefined;
    } finally {
      frame.release();
    }
  }
}

async function receive(path: string | undefined, given: Flags, context: Context): Promise<void> {
  const { name, hold, queue, timeout = 5000 } = given;
  const { terminal, signal } = context;
  if (given.y4m && given.output === undefined) throw invalid('--y4m needs an output. Add -o FILE, or -o - for a pipe.');
  const output =
    given.output === undefined ? undefined : await FrameFile.open(given.output, given.overwrite ?? false, given.y4m);
  try {
    const mode = given.mode ?? (output || queue ? 'queue' : undefined);
    const options = { mode, queue, timeout, signal };
    using client = isForeignStream(path)
      ? await (await import('./remote-reader.js')).RemoteReader.open(path, options, terminal.log)
      : await connect(path, { ...options, name, hold, modifiers: output ? [0n] : 'any' });
    if (client.description) terminal.log.info(`Receiving ${summarize(client.description)}.`);
    const receiver = new Receiver(client, output, given, context);
    const hideProgress = terminal.showProgress(() => receiver.report.progress());
    const finishReport = receiver.report.start(context, given, given.output === '-' ? process.stderr : process.stdout);
    try {
      await receiver.run(timeout);
    } finally {
      hideProgress();
      finishReport();
      await receiver.close();
    }
  } finally {
    await output?.close();
  }
}

export function addReceive(program: Command): void {
  const mode = new Option('--mode <mode>', 'what a slow reader gets (default: latest; queue with -o)');
  const command = program
    .command('receive')
    .description("take a host's frames, and measure or save them")
    .argument('[socket]', `${flags.SOCKET_HELP}; or zmq+tcp://HOST:PORT, zmq+ipc://PATH, vsl:PATH`)
    .option('-f, --frames <count>', 'stop after this many frames; 0 is never', flags.integer(0), 100)
    .option('-t, --timeout <seconds>', 'give up on the host or a frame; 0 is never (default: 5)', flags.timeLimit)
    .option('-o, --output <file>', 'write frames without padding; Y4M for a .y4m name; - is standard output')
    .option('--y4m', 'write Y4M whatever the name, so that a player on a pipe needs no options')
    .option('--decode', 'decode an encoded stream, to NV12')
    .option('--overwrite', 'replace the output file if it exists')
    .addOption(mode.choices(['latest', 'queue']))
    .option('--hold <count>', 'the most frames to hold at once (default: 2)', flags.integer(1, MAX_HOLD))
    .option('--queue <count>', 'the most frames to wait in the host (default: 8)', flags.integer(1, MAX_QUEUE))
    .option('--name <name>', "this consumer's name in the host's status", 'receive');
  flags
    .addMetricsFlags(command)
    .addHelpText('after', EXAMPLES)
    .action((path: string | undefined, given: Flags) =>
      runCommand(command, (context) => receive(path, given, context)),
    );
}
