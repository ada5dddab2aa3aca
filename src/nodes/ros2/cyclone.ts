// A DDS participant that writes messages which are in CDR already, through Cyclone DDS's C library. The calls block,
// and a fault in one ends the process, so this runs in the node's own child.
import { FramewireError } from '../../base/errors.js';
import { byteLength } from '../../base/views.js';
import { loadSystemLibrary } from '../../native/system-library.js';

/** Debian's name for release 0.10, and everybody else's. */
const FILES = ['libddsc.so.0debian', 'libddsc.so.0'];
const REMEDY = 'Run "apt-get install libddsc0debian", which brings release 0.10.';

/**
 * Every type is described to the library as one byte, followed by whatever else the message has. The library then
 * checks that byte, and sends the whole message as it is. It announces no layout, so readers match by the type's name.
 */
const ONE_BYTE = Uint32Array.of(0x01_01_00_00, 0, 0);
const SAMPLE_WITH_DATA = 2;
const RELIABLE = 1;
const KEEP_LAST = 0;
const TRANSIENT_LOCAL = 1;
const XCDR1 = Int16Array.of(0);
const IGNORE_OWN_PARTICIPANT = 1;
const ANY_STATE = 0x7f;
/** At least the size of a dds_sample_info_t. */
const SAMPLE_INFO_BYTES = 128;

export interface TopicOptions {
  readonly name: string;
  readonly type: string;
  /** How many messages are kept for a reader that lacks them. No writer waits for a reader. */
  readonly depth: number;
  /** Whether a reader that comes later gets the kept messages. */
  readonly latched?: boolean;
  readonly userData: string;
}

/** A copy of a message, in the library's memory. Call one of the two. */
export interface Outgoing {
  send(): void;
  discard(): void;
}

export interface DdsTopic {
  /** The writer's. */
  readonly guid: Buffer;
  readers(): number;
  copy(pieces: readonly Uint8Array[]): Outgoing;
  /** Starts reading what other participants write. The function gives the start of a message that waits, if one does. */
  listen(bytes: number): () => Buffer | undefined;
}

export interface Participant {
  readonly guid: Buffer;
  topic(options: TopicOptions): DdsTopic;
}

export interface Domain {
  participant(userData: string): Participant;
  /** Tells the other participants that this one has left. */
  close(): void;
}

type Pointer = bigint | null;
type Call<Result = number> = (...parameters: unknown[]) => Result;

// eslint-disable-next-line @typescript-eslint/explicit-function-return-type -- The table is its own declaration.
async function loadCyclone() {
  const { koffi, library } = await loadSystemLibrary('Cyclone DDS, which ROS 2 topics need,', FILES, REMEDY);
  const call = <Result = number>(signature: string): Call<Result> => library.func(signature) as Call<Result>;
  const Piece = koffi.struct({ bytes: 'void*', length: 'size_t' });
  const Descriptor = koffi.struct({
    size: 'uint32_t',
    alignment: 'uint32_t',
    flags: 'uint32_t',
    keyCount: 'uint32_t',
    name: 'str',
    keys: 'void*',
    operationCount: 'uint32_t',
    operations: 'void*',
    // The fields after these are read only under flags that are not set, but for the first, which may be null.
    unused: koffi.array('uint64_t', 8),
  });
  const SampleHead = koffi.struct({
    ops: 'void*',
    hash: 'uint32_t',
    references: 'uint32_t',
    kind: 'int',
    type: 'void*',
  });
  try {
    return {
      typeOf: (sample: Pointer): Pointer => (koffi.decode(sample, SampleHead) as { type: Pointer }).type,
      describe: call<string>('const char* dds_strretcode(int)'),
      createDomain: call('int dds_create_domain(uint32_t, const char*)'),
      createParticipant: call('int dds_create_participant(uint32_t, void*, void*)'),
      createTopic: library.func('dds_create_topic', 'int', [
        'int',
        koffi.pointer(Descriptor),
        'str',
        'void*',
        'void*',
      ]) as Call,
      createWriter: call('int dds_create_writer(int, int, void*, void*)'),
      createReader: call('int dds_create_reader(int, int, void*, void*)'),
      remove: call('int dds_delete(int)'),
      guid: call('int dds_get_guid(int, void*)'),
      matched: call('int dds_get_matched_subscriptions(int, void*, size_t)'),
      write: call('int dds_write(int, void*)'),
      writeSample: call('int dds_writecdr(int, void*)'),
      takeSample: call('int dds_takecdr(int, _Out_ void**, uint32_t, void*, uint32_t)'),
      sampleOf: library.func('ddsi_serdata_from_ser_iov', 'void*', [
        'void*',
        'int',
        'size_t',
        koffi.pointer(Piece),
        'size_t',
      ]) as Call<Pointer>,
      sampleSize: call('uint32_t ddsi_serdata_size(void*)'),
      sampleBytes: call('void ddsi_serdata_to_ser(void*, size_t, size_t, void*)'),
      release: call('void ddsi_serdata_unref(void*)'),
      createQos: call<Pointer>('void* dds_create_qos()'),
      deleteQos: call('void dds_delete_qos(void*)'),
      setReliability: call('void dds_qset_reliability(void*, int, int64_t)'),
      setHistory: call('void dds_qset_history(void*, int, int)'),
      setDurability: call('void dds_qset_durability(void*, int)'),
      setUserData: call('void dds_qset_userdata(void*, const char*, size_t)'),
      setPartition: call('void dds_qset_partition1(void*, const char*)'),
      setIgnoreLocal: call('void dds_qset_ignorelocal(void*, int)'),
      setRepresentation: call('void dds_qset_data_representation(void*, uint32_t, void*)'),
    };
  } catch (cause) {
    throw new FramewireError('DEPENDENCY_MISSING', `The installed Cyclone DDS is too old. ${REMEDY}`, { cause });
  }
}

export async function openDomain(id: number, configuration: string): Promise<Domain> {
  const dds = await loadCyclone();
  const must = (result: number, doing: string): number => {
    if (result >= 0) return result;
    throw new FramewireError('NETWORK_UNUSABLE', `Cyclone DDS cannot ${doing}: ${dds.describe(result)}.`);
  };
  const guidOf = (entity: number): Buffer => {
    const guid = Buffer.alloc(16);
    must(dds.guid(entity, guid), 'tell an id');
    return guid;
  };
  const withQos = (doing: string, create: (qos: Pointer) => number): number => {
    const qos = dds.createQos();
    const entity = create(qos);
    dds.deleteQos(qos);
    return must(entity, doing);
  };
  const take = (reader: number): Pointer => {
    const sample: [Pointer] = [null];
    return dds.takeSample(reader, sample, 1, Buffer.alloc(SAMPLE_INFO_BYTES), ANY_STATE) > 0 ? sample[0] : null;
  };

  /**
   * The library's own record of a topic's type. Release 0.10 has no call for it, but each sample points to it. So one
   * sample is written and read back, in a partition that nobody else is in.
   */
  function typeOf(participant: number, topic: number): Pointer {
    const [reader = 0, writer = 0] = [dds.createReader, dds.createWriter].map((create) =>
      withQos('look at a type', (qos) => {
        dds.setPartition(qos, guidOf(participant).toString('hex'));
        return create(participant, topic, qos, null);
      }),
    );
    must(dds.write(writer, Buffer.alloc(1)), 'look at a type');
    const sample = take(reader);
    if (!sample) throw new FramewireError('OUTPUT_FAILED', `Cyclone DDS lost a message to itself. ${REMEDY}`);
    const type = dds.typeOf(sample);
    dds.release(sample);
    for (const entity of [reader, writer]) dds.remove(entity);
    return type;
  }

  function openTopic(participant: number, { name, type: typeName, depth, latched, userData }: TopicOptions): DdsTopic {
    const descriptor = { size: 1, alignment: 1, name: typeName, operationCount: 2, operations: ONE_BYTE };
    const topic = must(dds.createTopic(participant, descriptor, name, null, null), `make the topic ${name}`);
    const type = typeOf(participant, topic);
    const endpoint = (create: Call): number =>
      withQos(`join the topic ${name}`, (qos) => {
        dds.setReliability(qos, RELIABLE, 0);
        dds.setHistory(qos, KEEP_LAST, depth);
        dds.setRepresentation(qos, 1, XCDR1);
        dds.setUserData(qos, userData, userData.length);
        dds.setIgnoreLocal(qos, IGNORE_OWN_PARTICIPANT);
        if (latched) dds.setDurability(qos, TRANSIENT_LOCAL);
        return create(participant, topic, qos, null);
      });
    const writer = endpoint(dds.createWriter);
    return {
      guid: guidOf(writer),
      readers: () => must(dds.matched(writer, null, 0), 'count subscribers'),
      copy(given) {
        // RTPS carries whole words.
        const all = [...given, Buffer.alloc(-byteLength(given) & 3)].filter(({ length }) => length > 0);
        const pieces = all.map((bytes) => ({ bytes, length: bytes.length }));
        const sample = dds.sampleOf(type, SAMPLE_WITH_DATA, pieces.length, pieces, byteLength(all));
        if (!sample) throw new FramewireError('OUTPUT_FAILED', `Cyclone DDS refuses a message of ${name}.`);
        return {
          send: () => void must(dds.writeSample(writer, sample), `write to ${name}`),
          discard: () => void dds.release(sample),
        };
      },
      listen(bytes) {
        const reader = endpoint(dds.createReader);
        return () => {
          const sample = take(reader);
          if (!sample) return undefined;
          const start = Buffer.alloc(Math.min(bytes, dds.sampleSize(sample)));
          dds.sampleBytes(sample, 0, start.length, start);
          dds.release(sample);
          return start;
        };
      },
    };
  }

  const domain = must(dds.createDomain(id, configuration), `start in domain ${id}`);
  return {
    participant(userData) {
      const participant = withQos(`join domain ${id}`, (qos) => {
        dds.setUserData(qos, userData, userData.length);
        return dds.createParticipant(id, qos, null);
      });
      return { guid: guidOf(participant), topic: (options) => openTopic(participant, options) };
    },
    close: () => void dds.remove(domain),
  };
}
