// Each probe finds out a part of today's interface, as plain data. Its record is interface/NAME.yaml.
import { NO_SOFTWARE_CODECS } from '../../support/ffmpeg.js';
import { entryPoints, library, python } from './clients.js';
import { commands, exitCodes } from './commands.js';
import { configuration } from './configuration.js';
import { run, stream, streamEncoded } from './hosts.js';
import { outputs } from './outputs.js';

export const PROBES = {
  'entry-points': { probe: entryPoints },
  'c-library': { probe: library },
  python: { probe: python },
  commands: { probe: commands },
  'exit-codes': { probe: exitCodes },
  configuration: { probe: configuration },
  json: { probe: outputs, lacks: NO_SOFTWARE_CODECS },
  'host-stream': { probe: stream, lacks: NO_SOFTWARE_CODECS },
  'host-stream-encoded': { probe: streamEncoded, lacks: NO_SOFTWARE_CODECS },
  'host-run': { probe: run, lacks: NO_SOFTWARE_CODECS },
};
