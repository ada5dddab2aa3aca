// The sharing benchmark's latencies as an SVG: a panel for each cell, on one logarithmic scale.

export interface Panel {
  title: string;
  bars: { name: string; kind: keyof typeof COLOURS; median: number; p99: number }[];
}

const COLOURS = { ours: '#0b6bcb', floor: '#8a8f98', rival: '#d9730d' };
const [COLUMNS, NAMES, PLOT, GAP, ROW, TOP] = [3, 260, 220, 30, 18, 34];
/** The scale's ends, as powers of ten of a microsecond. */
const [LEAST, MOST] = [1, 6];
const TICKS = ['10 µs', '100 µs', '1 ms', '10 ms', '100 ms', '1 s'];

const xOf = (microseconds: number): number =>
  Math.round((PLOT * (Math.min(MOST, Math.max(LEAST, Math.log10(microseconds))) - LEAST)) / (MOST - LEAST));
const text = (x: number, y: number, words: string, more = ''): string =>
  `<text x="${x}" y="${y}"${more}>${words}</text>`;
const brief = (microseconds: number): string =>
  microseconds < 1000 ? `${microseconds.toFixed(0)} µs` : `${(microseconds / 1000).toFixed(1)} ms`;

function drawPanel({ title, bars }: Panel, named: boolean): string[] {
  const bottom = ROW * (bars.length + 1);
  return [
    text(0, 10, title, ' font-weight="bold"'),
    ...TICKS.flatMap((label, index) => {
      const x = xOf(10 ** (LEAST + index));
      return [
        `<path d="M${x} ${ROW}V${bottom}" stroke="#e3e5e8"/>`,
        text(x, bottom + 12, label, ' text-anchor="middle" font-size="10"'),
      ];
    }),
    ...bars.flatMap(({ name, kind, median, p99 }, index) => {
      const y = ROW * (index + 1.5);
      return [
        ...(named ? [text(-10, y + 4, name, ' text-anchor="end"')] : []),
        `<path d="M${xOf(median)} ${y}H${xOf(p99)}" stroke="${COLOURS[kind]}" stroke-width="2" opacity=".5"/>`,
        `<circle cx="${xOf(median)}" cy="${y}" r="4.5" fill="${COLOURS[kind]}"/>`,
        xOf(median) > PLOT / 3
          ? text(xOf(median) - 8, y + 4, brief(median), ' font-size="10" text-anchor="end"')
          : text(xOf(p99) + 8, y + 4, brief(median), ' font-size="10"'),
      ];
    }),
  ];
}

export function drawChart(panels: readonly Panel[]): string {
  const panelHeight = ROW * ((panels[0]?.bars.length ?? 0) + 3);
  const [width, height] = [NAMES + COLUMNS * (PLOT + GAP), TOP + Math.ceil(panels.length / COLUMNS) * panelHeight];
  const title =
    'From publish until every consumer is done. A dot is the median, and its line ends at the 99th percentile.';
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" width="${width}" font-family="sans-serif" font-size="12" fill="#1f2328">`,
    `<title>${title}</title><rect width="100%" height="100%" fill="#fff"/>`,
    text(NAMES, 18, title),
    ...panels.flatMap((panel, index) => {
      const [column, row] = [index % COLUMNS, Math.floor(index / COLUMNS)];
      const place = `translate(${NAMES + column * (PLOT + GAP)} ${TOP + row * panelHeight})`;
      return [`<g transform="${place}">`, ...drawPanel(panel, column === 0), '</g>'];
    }),
    '</svg>\n',
  ].join('\n');
}
