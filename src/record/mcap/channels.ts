// The channels of one file: their ids, and the amendments that their messages need.
import { amendmentsOf, encodeAmendment, type Metadata } from './amendments.js';
import type { Kind } from './ros-types.js';

export interface LogChannel {
  readonly topic: string;
  readonly kind: Kind;
  readonly metadata: Metadata;
}

export interface LogMessage {
  /** With the metadata that is true of this message. */
  readonly channel: LogChannel;
  readonly logTime: bigint;
  readonly publishTime: bigint;
  readonly sequence: number;
  readonly pieces: readonly Uint8Array[];
}

/** A channel as the file declares it, which is as its first message had it. */
export interface FileChannel extends LogChannel {
  readonly id: number;
}

export type FileMessage = LogMessage & { readonly channel: FileChannel };

export class FileChannels {
  readonly #byTopic = new Map<string, FileChannel>();
  readonly #amended = new Set<FileChannel>();

  /** One chunk's messages, in order. A replay may start at any chunk, so each states the amendments that it needs. */
  place(messages: readonly LogMessage[]): FileMessage[] {
    const stated = new Map<FileChannel, Metadata>();
    return messages.flatMap((message) => {
      const { metadata } = message.channel;
      const channel = this.#declared(message.channel);
      const placed = { ...message, channel };
      const before = stated.get(channel) ?? (this.#amended.has(channel) ? undefined : channel.metadata);
      if (before && Object.keys(metadata).every((key) => before[key] === metadata[key])) return [placed];
      stated.set(channel, metadata);
      this.#amended.add(channel);
      const amendments = this.#declared({ topic: amendmentsOf(channel.topic), kind: 'results', metadata: {} });
      return [{ ...message, channel: amendments, pieces: encodeAmendment(channel.metadata, metadata) }, placed];
    });
  }

  #declared(channel: LogChannel): FileChannel {
    // Ids count from 1, as some readers pass over channel 0.
    const declared = this.#byTopic.get(channel.topic) ?? { ...channel, id: this.#byTopic.size + 1 };
    this.#byTopic.set(channel.topic, declared);
    return declared;
  }
}
