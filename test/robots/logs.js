// Logs that are made and played without a graph.
import { readdirSync, writeFileSync } from 'node:fs';
import { McapRecordBuilder } from '@mcap/core';
import { ChangingPool } from '../../dist/memory/changing-pool.js';
import { Logger } from '../../dist/record/mcap/logger.js';
import { ownerOf } from '../../dist/record/store/ownership.js';
import { Store } from '../../dist/record/store/store.js';
import { namesOf } from '../../dist/record/write/options.js';
import { LogSource } from '../../dist/sources/log-source.js';
import { scratch } from '../support/processes.js';

/** The time of day at which the monotonic clock of these logs is 0. */
export const EPOCH = 1_800_000_000n * 10n ** 9n;
export const nanoseconds = (seconds) => BigInt(Math.round(seconds * 1e6)) * 1000n;
const QUIET = { info: () => undefined, warn: () => undefined, wantKeyframe: () => undefined };

/** Each entry is a frame at `time`, in seconds. Its wall clock is `step` ahead, and `fill` draws its `pixels`. */
export async function writeLog(entries, { directory = scratch(), picture, segment, ...format } = {}) {
  const options = { path: `${directory}/drive.mcap`, segment, unattended: true };
  const owner = ownerOf('log', () => 'test', undefined);
  const store = new Store({
    owner,
    names: namesOf(options),
    retention: () => options,
    kind: 'segment',
    log: QUIET,
    armed: () => true,
  });
  const logger = new Logger(options, QUIET, store, { buffer: 2 ** 27, place: (frameId) => ({ frameId }), ...format });
  const usual = { width: 8, height: 4, format: 'GREY', ...picture };
  const pools = new ChangingPool({ strideAlignment: 64 }, QUIET.warn);
  for (const [at, { time, step = 0, fill, flush, facts, pixels = usual.format, details }] of entries.entries()) {
    const frame = await pools.acquire({ ...usual, format: pixels, ...details }, facts?.size);
    frame.write(({ planes }) => fill?.(planes, frame.description));
    frame.set({ timestamp: nanoseconds(time), wallClock: EPOCH + nanoseconds(time + step), sourceSequence: at });
    if (facts) frame.set(facts);
    logger.write('camera', frame);
    frame.release();
    if (flush) logger.flush();
  }
  await logger.close();
  await store.close(true);
  pools.close();
  const files = readdirSync(directory).map((name) => `${directory}/${name}`);
  return { directory, files, file: files[0] };
}

/** A frame's rows, without their padding. */
export const rowsIn = (planes, { planes: layout }) =>
  planes.flatMap((plane, at) => {
    const { rows, stride, rowBytes } = layout[at];
    return rows === 0
      ? [plane]
      : Array.from({ length: rows }, (_, y) => plane.subarray(y * stride, y * stride + rowBytes));
  });

/** Every frame of a replay, with its `bytes`. */
export async function replay(path, request = {}) {
  const warnings = [];
  const source = await LogSource.open(
    path,
    { unpaced: true, ...request },
    { ...QUIET, warn: (text) => warnings.push(text) },
  );
  const frames = [];
  await new Promise((resolve, reject) => {
    const frame = (given) => {
      const { description } = given;
      const bytes = given.read(({ planes }) => Buffer.concat(rowsIn(planes, description)));
      frames.push({ ...given.origin, ...description, bytes, playedAt: performance.now() });
    };
    source.start({ frame, end: (error) => (error ? reject(error) : resolve()) });
  }).finally(() => source.close());
  return { frames, warnings };
}

/** Another program's log, with no chunks and no summary. Each message is `[topic, type, cdr]`. */
export function foreignLog(messages) {
  const builder = new McapRecordBuilder();
  builder.writeMagic();
  builder.writeHeader({ profile: 'ros2', library: 'a test' });
  const ids = new Map();
  for (const [at, [topic, type, data]] of messages.entries()) {
    if (!ids.has(topic)) {
      const id = ids.set(topic, ids.size + 1).size;
      builder.writeSchema({ id, name: `sensor_msgs/msg/${type}`, encoding: 'ros2msg', data: new Uint8Array() });
      builder.writeChannel({ id, schemaId: id, topic, messageEncoding: 'cdr', metadata: new Map() });
    }
    const time = EPOCH + BigInt(at);
    builder.writeMessage({ channelId: ids.get(topic), sequence: 0, logTime: time, publishTime: time, data });
  }
  builder.writeDataEnd({ dataSectionCrc: 0 });
  builder.writeFooter({ summaryStart: 0n, summaryOffsetStart: 0n, summaryCrc: 0 });
  builder.writeMagic();
  const path = `${scratch()}/bag.mcap`;
  writeFileSync(path, builder.buffer);
  return path;
}
