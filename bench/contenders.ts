// Who takes part in the sharing benchmark, and how each is built.
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { command, scripted, type Setup, type StartHost } from './hosts.js';
import { type Plan, ROOT, scriptPath } from './processes.js';

const PYTHON = '/usr/bin/python3';

export type Key =
  Setup | 'floor' | 'bare' | 'typescript' | 'blocking' | 'python' | 'shm' | 'unixfd' | 'zeromq' | 'videostream';

export interface Contender {
  key: Key;
  name: string;
  host: StartHost;
  /** Its command, up to the address. */
  consumer: readonly string[];
  /** For consumers in Node: the host that can feed them thousands of frames a second. */
  warmUp?: StartHost | 'itself';
}

/** Compiles a program of bench/peers, and returns its path. */
function compile({ directory }: Plan, name: string, ...flags: string[]): string {
  const [program, source] = [`${directory}/${name}`, `${ROOT}bench/peers/${name}.c`];
  const strict = ['-O2', '-D_GNU_SOURCE', '-Wall', '-Wextra', '-Werror'];
  if (!existsSync(program)) execFileSync('cc', [...strict, '-o', program, source, ...flags], { stdio: 'inherit' });
  return program;
}

/** The flags for some libraries, if they are installed. */
function flagsOf(libraries: string, prefix?: string): string[] | undefined {
  const env = prefix ? { ...process.env, PKG_CONFIG_PATH: `${prefix}/lib/pkgconfig` } : process.env;
  const { status, stdout } = spawnSync('pkg-config', ['--cflags', '--libs', libraries], { encoding: 'utf8', env });
  return status === 0 ? [...stdout.trim().split(/\s+/), ...(prefix ? [`-Wl,-rpath,${prefix}/lib`] : [])] : undefined;
}

function hasElement(name: string, prefix?: string): boolean {
  return spawnSync(`${prefix ? `${prefix}/bin/` : ''}gst-inspect-1.0`, ['--exists', name]).status === 0;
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
    return { key, name, host: scripted(program, 'host'), consumer: [program, 'consumer'] };
  };
  const cConsumer = buildCConsumer(plan);
  const inScript = (script: string): StartHost => scripted(process.execPath, scriptPath(script), 'host');
  const withC = (setup: Setup, name: string): Contender => {
    return { key: setup, name: `${name}, C`, host: command(setup, cConsumer), consumer: [cConsumer, 'consumer'] };
  };
  const ofStream = (key: Key, language: string, consumer: string[], warmUp?: StartHost): Contender => {
    return { key, name: `framewire stream, ${language}`, host: command('stream', cConsumer), consumer, warmUp };
  };
  const without = (name: string, remedy: string): undefined => {
    console.log(`${name} is left out: ${remedy}\n`);
    return undefined;
  };

  const [gstreamer, zeromq] = [flagsOf('gstreamer-1.0'), flagsOf('libzmq')];
  const [prefix, newer] = [plan.videostream, plan.unixfd].map((path) => path && resolve(path));
  const unixfd = flagsOf('gstreamer-allocators-1.0', newer);
  return [
    inC('floor', 'C floor'),
    withC('stream', 'framewire stream'),
    withC('deployed', 'framewire run, deployed'),
    withC('recording', 'framewire run, recording'),
    withC('garbage', 'framewire stream, collecting garbage'),
    ofStream('typescript', 'TypeScript', node('consumer', 'consumer'), inScript('host')),
    ofStream('blocking', 'TypeScript nextSync', node('consumer', 'blocking'), inScript('host')),
    existsSync(PYTHON)
      ? ofStream('python', 'Python', [PYTHON, '-B', `${ROOT}bench/peers/consumer.py`, 'consumer'])
      : without('Python', 'apt-get install python3'),
    {
      key: 'bare',
      name: 'Floor, all in Node',
      host: inScript('bare'),
      consumer: node('bare', 'consumer'),
      warmUp: 'itself',
    } as const,
    gstreamer && hasElement('shmsink')
      ? inC('shm', 'GStreamer shmsink', ...gstreamer)
      : without('shmsink', 'apt-get install libgstreamer1.0-dev gstreamer1.0-tools gstreamer1.0-plugins-bad'),
    unixfd && hasElement('unixfdsink', newer)
      ? inC('unixfd', 'GStreamer unixfdsink', ...unixfd)
      : without('unixfdsink', 'it needs GStreamer 1.24. Install that, or give --unixfd PREFIX'),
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
