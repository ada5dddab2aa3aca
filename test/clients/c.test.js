// The C client beyond the conformance suite.
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { publisher } from '../support/frames.js';
import { ROOT, scratch, start, startHost } from '../support/processes.js';
import { describeUnless, lacking } from '../support/tools.js';
import { buildC, cProgram } from './driver.js';
import { expectToSurviveFuzzing } from './fuzzing.js';

const CLIENT = `${ROOT}clients/c`;

describe('under AddressSanitizer and UBSan', () => {
  beforeAll(() => buildC('address', 'fuzz', 'scenarios'), 300_000);

  test('damaged messages do no harm', () =>
    expectToSurviveFuzzing([cProgram('address', 'fuzz')], { rounds: 5000, mostFds: 5 }));

  test.for([
    ['a frame costs no allocation, no mapping, no empty read and one send', 'steady'],
    ['other threads read and release frames, also after the client is closed', 'threads'],
    ['another thread interrupts a wait', 'interrupt'],
    ['a signal interrupts a wait, despite SA_RESTART', 'signals'],
    ['its descriptor is readable only when there is work', 'descriptor'],
    ['running out of descriptors is named as that', 'shortage'],
    ['options are checked, and may come from a later header', 'options'],
  ])('%s', async ([, scenario]) => {
    const { socket } = await startHost(['-d', 'test', '-r', '128x72', '-F', 500]);
    const { code, stdout, stderr } = await start(cProgram('address', 'scenarios'), [scenario, socket]).done;
    expect([code, stdout, stderr]).toEqual([0, 'passed\n', '']);
  });
});

describeUnless(lacking('pkg-config'), 'as it is installed', () => {
  test('pkg-config builds the example on a library that needs only libc', { timeout: 300_000 }, async () => {
    const [build, prefix] = [scratch(), scratch()];
    const env = { ...process.env, PKG_CONFIG_PATH: `${prefix}/lib/pkgconfig`, LD_LIBRARY_PATH: `${prefix}/lib` };
    const run = (program, ...args) => execFileSync(program, args, { env, encoding: 'utf8' }).trim();
    const make = (goal) => run('make', '-C', CLIENT, goal, `BUILD=${build}`, `PREFIX=${prefix}`, 'CFLAGS=-O2 -Werror');
    make('install');
    const { version } = JSON.parse(readFileSync(`${ROOT}package.json`, 'utf8'));
    expect(run('pkg-config', '--modversion', 'framewire')).toBe(version);

    const library = `${prefix}/lib/libframewire.so`;
    const needed = run('readelf', '-d', library).match(/(?<=\(NEEDED\).*\[).*(?=\])/g);
    expect(needed.filter((name) => !name.startsWith('ld-linux'))).toEqual(['libc.so.6']);
    const declared = readFileSync(`${prefix}/include/framewire.h`, 'utf8').match(/(?<=^FRAMEWIRE_API .*)\b\w+(?=\()/gm);
    const exported = run('nm', '-D', '--defined-only', library).match(/(?<= T )\w+/g);
    expect(exported.sort()).toEqual(declared.filter((name) => name !== '__attribute__').sort());

    const flags = run('pkg-config', '--cflags', '--libs', 'framewire').split(' ');
    const example = ['-Wall', '-Wextra', '-Wpedantic', '-Werror', `${CLIENT}/examples/brightness.c`, ...flags];
    run('c++', '-x', 'c++', ...example, '-o', `${build}/as-c++`);
    run('cc', '-std=c99', ...example, '-o', `${build}/brightness`);
    const { socket, host, publish } = await publisher();
    await publish(7);
    host.on('join', () => void publish().then(() => host.end({ timeout: Infinity })));
    const { code, stdout } = await start(`${build}/brightness`, [socket], { env }).done;
    expect([code, stdout]).toEqual([0, 'frame 7: 7.0\n']);

    make('uninstall');
    expect(readdirSync(prefix, { recursive: true }).sort()).toEqual(['include', 'lib', 'lib/pkgconfig']);
  });
});
