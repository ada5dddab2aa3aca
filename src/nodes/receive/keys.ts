import { MAX_QUEUE } from '../../ipc/protocol.js';
import { input } from '../toolkit/common-keys.js';
import * as field from '../toolkit/fields.js';
import { key, type Settings } from '../toolkit/keys.js';

export const keys = {
  input,
  frames: key(field.integer(0), 'Ends after this many frames. 0 is never.'),
  output: key(
    field.path((given, places) => (given === '-' ? given : places.file(given))),
    'A file for the frames, without their padding. "-" is standard output.',
  ),
  y4m: key(field.boolean, 'Writes Y4M whatever the name. The default is Y4M for a .y4m name.'),
  overwrite: key(field.boolean, 'Replaces that file if it exists.'),
  mode: key(field.word(['latest', 'queue']), 'What a slow output gets. The default is queue.'),
  queue: key(field.integer(1, MAX_QUEUE), 'The most frames that wait for it. By default none waits over 200 ms.'),
  since: key(field.word(['capture', 'host']), "Counts latency from capture, or from another host's publishing."),
};

export type ReceiveSettings = Settings<typeof keys>;
