// The messages of one topic of a log, from file to file, and the camera_info that goes with each.
import { open } from 'node:fs/promises';
import { CdrReader } from '@foxglove/cdr';
import { asError } from '../base/errors.js';
import type { Reporter } from '../base/reporter.js';
import { quote } from '../base/text.js';
import type { Calibration } from '../media/calibration.js';
import { sum } from '../media/description.js';
import { amended, amendmentsOf } from '../record/mcap/amendments.js';
import { calibrationFor, type CameraInfo, decodeCameraInfo, isRectified } from '../record/mcap/camera-info.js';
import { PICTURE_KEY } from '../record/mcap/log-times.js';
import { type McapChannel, type McapMessage, McapReader } from '../record/mcap/reader.js';
import { headerIn } from '../record/mcap/ros-messages.js';
import type { LogFile } from './log-files.js';
import { isInfoOf, playedAs } from './log-topic.js';

/** A camera_info may come this many messages ahead of its picture. */
const RECENT_INFOS = 256;
/** How far the log is read past a picture for its camera_info: in nanoseconds, in pictures and in their bytes. */
const LOOK_AHEAD = { time: 2_000_000_000n, pictures: 64, bytes: 64 * 2 ** 20 };

export interface ReadingEvents extends Reporter {
  cutShort(path: string): void;
}

interface FileMessage {
  readonly message: McapMessage;
  readonly file: LogFile;
}

/** Another program's calibration, which it may change from one picture to the next. */
export class CameraInfos {
  #recent: CameraInfo[] = [];
  #announced = false;

  constructor(
    private readonly topic: string,
    private readonly log: Reporter,
  ) {}

  get empty(): boolean {
    return this.#recent.length === 0;
  }

  clear(): void {
    this.#recent = [];
  }

  add({ data }: McapMessage): void {
    try {
      if (this.#recent.push(decodeCameraInfo(data)) > RECENT_INFOS) this.#recent.shift();
    } catch {
      this.log.warn(`A camera_info of ${quote(this.topic)} is damaged, and is left out.`);
    }
  }

  /** Whether the camera_info of this picture may be still to come. */
  awaits({ data }: McapMessage): boolean {
    const latest = this.#recent.at(-1);
    try {
      return latest !== undefined && latest.stamp < headerIn(new CdrReader(data)).stamp;
    } catch {
      return false;
    }
  }

  for(stamp: bigint, picture: { width: number; height: number }): Calibration | undefined {
    const info = this.#recent.findLast((each) => each.stamp <= stamp) ?? this.#recent[0];
    const rectified = isRectified(this.topic);
    try {
      const calibration = info && calibrationFor(info, picture, rectified);
      if (calibration && !this.#announced) {
        const taken = rectified ? 'rectified, so it has P and no distortion' : 'not rectified, so it has K and D';
        this.log.info(`By its name, ${quote(this.topic)} is ${taken} from its camera_info.`);
        this.#announced = true;
      }
      return calibration;
    } catch (error) {
      const why = asError(error).message;
      this.log.warn(`${quote(this.topic)} is played with no calibration, as its camera_info cannot be used. ${why}`);
      return undefined;
    }
  }
}

/** The wanted messages of a file, but for some that were logged before `earliest`. */
async function* messagesIn(
  { path }: LogFile,
  wanted: (channel: McapChannel) => boolean,
  earliest = 0n,
  events?: ReadingEvents,
): AsyncGenerator<McapMessage> {
  const handle = await open(path);
  try {
    const reader = new McapReader(handle);
    await reader.readSummary();
    reader.from = earliest;
    yield* reader.messages(wanted);
    if (reader.cutShort) events?.cutShort(path);
  } finally {
    await handle.close();
  }
}

export class TopicReader {
  /** Has the camera_info of each message by the time that the message is given. */
  readonly infos: CameraInfos;
  readonly #isInfo: (channel: McapChannel) => boolean;
  /** Pictures that have been read, and wait for their camera_info. */
  readonly #held: FileMessage[] = [];

  constructor(
    private readonly topic: string,
    private readonly events: ReadingEvents,
  ) {
    this.infos = new CameraInfos(topic, events);
    this.#isInfo = isInfoOf(topic);
  }

  /** `earliestIn` gives the log time before which nothing in a file is needed. */
  async *messages(files: readonly LogFile[], earliestIn: (file: LogFile) => bigint): AsyncGenerator<FileMessage> {
    const isPicture = (channel: McapChannel): boolean =>
      channel.topic === this.topic && playedAs(channel) !== undefined;
    let skipped: LogFile[] = [];
    let run: number | undefined;
    for (const file of files) {
      // What is needed of this file depends on whether playing starts among the held pictures.
      if (file.run !== run || earliestIn(file) > file.span.start) yield* this.#held.splice(0);
      if (file.run !== run) {
        this.infos.clear();
        skipped = [];
        run = file.run;
      }
      const earliest = earliestIn(file);
      if (file.span.end < earliest) {
        skipped.push(file);
        continue;
      }
      // Framewire's own channels state their calibration.
      const ours = file.channels.some((channel) => isPicture(channel) && channel.metadata.has(PICTURE_KEY));
      if (!ours && this.infos.empty) await this.#findFirstInfo(file, skipped.splice(0));
      const isAmendment = (channel: McapChannel): boolean => ours && channel.topic === amendmentsOf(this.topic);
      const wanted = (channel: McapChannel): boolean =>
        isPicture(channel) || (ours ? isAmendment(channel) : this.#isInfo(channel));
      let amendment: Buffer | undefined;
      let present: McapChannel | undefined;
      for await (const message of messagesIn(file, wanted, earliest, this.events)) {
        if (isAmendment(message.channel)) {
          amendment = message.data;
          continue;
        }
        if (!isPicture(message.channel)) {
          this.infos.add(message);
          continue;
        }
        while (this.#isDue(message.logTime)) yield* this.#held.splice(0, 1);
        if (amendment) present = { ...message.channel, metadata: amended(message.channel.metadata, amendment) };
        amendment = undefined;
        this.#held.push({ message: present ? { ...message, channel: present } : message, file });
      }
    }
    yield* this.#held.splice(0);
  }

  /** Whether the oldest held picture has waited enough, now that one with this log time has been read. */
  #isDue(logTime: bigint): boolean {
    const oldest = this.#held[0]?.message;
    if (!oldest) return false;
    return (
      !this.infos.awaits(oldest) ||
      logTime - oldest.logTime > LOOK_AHEAD.time ||
      this.#held.length >= LOOK_AHEAD.pictures ||
      sum(this.#held.map(({ message }) => message.data.length)) > LOOK_AHEAD.bytes
    );
  }

  /** A latched camera_info is logged once, perhaps in one of the `skipped` segments before this file. */
  async #findFirstInfo(file: LogFile, skipped: readonly LogFile[]): Promise<void> {
    let first: McapMessage | undefined;
    if (file.channels.some(this.#isInfo)) for await (first of messagesIn(file, this.#isInfo)) break;
    if (!first || first.logTime > file.span.start + LOOK_AHEAD.time) {
      for (const earlier of skipped.filter(({ channels }) => channels.some(this.#isInfo)).reverse()) {
        for await (const message of messagesIn(earlier, this.#isInfo)) this.infos.add(message);
        if (!this.infos.empty) return;
      }
    }
    if (first) this.infos.add(first);
  }
}
