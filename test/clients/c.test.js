// The C client beyond the conformance suite.
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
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

describeUnless(lacking('pkg-config', 'cmake'), 'as it is installed', () => {
  test('pkg-config and CMake build the example on a library that needs only libc', { timeout: 300_000 }, async () => {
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

    // CMake finds an installation that has been moved, and the header says which release it is of.
    const [major, minor, patch] = version.split('.');
    const project = [
      'cmake_minimum_required(VERSION 3.10)',
      'project(user C)',
      'find_package(framewire 99 QUIET)',
      'if(framewire_FOUND)\n  message(FATAL_ERROR "It passes for a later version.")\nendif()',
      'find_package(framewire 0.1 REQUIRED)',
      ...['framewire', 'static'].map(
        (to) => `add_executable(${to} user.c)\ntarget_link_libraries(${to} framewire::${to})`,
      ),
    ];
    const source = [
      '#include <framewire.h>\n#include <stdio.h>',
      `#if FRAMEWIRE_CHECK_VERSION(${major}, ${minor}, ${patch}) && !FRAMEWIRE_CHECK_VERSION(${major}, ${minor}, ${patch} + 1)`,
      'int main(void) { printf("%s %s", FRAMEWIRE_VERSION, framewire_status_name(FRAMEWIRE_END)); }\n#endif\n',
    ];
    writeFileSync(`${build}/CMakeLists.txt`, project.join('\n'));
    writeFileSync(`${build}/user.c`, source.join('\n'));
    renameSync(prefix, `${build}/moved`);
    run('cmake', '-S', build, '-B', `${build}/user`, `-DCMAKE_PREFIX_PATH=${build}/moved`);
    run('cmake', '--build', `${build}/user`);
    expect([run(`${build}/user/framewire`), run(`${build}/user/static`)]).toEqual(Array(2).fill(`${version} END`));
    renameSync(`${build}/moved`, prefix);

    make('uninstall');
    expect(readdirSync(prefix, { recursive: true }).sort()).toEqual(['include', 'lib', 'lib/cmake', 'lib/pkgconfig']);
  });
});
