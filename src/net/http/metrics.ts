// What /metrics says.
import type { Distribution } from '../../native/core.js';
import { Exposition, Histogram, INTERVAL_BOUNDS, LATENCY_BOUNDS } from './prometheus.js';
import type { ServedStream } from './broadcast.js';
import { consumersOf, type NodeFigures, type HttpContext } from './context.js';

/** The key in a node's status, and its metric. */
const NODE_METRICS = [
  ['frames', 'frames_total', 'Frames that the node gave, or for an output took.'],
  ['dropped', 'dropped_frames_total', 'Frames that the node or its driver dropped.'],
  ['lost', 'unwritten_frames_total', 'Frames that are missing from recordings and clips.'],
  ['unmatched', 'unmatched_frames_total', 'Frames that had no partner in a set.'],
  ['copies', 'copies_total', 'Frames whose pixels had to be copied.'],
  ['revoked', 'revoked_frames_total', 'Frames taken back because the memory budget was spent.'],
  ['restarts', 'restarts_total', 'Times that the device or codec was started again.'],
  ['failures', 'failures_total', 'Times that the node failed and was opened again.'],
  ['files', 'files_total', 'Files that the node began.'],
  ['buffers', 'buffers', "Buffers in the node's pool."],
  ['budget', 'budget_bytes', 'The most memory that its pool may take.'],
  ['consumers', 'consumers', 'Consumers that are connected.'],
] as const;

function addNode(page: Exposition, node: NodeFigures): void {
  const add = (name: string, help: string, value: unknown): void =>
    page.add(`framewire_node_${name}`, help, { node: node.id, type: node.type }, value);
  add('up', '1 while the node is running or idle.', Number(node.state === 'running' || node.state === 'idle'));
  for (const [key, name, help] of NODE_METRICS) add(name, help, node[key]);
  if ('budget' in node) add('memory_bytes', 'Memory that its pool has.', node['bytes']);
  if (typeof node['skewUs'] === 'number')
    add('skew_seconds', "From the first source's nearest frame to its own.", node['skewUs'] / 1e6);
  if (node.type === 'record' || node.type === 'log') add('written_bytes_total', 'Bytes recorded.', node['bytes']);
  if (typeof node['recording'] === 'boolean') add('recording', '1 while it records.', Number(node['recording']));

  if (typeof node['inferenceMs'] === 'number')
    add('inference_seconds', 'How long its model took over the last picture.', node['inferenceMs'] / 1000);
  for (const { name, count } of (Array.isArray(node['events']) ? node['events'] : []) as {
    name: string;
    count: number;
  }[]) {
    page.add('framewire_events_total', 'Things that came into the picture.', { node: node.id, label: name }, count);
  }

  for (const { name, pid, frames, skipped, revoked, held } of consumersOf(node)) {
    const put = (metric: string, help: string, value: number): void =>
      page.add(`framewire_consumer_${metric}`, help, { node: node.id, consumer: name, pid }, value);
    put('frames_total', 'Frames that the consumer was given.', frames);
    put('skipped_frames_total', 'Frames that the consumer missed.', skipped);
    put('revoked_frames_total', 'Frames that were taken back from the consumer.', revoked);
    put('held_frames', 'Frames that the consumer holds.', held.length);
  }
}

function addStream(page: Exposition, { name, jpeg, video }: ServedStream): void {
  for (const { form, viewers, totals, latency } of [jpeg, video]) {
    const labels = { stream: name, form };
    page.add('framewire_http_viewers', 'Streams and snapshots under way.', labels, viewers);
    page.add('framewire_http_sent_frames_total', 'Pictures sent to viewers.', labels, totals.frames);
    page.add('framewire_http_sent_bytes_total', 'Bytes of those pictures.', labels, totals.bytes);
    page.add('framewire_http_skipped_frames_total', 'Pictures that slow viewers missed.', labels, totals.skipped);
    page.addHistogram('framewire_http_latency_seconds', 'From capture until sent to a viewer.', labels, latency);
  }
}

/** The sharing core's buckets are 3% wide, so a value that close to a bound may be counted below it. */
function inSeconds({ buckets, sum }: Distribution, bounds: readonly number[]): Histogram {
  const histogram = new Histogram(bounds);
  for (const { from, count } of buckets) histogram.observe(from / 1e6, count);
  histogram.sum = sum / 1e6;
  return histogram;
}

export class Metrics {
  readonly #context: HttpContext;
  readonly #responses = new Map<number, number>([[200, 0]]);

  constructor(context: HttpContext) {
    this.#context = context;
  }

  countResponse(status: number): void {
    this.#responses.set(status, (this.#responses.get(status) ?? 0) + 1);
  }

  render(nodes: readonly NodeFigures[], streams: readonly ServedStream[]): string {
    const page = new Exposition();
    for (const node of nodes) {
      addNode(page, node);
      const { id, type, description } = node;
      // The nodes that the graph adds, such as `camera.h264`, come and go.
      const timing = type === 'source' || (description && !id.includes('.')) ? this.#context.histograms(id) : undefined;
      if (!timing) continue;
      const latency = inSeconds(timing.latency, LATENCY_BOUNDS);
      const interval = inSeconds(timing.interval, INTERVAL_BOUNDS);
      page.addHistogram(
        'framewire_node_latency_seconds',
        "From capture to the node's output.",
        { node: id, type },
        latency,
      );
      page.addHistogram(
        'framewire_node_interval_seconds',
        'Between the captures of its frames.',
        { node: id, type },
        interval,
      );
    }
    for (const stream of streams) addStream(page, stream);
    for (const [code, count] of this.#responses) {
      page.add('framewire_http_responses_total', 'Responses that have ended, by status.', { code }, count);
    }
    const { user, system } = process.cpuUsage();
    page.add('process_cpu_seconds_total', 'User and system CPU time.', {}, (user + system) / 1e6);
    page.add('process_resident_memory_bytes', 'Resident memory.', {}, process.memoryUsage.rss());
    page.add('process_start_time_seconds', 'When the process started, in Unix time.', {}, performance.timeOrigin / 1e3);
    return page.toString();
  }
}
