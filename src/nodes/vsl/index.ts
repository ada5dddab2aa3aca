import { parseInteger } from '../../base/values.js';
import { checkVslOptions, MAX_CLIENTS, MAX_LIFESPAN_MS } from '../../ipc/vsl/options.js';
import { access, accessOf, input, memory } from '../toolkit/common-keys.js';
import { defineType, group } from '../toolkit/descriptor.js';
import * as field from '../toolkit/fields.js';
import { key, required } from '../toolkit/keys.js';

const keys = {
  input,
  path: required(
    field.path((given, places) => places.socketFile(given)),
    "The socket for VideoStream's clients.",
  ),
  lifespan: key(field.duration(MAX_LIFESPAN_MS), 'How long a client has to lock a frame, such as "100ms".'),
  zeroCopy: key(field.boolean, "Lends the source's own buffers, which clients can write to."),
  maxClients: key(field.integer(1, MAX_CLIENTS), 'Refuses clients beyond this many.'),
  memory: memory.memory,
  budget: memory.budget,
  ...access,
};

export default defineType({
  about: "Serves VideoStream's clients its input as it is, raw or encoded.",
  traits: ['shares'],
  keys,
  flags: group<keyof typeof keys>('VideoStream:', [
    { key: 'path', flag: '--vsl <path>', help: "serve VideoStream's clients on this socket as well" },
    {
      key: 'lifespan',
      flag: '--vsl-lifespan <ms>',
      help: 'how long they have to lock a frame (default: 100)',
      parse: (text) => `${parseInteger(text, 1, MAX_LIFESPAN_MS)}ms`,
    },
    { key: 'zeroCopy', flag: '--vsl-zero-copy', help: "lend them the source's own buffers, which they can write to" },
  ]),

  create(settings) {
    const options = { ...settings, ...accessOf(settings) };
    checkVslOptions(options);
    return {
      early: true,
      takes: 'any',
      claims: { path: settings.path },
      allocation: () => Promise.resolve({ writable: settings.zeroCopy }),
      async open({ output, log, demand, requestKeyframe }) {
        const { VslHost } = await import('../../ipc/vsl/host.js');
        const host = new VslHost(options, {
          demand,
          keyframe: requestKeyframe,
          info: (message) => log.info(message),
          warn: (message) => log.warn(message),
        });
        demand(false);
        log.info(`Serving VideoStream clients on ${options.path}`);
        // The protocol has no message for a loss or a new format. Each frame states its own.
        return {
          sink: { frame: (frame) => host.publish(frame), end: () => void host.idle().then(() => output.end()) },
          trouble: () => host.trouble(),
          status: () => host.status(),
          close: () => host.close(),
        };
      },
    };
  },
});
