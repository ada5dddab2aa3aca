// What the log and ros2 nodes have in common: which streams they take, and what ROS calls each and its frame.
import { invalid } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import * as field from '../toolkit/fields.js';
import { dictionary, type Field, key, scalar, type Settings } from '../toolkit/keys.js';

const MAX_INPUTS = 32;
const TOPIC_START = /^(?=.{1,200}$)[a-z_]\w*(\/[a-z_]\w*)*$/i;

const frameName = scalar((given) => {
  if (/^(?!\/)[!-~]{1,200}$/.test(given.trim())) return given.trim();
  throw invalid('A frame of TF has 1 to 200 ASCII characters, with no space, and no / first.');
}, field.TEXT);
const frameNames = dictionary(frameName);

type FrameIds = string | Readonly<Record<string, string>>;
const frameIds: Field<FrameIds, FrameIds> = {
  read: (given, ...rest) => (typeof given === 'object' ? frameNames : frameName).read(given, ...rest),
  show: (value) => value,
  schema: { anyOf: [frameName.schema, frameNames.schema] },
};

export const ROS_STREAM_KEYS = {
  input: key(field.nodeName, 'The node to take. Its name starts the topics.'),
  inputs: key(dictionary(field.nodeName), 'Several nodes, by the names that start their topics.'),
  frameId: key(frameIds, "The camera's optical frame in TF: one for all inputs, or one for each by its name."),
  encoding: key(
    field.word(['cv_bridge', 'native']),
    'cv_bridge, the default, repacks raw pictures into an encoding that it knows, without loss. native does not.',
  ),
};

export class RosStreams {
  /** The id of each stream's node, by the name that starts its topics. */
  readonly nodes: ReadonlyMap<string, string>;
  /** The frames of TF that were given, by the same names. */
  readonly frameIds: ReadonlyMap<string, string>;
  readonly native: boolean;
  readonly #single: string | undefined;

  constructor({ input, inputs = {}, frameId = {}, encoding }: Settings<typeof ROS_STREAM_KEYS>) {
    if ((input === undefined) === (Object.keys(inputs).length === 0))
      throw invalid('Give either input or inputs, to say which streams to take.');
    this.#single = input?.replace(/\W|^(?=\d)/g, '_');
    this.nodes = new Map(input === undefined ? Object.entries(inputs) : [[this.#single ?? '', input]]);
    this.native = encoding === 'native';
    const names = [...this.nodes.keys()];
    if (names.length > MAX_INPUTS) throw invalid(`There may be ${MAX_INPUTS} inputs.`);
    const odd = Object.keys(inputs).find((name) => !TOPIC_START.test(name));
    if (odd !== undefined)
      throw invalid(
        `${quote(odd)} starts a ROS topic, so it may have only letters, digits, _ and /, and no digit first.`,
      );
    this.frameIds = new Map(
      typeof frameId === 'string' ? names.map((name) => [name, frameId]) : Object.entries(frameId),
    );
    const stray = [...this.frameIds.keys()].find((name) => !this.nodes.has(name));
    if (stray !== undefined)
      throw invalid(`frameId names ${quote(stray)}, which is no input. The inputs are: ${names.join(', ')}.`);
  }

  /** The stream's name, given the graph's name for the input. */
  nameOf(input: string): string {
    return this.#single ?? input;
  }
}
