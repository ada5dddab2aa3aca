// The flags of `framewire detect`, by the key that each sets.
import { parseControl } from '../../base/values.js';
import { type Flag, group } from '../toolkit/descriptor.js';
import type { KEYS } from './keys.js';

type Key = keyof typeof KEYS;

export const FLAGS: Flag<Key>[] = [
  ...group<Key>('Options:', [
    { key: 'frames', flag: '-f, --frames <count>', help: 'stop after this many frames; 0 is never', initial: 0 },
    {
      key: 'timeout',
      flag: '-t, --timeout <seconds>',
      help: 'give up on the host or a frame (default: 5 for the host only)',
    },
    { key: 'name', flag: '--name <name>', help: "this consumer's name in the host's status", initial: 'detect' },
  ]),
  ...group<Key>('Model:', [
    {
      key: 'model',
      flag: '-m, --model <file>',
      help: 'an ONNX or TFLite model, or whatever --runtime runs',
      mandatory: true,
    },
    {
      key: 'metadata',
      flag: '--metadata <file>',
      help: "an EdgeFirst document in JSON or YAML, in place of the model's own",
    },
    {
      key: 'labels',
      flag: '--labels <file>',
      help: "the names of the classes, one on each line, in place of the model's own",
    },
    {
      key: 'runtime',
      flag: '--runtime <module>',
      help: 'a JavaScript module that runs the model, in place of ONNX Runtime',
    },
    {
      key: 'threads',
      flag: '--threads <count>',
      help: "the runtime's threads (default: one for each core)",
      conflicts: 'runtime',
    },
    {
      key: 'delegate',
      flag: '--delegate <library>',
      help: "for a TFLite model: an NPU's external delegate, such as libvx_delegate.so",
    },
    {
      key: 'delegateOptions',
      flag: '--delegate-options <name=value>',
      help: "one of the delegate's own options; may be repeated",
      parse: (text, previous?: object) => ({ ...previous, ...Object.fromEntries([parseControl(text)]) }),
    },
  ]),
  ...group<Key>('Input:', [
    { key: 'fps', flag: '--fps <rate>', help: 'look at no more frames a second than this' },
    { key: 'crop', flag: '--crop <rectangle>', help: 'look at this part only, as WIDTHxHEIGHT+LEFT+TOP' },
    { key: 'flip', flag: '--flip <direction>', help: 'mirror the picture', choices: true },
    { key: 'rotate', flag: '--rotate <degrees>', help: 'then turn it clockwise', choices: true },
    {
      key: 'preprocessing',
      flag: '--preprocessing <fit>',
      help: "how it fits the input (default: the model's)",
      choices: true,
    },
    {
      key: 'normalization',
      flag: '--normalization <range>',
      help: "what its bytes become (default: the model's)",
      choices: true,
    },
    {
      key: 'cameraSize',
      flag: '--camera-size <size>',
      help: 'map results to this picture, which the host has letterboxed',
      conflicts: 'share',
    },
  ]),
  ...group<Key>('Decoding:', [
    { key: 'score', flag: '--score <least>', help: 'the least score of a detection (default: 0.5)' },
    { key: 'iou', flag: '--iou <most>', help: 'drop a box that overlaps a better one by more (default: 0.5)' },
    {
      key: 'nms',
      flag: '--nms <mode>',
      help: "which boxes compete (default: the model's, or class_agnostic)",
      choices: true,
    },
    { key: 'preNmsTopK', flag: '--pre-nms-top-k <count>', help: 'candidates to consider; 0 is all (default: 300)' },
    { key: 'maxDet', flag: '--max-det <count>', help: 'the most detections in a frame (default: 300)' },
    { key: 'ignore', flag: '--ignore <label>', help: 'leave out this class; may be repeated', list: 'repeated' },
  ]),
  ...group<Key>('Results:', [
    {
      key: 'zones',
      flag: '--zone <name=rectangle>',
      help: 'count only objects in this part, as NAME=WIDTHxHEIGHT+LEFT+TOP; may be repeated',
      parse: (text, previous?: object) => ({ ...previous, ...Object.fromEntries([parseControl(text)]) }),
    },
    { key: 'track', flag: '--track', help: 'give each object an id that lasts through short occlusions' },
    { key: 'masks', flag: '--masks', help: 'add instance masks to the JSON' },
    { key: 'share', flag: '--share <socket>', help: 'share the annotated picture as a new stream' },
    { key: 'clip', flag: '--clip', help: "trigger the host's event clip while anything is detected" },
    {
      key: 'clipOn',
      flag: '--clip-on <label>',
      help: 'the same, for this class only; may be repeated',
      list: 'repeated',
    },
    { key: 'clipNode', flag: '--clip-node <name>', help: 'the record node, where the host has several' },
    {
      key: 'zmq',
      flag: '--zmq <endpoint>',
      help: 'publish the JSON on a port, tcp://ADDRESS:PORT or ipc://PATH',
      list: 'repeated',
    },
    { key: 'zmqTopic', flag: '--zmq-topic <topic>', help: 'the topic of those messages', initial: 'detections' },
    { key: 'zmqKey', flag: '--zmq-key <file>', help: 'encrypt them with this secret key' },
    {
      key: 'zmqAllow',
      flag: '--zmq-allow <key>',
      help: 'admit only this client key, key file or directory; may be repeated',
      list: 'repeated',
    },
    { key: 'insecure', flag: '--insecure', help: 'let other users and machines watch with no token or key' },
  ]),
];
