// The comparisons notice a loss of each kind, and let additions pass.
import { readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { scratch } from '../support/processes.js';
import { lostFromHeader } from './c-header.js';
import { lostDeclarations } from './declarations/compare.js';
import { INTERFACE, lost, recordOf } from './records.js';

/** Each edit is `[from, to]`, and has to apply. */
function edited(text, edits) {
  return edits.reduce((result, [from, to]) => {
    const changed = result.replace(from, to);
    expect(changed, `the edit of ${from}`).not.toBe(result);
    return changed;
  }, text);
}

describe('plain records', () => {
  test.for([
    ['an entry point', 'entry-points', ['exports'], './image'],
    ['a command', 'commands', [], 'snapshot'],
    ['a flag', 'commands', ['stream', 'flags'], '--loop'],
    ['a JSON key', 'json', ['record'], 'latency_p99_us'],
    ['a node id', 'host-stream', ['status', 'nodes'], 'source.jpeg'],
    ['a key of the configuration', 'configuration', ['keys'], 'nodes.*(source).linger'],
    ['a route', 'host-run', ['routes'], 'GET /healthz'],
    ['a metric', 'host-run', ['metrics'], 'framewire_node_up'],
    ['a label', 'host-run', ['metrics', 'framewire_node_up', 'labels'], 'type'],
    ['a symbol', 'c-library', ['symbols'], 'framewire_fd'],
    ['a Python name', 'python', ['Frame'], 'array'],
    ['a property', 'gstreamer', ['framewiresrc'], 'hold'],
  ])('%s may come, and may not go', ([, name, path, key]) => {
    const [whole, less] = [recordOf(name), recordOf(name)];
    const holder = path.reduce((inner, step) => inner[step], less);
    if (Array.isArray(holder)) holder.splice(holder.indexOf(key), 1);
    else delete holder[key];
    expect(lost(whole, less)).toEqual([`${[...path, key].join(' > ')} is gone`]);
    expect(lost(less, whole)).toEqual([]);
  });

  test('an exit code may not change', () => {
    const codes = recordOf('exit-codes');
    expect(lost(codes, { ...codes, 'no host': 1 })).toEqual(['no host was 5, and is 1']);
  });
});

describe('the C header', () => {
  const recorded = readFileSync(`${INTERFACE}/framewire.h.txt`, 'utf8');

  function lostAfter(...edits) {
    const folder = scratch();
    writeFileSync(`${folder}/framewire.h`, edited(recorded, edits));
    return lostFromHeader(recorded, folder).join('\n');
  }

  test.for([
    ['framewire_fd', /FRAMEWIRE_API int framewire_fd.*/, ''],
    ['framewire_skipped', 'uint64_t framewire_skipped', 'uint32_t framewire_skipped'],
    ['FRAMEWIRE_NO_HOST', 'NO_HOST = 4', 'NO_HOST = 40'],
    ['FRAMEWIRE_MAX_HOLD', 'MAX_HOLD 32', 'MAX_HOLD 16'],
    ['framewire_frame.timestamp', 'timestamp, published', 'published, timestamp'],
    ['framewire_options.hold', 'uint32_t hold', 'float hold'],
    ['framewire_plane', 'uint64_t fd_size;', 'uint64_t fd_size, more;'],
  ])('may not lose or change %s', ([name, from, to]) => expect(lostAfter([from, to])).toContain(name));

  test('may gain a function, a constant, and a field at the end', () => {
    const additions = [
      ['FRAMEWIRE_API void framewire_close', 'FRAMEWIRE_API int framewire_more(void);\n$&'],
      ['} framewire_status;', 'FRAMEWIRE_MORE = 99, $&'],
      ['} framewire_frame;', 'uint64_t more; $&'],
    ];
    expect(lostAfter(...additions)).toBe('');
  });
});

describe('declarations', () => {
  const BEFORE = `
    import { EventEmitter } from 'node:events';
    type Code = 'A' | 'B';
    interface Inner { size: number }
    interface Options { name?: string; mode?: 'x' | 'y'; hold?: number }
    interface Item { code: Code; inner: Inner; count: number; label: string }
    declare class Host extends EventEmitter<{ join: [item: Item]; leave: [] }> {
      private secret;
      static open(options?: Options): Promise<Host>;
      publish(item: Item): void;
      take(key: string | number): Item;
      wait(time?: number): void;
      close(): void;
    }
    declare function connect(path: string): Host;`;
  const NAMES = 'Host, Item, Options, connect';

  function lostAfter(edits) {
    const folder = scratch();
    writeFileSync(
      `${folder}/package.json`,
      JSON.stringify({ type: 'module', exports: { '.': { types: 'index.d.ts' } } }),
    );
    writeFileSync(
      `${folder}/record.d.ts`,
      `${BEFORE} export declare namespace framewire { export { ${NAMES} } } export {};`,
    );
    writeFileSync(`${folder}/index.d.ts`, `export * from './moved.js';`);
    writeFileSync(`${folder}/moved.d.ts`, edited(`${BEFORE} export { ${NAMES} };`, edits));
    return lostDeclarations(`${folder}/record.d.ts`, folder);
  }

  test('may move, grow, and change what is private', () => {
    const edits = [
      [/Inner/g, 'Renamed'],
      ['private secret', 'private other'],
      ["'B'", "'B' | 'C'"],
      ["'y'", "'y' | 'z'"],
      ['hold?: number', 'hold?: number; more?: boolean'],
      ['label: string', 'label: string; more: boolean'],
      ['leave: []', 'leave: [why: string]; more: []'],
      ['path: string', 'path?: string | URL, more?: number'],
    ];
    expect(lostAfter(edits)).toEqual([]);
  });

  test('may not go or narrow', () => {
    const cases = {
      'connect is gone': [', connect }', ' }'],
      'close is gone': ['close(): void', 'private close'],
      'name is gone': ['name?: string;', ''],
      'size is gone': ['size: number', 'length: number'],
      'leave is gone': ['; leave: []', ''],
      'mode has lost "y"': ["'x' | 'y'", "'x'"],
      'take(key) has lost number': ['string | number', 'string'],
      'wait() needs more arguments': ['time?:', 'time:'],
      'hold is now required': ['hold?:', 'hold:'],
      'must is new, and required': ['interface Options {', '$& must: true;'],
      'count was number, and is bigint': ['count: number', 'count: bigint'],
      'label may now be undefined': ['label:', 'label?:'],
    };
    const faults = lostAfter(Object.values(cases)).join('\n');
    for (const fault of Object.keys(cases)) expect(faults).toContain(fault);
  });
});
