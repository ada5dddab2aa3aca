// The flags of `model` and `detect`, as they are parsed.
import type { InputOptions } from '../vision/input.js';
import type { NmsOptions } from '../vision/nms.js';

export interface ModelFlags {
  metadata?: string;
  labels?: string;
}

export interface DetectFlags extends ModelFlags, NmsOptions, Omit<InputOptions, 'rotate'> {
  insecure?: boolean;
  model: string;
  runtime?: string;
  threads?: number;
  frames: number;
  timeout?: number;
  name: string;
  rotate?: string;
  score?: number;
  ignore?: string[];
  track?: boolean;
  delegate?: string;
  delegateOptions?: Record<string, string>;
  masks?: boolean;
  share?: string;
  zmq?: string[];
  zmqTopic: string;
  zmqKey?: string;
  zmqAllow?: string[];
  clip?: boolean;
  clipOn?: string[];
  clipNode?: string;
}
