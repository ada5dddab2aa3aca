// Names, times and the index, which need no video.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { formatTime, parseTime } from '../../dist/base/times.js';
import { parseMinFree } from '../../dist/base/values.js';
import { coverage, list } from '../../dist/record/store/catalogue.js';
import { cellsOf, FileTable, inOrder } from '../../dist/record/store/file-table.js';
import { Names } from '../../dist/record/store/names.js';

const NOW = new Date(2026, 2, 4, 12, 0, 0).getTime(); // A Wednesday.

test.each([
  ['now', '2026-03-04 12:00:00'],
  ['9:05', '2026-03-04 09:05:00'],
  ['14:30', '2026-03-03 14:30:00'],
  ['11.30', '2026-03-04 11:30:00'],
  [' Yesterday at 2:30 PM ', '2026-03-03 14:30:00'],
  ['today 12am', '2026-03-04 00:00:00'],
  ['yesterday noon', '2026-03-03 12:00:00'],
  ['mon 9am', '2026-03-02 09:00:00'],
  ['last wednesday', '2026-02-25 00:00:00'],
  ['2026-03-01', '2026-03-01 00:00:00'],
  ['2026/3/1 14:30:15', '2026-03-01 14:30:15'],
  ['2026-03-01T14:30:15.5', '2026-03-01 14:30:15'],
  ['20260301-143015', '2026-03-01 14:30:15'],
  ['Dec 25, 8pm', '2025-12-25 20:00:00'],
  ['1st March 2026 07:00', '2026-03-01 07:00:00'],
  ['10 min ago', '2026-03-04 11:50:00'],
  ['an hour ago', '2026-03-04 11:00:00'],
  ['-1h30m', '2026-03-04 10:30:00'],
  ['now - 5m', '2026-03-04 11:55:00'],
])('the time %j is %s', (text, expected) => expect(formatTime(parseTime(text, NOW))).toBe(expected));

test('a time may have a zone, or count from 1970', () => {
  const texts = [
    '2026-03-01T14:30:00Z',
    '2026-03-01 16:30 +02:00',
    '2026-03-01T09:30-0500',
    '@1772375400',
    '1772375400000',
  ];
  expect(texts.map((text) => parseTime(text, NOW))).toEqual(texts.map(() => Date.UTC(2026, 2, 1, 14, 30)));
});

test('the end of a range follows its start', () => {
  const start = parseTime('2026-03-01 23:00', NOW);
  expect(['6am', '23:30', '+5min', '90s'].map((text) => formatTime(parseTime(text, NOW, start)).slice(8))).toEqual([
    '02 06:00:00',
    '01 23:30:00',
    '01 23:05:00',
    '01 23:01:30',
  ]);
});

test.each([
  '',
  'soon',
  '25:00',
  '12:60',
  '13pm',
  '2026-02-30',
  '2026-13-01',
  '1430',
  '+5min',
  '5 parsecs ago',
  '1'.repeat(500),
])('%j is no time', (text) => expect(() => parseTime(text, NOW)).toThrow(/is not a time\. Write it like/));

test('a date whose order is in doubt is refused', () => {
  expect(() => parseTime('03/04/2026 10:00', NOW)).toThrow(/Put the year first/);
});

test('minFree is a size or a share', () => {
  expect(['2G', '500 MB', '10%'].map(parseMinFree)).toEqual([
    { bytes: 2 ** 31 },
    { bytes: 500 * 2 ** 20 },
    { share: 0.1 },
  ]);
  for (const text of ['5', '0G', '100%', '1h']) expect(() => parseMinFree(text)).toThrow(/Expected a size/);
});

test.each([
  ['/r/%Y%m%d/%H%M%S.mp4', '/r', '/r/20260304/120000.mp4'],
  ['/r/%Y/%m/%d/cam.mp4', '/r', '/r/2026/03/04/cam-20260304-120000.mp4'],
  ['/50%done/a%20b/%H-100%%.h264', '/50%done/a%20b', '/50%done/a%20b/12-100%.h264'],
  ['%Y/x/%S.mp4', '.', '2026/x/00.mp4'],
])('the pattern %s is below %s', (pattern, root, path) => {
  const names = new Names(pattern, true);
  const key = names.keyAt(new Date(NOW), 0);
  expect([names.root, names.pathOf(key)]).toEqual([root, path]);
  expect(names.keyOf(root === '.' ? path : path.slice(root.length + 1))).toEqual(key);
});

test('a name that only looks like one of a pattern is not', () => {
  const names = new Names('/r/%Y/%Y%m.mp4', true);
  const others = ['2026/202503.mp4', '2026/202603_0001.mp4', '2026/202603.mp4.bak', '202603.mp4', '../2026/202603.mp4'];
  expect(others.map((name) => names.keyOf(name))).toEqual(others.map(() => undefined));
  expect(names.pathOf(names.keyOf('202603_002.mp4', true))).toBe('/r/%Y/202603_002.mp4');
});

const rows = fc
  .array(fc.record({ start: fc.nat(50_000), duration: fc.nat(3000), bytes: fc.nat(99), order: fc.nat(1000) }), {
    maxLength: 120,
  })
  .map((all) => all.map((row, stamp) => ({ ...row, stamp, attempt: 0, ended: 0 })));

test('the index keeps its order and its total, and pages list each file once', () => {
  const property = fc.property(rows, fc.nat(120), fc.integer({ min: 1, max: 9 }), (all, split, limit) => {
    const table = new FileTable();
    const [inserted, ...merged] = [all.slice(0, split / 2), all.slice(split / 2, split), all.slice(split)];
    table.merge(inOrder(merged[0].flatMap(cellsOf)));
    for (const row of inserted) table.insert(row);
    table.merge(inOrder(merged[1].flatMap(cellsOf)));
    const kept = all.filter(({ stamp }) => stamp % 7 !== 3);
    for (const row of all) if (!kept.includes(row)) table.remove(row);
    expect(table.bytes).toBe(kept.reduce((total, { bytes }) => total + bytes, 0));

    const series = { between: (from, to, _, visit) => table.between(from, to, visit) };
    const [selections, span, listed] = [[{ series }], { start: 10_000, end: 40_000 }, []];
    for (
      let page = list(selections, span, limit);
      page.length > 0;
      page = list(selections, span, limit, page.at(-1).position)
    ) {
      listed.push(...page.map(({ stamp }) => stamp));
    }
    const within = kept.filter(({ start, duration }) => start < span.end && start + duration >= span.start);
    expect(listed).toEqual(within.sort((a, b) => a.start - b.start).map(({ stamp }) => stamp));
    const spans = coverage(selections, span);
    expect(spans.filter((each, index) => each.start - spans[index - 1]?.end < 2000)).toEqual([]);

    const ends = kept.map(() => ((oldest) => (table.remove(oldest), oldest.order))(table.oldest()));
    expect(ends).toEqual(kept.map(({ order }) => order).sort((a, b) => a - b));
  });
  fc.assert(property, { seed: 16, numRuns: 100 });
});
