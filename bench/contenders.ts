// Who takes part in the sharing benchmark, and how each is built.
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { type Plan, ROOT, scriptPath } from './processes.js';

const PYTHON = '/usr/bin/python3';

export type Key =
  | 'floor'
  | 'c'
  | 'typescript'
  | 'attended'
  | 'library'
  | 'blocking'
  | 'python'
  | 'bareHost'
  | 'bare'
  | 'shm'
  | 'zeromq'
  | 'videostream';

export interface Contender {
  key: Key;
  name: string;
  /** Commands, up to the address. */
  host: readonly string[];
  consumer: readonly string[];
}

/** Compiles a program of bench/peers, and returns its path. */
function compile({ directory }: Plan, name: string, ...flags: string[]): string {
  const [program, source] = [`${directory}/${name}`, `${ROOT}bench/peers/${name}.c`];
  const strict = ['-O2', '-D_GNU_SOURCE', '-Wall', '-Wextra', '-Werror'];
  if (!existsSync(program)) execFileSync('cc', [...strict, '-o', program, source, ...flags], { stdio: 'inherit' });
  return program;
}

/** The flags for a library, if it is installed. */
function flagsOf(library: string): string[] | undefined {
  const { status, stdout } = spawnSync('pkg-config', ['--cflags', '--libs', library], { encoding: 'utf8' });
  return status === 0 ? stdout.trim().split(/\s+/) : undefined;
}

export function buildCConsumer(plan: Plan): string {
  const [client, build] = [`${ROOT}clients/c`, `${plan.directory}/client`];
  execFileSync('make', ['-s', '-C', client, `BUILD=${build}`], { stdio: 'inherit' });
  return compile(plan, 'framewire', `-I${client}/include`, `${build}/libframewire.a`);
}

/** Those that cannot run here are left out, with a line that says what they need. */
export function buildContenders(plan: Plan): Contender[] {
  const node = (script: string, role: string): string[] => [process.execPath, scriptPath(script), role];
  const inC = (key: Key, name: string, ...flags: string[]): Contender => {
    const program = compile(plan, key, ...flags);
    return { key, name, host: [program, 'host'], consumer: [program, 'consumer'] };
  };
  const hosts = {
    camera: node('courier-host', 'alone'),
    attended: node('courier-host', 'attended'),
    library: node('host', 'host'),
  };
  const ours = (key: Key, way: keyof typeof hosts, language: string, consumer: string[]): Contender => {
    return { key, name: `Framewire ${way}, ${language}`, host: hosts[way], consumer };
  };
  const without = (name: string, remedy: string): undefined => {
    console.log(`${name} is left out: ${remedy}\n`);
    return undefined;
  };

  const floor = inC('floor', 'C floor');
  const cConsumer = [buildCConsumer(plan), 'consumer'];
  const [gstreamer, zeromq] = [flagsOf('gstreamer-1.0'), flagsOf('libzmq')];
  const prefix = plan.videostream && resolve(plan.videostream);
  return [
    floor,
    ours('c', 'camera', 'C', cConsumer),
    ours('typescript', 'camera', 'TypeScript', node('consumer', 'consumer')),
    ours('blocking', 'camera', 'TypeScript nextSync', node('consumer', 'blocking')),
    existsSync(PYTHON)
      ? ours('python', 'camera', 'Python', [PYTHON, '-B', `${ROOT}bench/peers/consumer.py`, 'consumer'])
      : without('Python', 'apt-get install python3'),
    ours('attended', 'attended', 'C', cConsumer),
    ours('library', 'library', 'C', cConsumer),
    { key: 'bareHost' as const, name: 'Floor, host in Node', host: node('bare', 'host'), consumer: floor.consumer },
    {
      key: 'bare' as const,
      name: 'Floor, all in Node',
      host: node('bare', 'host'),
      consumer: node('bare', 'consumer'),
    },
    gstreamer && spawnSync('gst-inspect-1.0', ['--exists', 'shmsink']).status === 0
      ? inC('shm', 'GStreamer shmsink', ...gstreamer)
      : without('GStreamer', 'apt-get install libgstreamer1.0-dev gstreamer1.0-tools gstreamer1.0-plugins-bad'),
    zeromq ? inC('zeromq', 'ZeroMQ', ...zeromq) : without('ZeroMQ', 'apt-get install libzmq3-dev'),
    prefix
      ? inC(
          'videostream',
          'VideoStream',
          '-isystem',
          `${prefix}/include`,
          `-L${prefix}/lib`,
          `-Wl,-rpath,${prefix}/lib`,
          '-lvideostream',
        )
      : without('VideoStream', 'give --videostream PREFIX, the folder with its include/ and lib/'),
  ].filter((contender) => contender !== undefined);
}
