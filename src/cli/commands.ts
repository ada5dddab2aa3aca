// The list of commands. `framewire --help` prints it without loading any of them.
import type { Command } from 'commander';

export interface CommandEntry {
  /** What follows the name in the list. */
  usage: string;
  summary: string;
  /** Resolves to the function that adds the command, with its flags, to the program. */
  load(): Promise<(program: Command) => void>;
}

export const COMMANDS: Readonly<Record<string, CommandEntry>> = {
  stream: {
    usage: '[options] [socket]',
    summary: 'share a camera, a file or a test pattern with other processes',
    load: async () => (await import('./stream.js')).addStream,
  },
  receive: {
    usage: '[options] [socket]',
    summary: "take a host's frames, and measure or save them",
    load: async () => (await import('./receive.js')).addReceive,
  },
  record: {
    usage: '[options] <output>',
    summary: 'encode a camera, a file or a shared stream to disk',
    load: async () => (await import('./record.js')).addRecord,
  },
  convert: {
    usage: '[options] <input> <output>',
    summary: 'wrap an H.264 or H.265 stream in a seekable MP4, without encoding it again',
    load: async () => (await import('./convert.js')).addConvert,
  },
  export: {
    usage: '[options] <output> [recordings]',
    summary: 'join the recordings of a span of time into one MP4, without encoding them again',
    load: async () => (await import('./export.js')).addExport,
  },
  snapshot: {
    usage: '[options] <output>',
    summary: 'save one picture from a camera, a file or a shared stream',
    load: async () => (await import('./snapshot.js')).addSnapshot,
  },
  view: {
    usage: '[options] [socket]',
    summary: "show a host's stream in a Wayland window",
    load: async () => (await import('./view.js')).addView,
  },
  pipewire: {
    usage: '[options] [socket]',
    summary: "make a host's stream a PipeWire camera, for browsers and desktop programs",
    load: async () => (await import('./pipewire.js')).addPipeWire,
  },
  run: {
    usage: '[options] <config>',
    summary: 'run the graph that a configuration describes, as a daemon',
    load: async () => (await import('./run.js')).addRun,
  },
  check: {
    usage: '[options] <config>',
    summary: 'check a configuration, and print the graph that it describes',
    load: async () => (await import('./check.js')).addCheck,
  },
  status: {
    usage: '[options] [socket]',
    summary: 'show a running host: its graph with rates, drops and memory, and what each consumer gets and holds',
    load: async () => (await import('./status.js')).addStatus,
  },
  ctl: {
    usage: '[options] <words...>',
    summary: 'change a running host: camera controls, bitrate, recording, event clips',
    load: async () => (await import('./ctl.js')).addCtl,
  },
  detect: {
    usage: '[options] [socket]',
    summary: "run a detector on a host's newest frames, and print one line of JSON for each",
    load: async () => (await import('./detect.js')).addDetect,
  },
  model: {
    usage: '[options] <file>',
    summary: "print a model's metadata, and the decoder that it implies",
    load: async () => (await import('./model.js')).addModel,
  },
  tags: {
    usage: '',
    summary: 'find or print AprilTags and ArUco markers',
    load: async () => (await import('./tags.js')).addTags,
  },
  rings: {
    usage: '',
    summary: 'find or print boards of ring markers, as ringgrid does',
    load: async () => (await import('./rings.js')).addRings,
  },
  calibrate: {
    usage: '[options] [inputs...]',
    summary: "find a camera's intrinsics, or a stereo pair's, from views of a printed board",
    load: async () => (await import('./calibrate.js')).addCalibrate,
  },
  keygen: {
    usage: '<name>',
    summary: 'make a pair of CURVE keys for ZeroMQ',
    load: async () => (await import('./keygen.js')).addKeygen,
  },
  devices: {
    usage: '[options]',
    summary: 'list cameras, codecs and heaps; -v adds their formats',
    load: async () => (await import('./devices.js')).addDevices,
  },
  info: {
    usage: '[options]',
    summary: "show each device's formats, sizes, rates and controls, and diagnose permissions",
    load: async () => (await import('./info.js')).addInfo,
  },
  selftest: {
    usage: '[options]',
    summary: "try this machine's cameras, converters and codecs; --json is for a bug report",
    load: async () => (await import('./selftest.js')).addSelftest,
  },
  build: {
    usage: '',
    summary: 'compile the native addon, where the package has none for this machine',
    load: async () => (await import('./build.js')).addBuild,
  },
};
