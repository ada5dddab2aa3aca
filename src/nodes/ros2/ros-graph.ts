// One node of ROS 2 on a DDS participant: ROS's names for topics and types, and its entry in ros_discovery_info.
import { CdrWriter } from '@foxglove/cdr';
import { bytesOf } from '../../record/mcap/ros-messages.js';
import { type Kind, TYPE_HASHES, TYPES } from '../../record/mcap/ros-types.js';
import type { DdsTopic, Domain, Participant } from './cyclone.js';

const DISCOVERY = {
  name: 'ros_discovery_info',
  type: 'rmw_dds_common::msg::dds_::ParticipantEntitiesInfo_',
  depth: 1,
  latched: true,
  userData: 'typehash=RIHS01_e725f4a506958c79f95dd693b965722c57b19cd18e7eff984f49561b93dc985d;',
};
/** An id is a GUID of 16 bytes. Before Iron, eight zeros follow it. */
const ID_BYTES = { sinceIron: 16, beforeIron: 24 };
const CDR_HEADER_BYTES = 4;
/** The node is announced this many reviews after its first listener has come, whose own announcement is in by then. */
const SETTLING_REVIEWS = 3;

/**
 * The sensor-data profile keeps 5. Video keeps more, as a lost picture spoils those after it, and TF has the depth of
 * tf2's broadcaster. Every writer is reliable, which a best-effort subscriber matches too.
 */
const DEPTHS: Partial<Record<Kind, number>> = { video: 30, transforms: 100 };
const SENSOR_DATA_DEPTH = 5;

export class RosNode {
  readonly topics = new Map<string, DdsTopic>();
  readonly #name: string;
  readonly #participant: Participant;
  readonly #discovery: DdsTopic;
  readonly #nextAnnouncement: () => Buffer | undefined;
  #idBytes: number;
  #announced = '';
  #reviews = 0;

  constructor(domain: Domain, name: string, beforeIron: boolean) {
    this.#name = name;
    this.#idBytes = beforeIron ? ID_BYTES.beforeIron : ID_BYTES.sinceIron;
    this.#participant = domain.participant('enclave=/;');
    this.#discovery = this.#participant.topic(DISCOVERY);
    this.#nextAnnouncement = this.#discovery.listen(CDR_HEADER_BYTES + ID_BYTES.beforeIron + 4);
  }

  /** `name` is ROS's, with its first slash. Streams that name one topic share its writer. */
  publisher(name: string, kind: Kind): DdsTopic {
    const topic =
      this.topics.get(name) ??
      this.#participant.topic({
        name: `rt${name}`,
        type: TYPES[kind].replace(/\/msg\/(\w+)/, '::msg::dds_::$1_'),
        depth: DEPTHS[kind] ?? SENSOR_DATA_DEPTH,
        userData: `typehash=${TYPE_HASHES[kind]};`,
      });
    this.topics.set(name, topic);
    return topic;
  }

  /** Keeps the node listed, with ids of the length that the other nodes have. */
  review(): void {
    for (let heard; (heard = this.#nextAnnouncement());) {
      const afterGuid = heard.subarray(CDR_HEADER_BYTES + ID_BYTES.sinceIron);
      // Since Iron the count of nodes is here, and the message ends if that is 0. A writer that has left sends no data.
      if (afterGuid.length === 0) continue;
      const padded = afterGuid.length === 12 && !afterGuid.subarray(0, 8).some(Boolean);
      this.#idBytes = padded ? ID_BYTES.beforeIron : ID_BYTES.sinceIron;
    }
    const state = `${this.#idBytes} ${this.topics.size}`;
    if (state === this.#announced || this.#discovery.readers() === 0 || ++this.#reviews < SETTLING_REVIEWS) return;
    this.#announced = state;
    const id = ({ guid }: { guid: Buffer }): Buffer => Buffer.concat([guid], this.#idBytes);
    const out = new CdrWriter().uint8Array(id(this.#participant)).sequenceLength(1).string('/').string(this.#name);
    out.sequenceLength(0).sequenceLength(this.topics.size);
    for (const topic of this.topics.values()) out.uint8Array(id(topic));
    this.#discovery.copy([bytesOf(out)]).send();
  }
}
