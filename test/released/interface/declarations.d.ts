import { EventEmitter } from 'node:events';
import { z } from 'zod';
export declare namespace framewire {
  export {
    ErrorCode,
    FramewireError,
    WaitOptions,
    Calibration,
    Colorimetry,
    MemoryKind,
    PictureOptions,
    PlaneLayout,
    StreamDescription,
    Frame,
    FrameFacts,
    FrameOrigin,
    Pixels,
    Plane,
    WritableFrame,
    FrameRate,
    MemoryChoice,
    MemoryOption,
    FramePool,
    FramePoolOptions,
    MemoryOptions,
    ImportedBuffer,
    ImportedFrameOptions,
    ImportOptions,
    PoolStatus,
    AccessOptions,
    defaultSocket,
    Client,
    ClientEvents,
    connect,
    ConnectOptions,
    CommandRequest,
    sendCommand,
    Host,
    HostEvents,
    HostOptions,
    Mode,
    ConsumerStatus,
    fetchStatus,
    HostStatus,
    FrameSet,
    synchronize,
    SynchronizeOptions,
    Synchronizer,
    Camera,
    CameraEvents,
    listDevices,
    CameraOptions,
    ControlInfo,
    ControlValue,
    DeviceInfo,
    DeviceKind,
    SourceStatus,
    DecoderOptions,
    DecoderStatus,
    EncoderStatus,
    Codec,
    Packet,
    Decoder,
    DecoderEvents,
    Encoder,
    EncoderEvents,
    Backend,
    BackendOptions,
    EncoderOptions,
  };
}
export declare namespace framewire_image {
  export {
    Rectangle,
    Geometry,
    loadImage,
    TransformBackend,
    TransformOptions,
    Tensor,
    tensorOf,
    Transformer,
    TransformerEvents,
    TransformerStatus,
  };
}
export declare namespace framewire_graph {
  export {
    Reporter,
    CommandRequest,
    CustomContext,
    CustomNode,
    defineNode,
    NodeDefinition,
    Command,
    NodeStatus,
    Daemon as Graph,
    GraphOptions,
    Reloaded,
  };
}
export declare namespace framewire_vision {
  export {
    InputMetadata,
    Model,
    NmsMode,
    OutputMetadata,
    TensorMetadata,
    ModelOptions,
    parseModel,
    readModel,
    DataType,
    Quantization,
    Tensor_ as Tensor,
    TensorInfo,
    InputOptions,
    ModelInput,
    PreparedInput,
    OutputDecoder,
    OutputDecoderOptions,
    NmsOptions,
    suppress,
    Box,
    Detection,
    Keypoint,
    Mask,
    Point,
    Prototypes,
    Results,
    Segmentation,
    drawOverlay,
    OverlayOptions,
    Colour,
    Picture,
    Detector,
    DetectorOptions,
    OnnxOptions,
    onnxRuntime,
    TfliteOptions,
    tfliteRuntime,
    Runtime,
    RuntimeFactory,
  };
}
export declare namespace framewire_markers {
  export {
    formatCalibration,
    calibrateCamera,
    Calibrated,
    CalibrateOptions,
    View,
    calibrateStereo,
    StereoCalibrated,
    Drawing,
    Pose,
    GreyImage,
    RingBoardSpec,
    RingDetector,
    RingOptions,
    drawRingBoard,
    RingMarker,
    RingResults,
    BoardPoint,
    TagBoardSpec,
    Tag,
    TagDetector,
    TagOptions,
    TagResults,
    TAG_FAMILIES,
    drawTag,
    drawTagBoard,
    GivenProfile as TagProfile,
  };
}
type ErrorCode =
  | 'INVALID_ARGUMENT'
  | 'ADDON_MISSING'
  | 'CLOSED'
  | 'TIMEOUT'
  | 'SOURCE_NOT_FOUND'
  | 'SOURCE_LOST'
  | 'DEVICE_BUSY'
  | 'DEVICE_FORBIDDEN'
  | 'DEVICE_FAILED'
  | 'NOT_A_CAMERA'
  | 'FORMAT_UNSUPPORTED'
  | 'CONTROL_INVALID'
  | 'NO_CODEC'
  | 'CODEC_FAILED'
  | 'NO_CONVERTER'
  | 'DEPENDENCY_MISSING'
  | 'CONFIG_INVALID'
  | 'MODEL_INVALID'
  | 'NETWORK_UNUSABLE'
  | 'FILE_INVALID'
  | 'OUTPUT_FAILED'
  | 'MEMORY_UNAVAILABLE'
  | 'BUDGET_TOO_SMALL'
  | 'SOCKET_UNUSABLE'
  | 'SOCKET_IN_USE'
  | 'NO_HOST'
  | 'ACCESS_DENIED'
  | 'REFUSED'
  | 'PROTOCOL_ERROR'
  | 'DISCONNECTED'
  | 'FRAME_RELEASED'
  | 'FRAME_REVOKED'
  | 'FRAME_READ_ONLY'
  | 'FRAME_UNREADABLE';
declare class FramewireError extends Error {
  readonly code: ErrorCode;
  readonly name = 'FramewireError';
  constructor(code: ErrorCode, message: string, options?: ErrorOptions);
}
interface WaitOptions {
  timeout?: number;
  signal?: AbortSignal;
}
interface Calibration {
  readonly width: number;
  readonly height: number;
  readonly model: (typeof LENS_MODELS)[number];
  readonly fx: number;
  readonly fy: number;
  readonly cx: number;
  readonly cy: number;
  readonly distortion: readonly number[];
  readonly rectification?: readonly number[];
  readonly projection?: readonly number[];
}
interface Colorimetry {
  readonly colorspace:
    | ('smpte170m' | 'smpte240m' | 'rec709' | '470-system-m' | '470-system-bg')
    | ('jpeg' | 'srgb' | 'oprgb' | 'bt2020' | 'raw' | 'dci-p3');
  readonly transfer: 'bt709' | 'srgb' | 'oprgb' | 'smpte240m' | 'none' | 'dci-p3' | 'smpte2084' | 'arib-std-b67';
  readonly matrix: 'bt601' | 'bt709' | 'xv601' | 'xv709' | 'bt2020' | 'bt2020-const-lum' | 'smpte240m';
  readonly range: 'full' | 'limited';
}
type MemoryKind = 'dmabuf' | 'memfd';
interface PictureOptions extends GivenDetails {
  width: number;
  height: number;
  format: string;
  fps?: number | FrameRate;
  colorimetry?: Partial<Colorimetry>;
}
interface PlaneLayout {
  readonly descriptor: number;
  readonly stride: number;
  readonly rowBytes: number;
  readonly rows: number;
}
interface StreamDescription extends PictureDetails {
  readonly width: number;
  readonly height: number;
  readonly format: string;
  readonly fourcc: number;
  readonly drmFourcc: number;
  readonly modifier: bigint;
  readonly rate: FrameRate | undefined;
  readonly colorimetry: Colorimetry;
  readonly memory: MemoryKind;
  readonly compressed: boolean;
  readonly interFrame: boolean;
  readonly secure: boolean;
  readonly planes: readonly PlaneLayout[];
  readonly unpaced?: true;
}
interface Frame extends FrameOrigin, Disposable {
  readonly sequence: number;
  readonly origin: FrameOrigin;
  readonly published: bigint;
  readonly keyframe: boolean;
  readonly width: number;
  readonly height: number;
  readonly format: string;
  readonly description: StreamDescription;
  readonly planes: readonly Plane[];
  readonly released: boolean;
  readonly revoked: boolean;
  read(): Pixels;
  read<T>(body: (pixels: Pixels) => T): T;
  json(): unknown;
  release(): void;
}
interface FrameFacts {
  timestamp?: bigint;
  wallClock?: bigint;
  source?: string;
  sourceSequence?: number;
  size?: number;
  keyframe?: boolean;
}
interface FrameOrigin {
  readonly source: string;
  readonly sourceSequence: number;
  readonly timestamp: bigint;
  readonly wallClock: bigint;
}
interface Pixels extends Disposable {
  readonly planes: readonly Uint8Array[];
  end(): void;
}
interface Plane extends PlaneLayout, Extent {
  readonly fd: number;
}
interface WritableFrame extends Frame {
  write(): Pixels;
  write<T>(body: (pixels: Pixels) => T): T;
  set(facts: FrameFacts): void;
}
interface FrameRate {
  readonly numerator: number;
  readonly denominator: number;
}
interface MemoryChoice {
  readonly name: string;
  readonly reason: string;
}
type MemoryOption = 'auto' | 'expbuf' | 'heap' | `heap:${string}` | 'udmabuf' | 'memfd';
declare class FramePool
  extends EventEmitter<{
    warning: [message: string];
  }>
  implements Disposable
{
  readonly description: StreamDescription;
  private constructor();
  static create(options: FramePoolOptions): Promise<FramePool>;
  get memory(): MemoryChoice;
  acquire(options?: WaitOptions): Promise<WritableFrame>;
  status(): PoolStatus;
  close(): void;
  [Symbol.dispose](): void;
}
interface FramePoolOptions extends PictureOptions, MemoryOptions {
  maxFrameSize?: number;
}
interface MemoryOptions {
  memory?: MemoryOption;
  budget?: number;
  strideAlignment?: number;
}
declare class ImportedBuffer implements Disposable {
  readonly description: StreamDescription;
  constructor(options: ImportOptions);
  frame(options?: ImportedFrameOptions): Frame;
  close(): void;
  [Symbol.dispose](): void;
}
interface ImportedFrameOptions extends FrameFacts {
  onReturn?: (reusable: boolean) => void;
}
interface ImportOptions extends PictureOptions {
  planes: readonly {
    fd: number;
    offset?: number;
    stride?: number;
  }[];
  modifier?: bigint;
}
interface PoolStatus {
  buffers: number;
  bytes: number;
  budget: number;
  revoked: number;
}
interface AccessOptions {
  fileMode?: number;
  group?: string | number;
  allowUids?: readonly number[];
  allowGids?: readonly number[];
}
declare function defaultSocket(): string;
interface Client extends EventEmitter<ClientEvents>, AsyncIterable<Frame>, AsyncDisposable, Disposable {
  readonly description: StreamDescription | undefined;
  readonly skipped: number;
  readonly hold: number;
  next(options?: WaitOptions): Promise<Frame | null>;
  nextSync(options?: Pick<WaitOptions, 'timeout'>): Frame | null;
  close(): void;
}
interface ClientEvents {
  format: [description: StreamDescription];
  lost: [reason: string];
  back: [];
  disconnect: [how: 'stopped' | 'failed' | 'crashed', message: string];
  reconnect: [];
}
declare function connect(path?: string, options?: ConnectOptions): Promise<Client>;
interface ConnectOptions {
  name?: string;
  mode?: Mode;
  hold?: number;
  queue?: number;
  memory?: readonly MemoryKind[];
  modifiers?: readonly bigint[] | 'any';
  timeout?: number;
  reconnect?: boolean;
  signal?: AbortSignal;
}
interface CommandRequest {
  node?: string;
  command: string;
  args?: Record<string, unknown>;
}
declare function sendCommand(
  path: string | undefined,
  request: CommandRequest,
  { timeout, signal }?: WaitOptions,
): Promise<Record<string, unknown>>;
declare class Host extends EventEmitter<HostEvents> implements Disposable {
  readonly path: string;
  private constructor();
  static listen(path?: string, options?: HostOptions): Promise<Host>;
  get consumers(): number;
  publish(frame: Frame): number;
  announce(description: StreamDescription): void;
  sourceLost(reason: string): void;
  status(): HostStatus;
  end({ error, timeout }?: { error?: Error; timeout?: number }): Promise<void>;
  close(): void;
  [Symbol.dispose](): void;
}
interface HostEvents {
  join: [consumer: ConsumerStatus];
  leave: [consumer: ConsumerStatus];
  keyframe: [];
  warning: [message: string];
}
interface HostOptions extends AccessOptions {
  description?: StreamDescription;
  maxConsumers?: number;
  details?: () => Record<string, unknown>;
}
type Mode = 'latest' | 'queue';
interface ConsumerStatus {
  name: string;
  pid: number;
  uid: number;
  mode: Mode;
  hold: number;
  frames: number;
  skipped: number;
  revoked: number;
  queued: number;
  held: {
    sequence: number;
    ageMs: number;
    revoked: boolean;
  }[];
}
declare function fetchStatus(path?: string, { timeout, signal }?: WaitOptions): Promise<HostStatus>;
interface HostStatus {
  socket: string;
  pid: number;
  uptimeMs: number;
  description?: StreamDescription;
  lost?: string;
  published: number;
  consumers: ConsumerStatus[];
  details?: Record<string, unknown>;
}
interface FrameSet extends ReadonlyArray<Frame>, Disposable {
  release(): void;
}
declare function synchronize(clients: readonly Client[], { tolerance }?: SynchronizeOptions): Synchronizer;
interface SynchronizeOptions {
  tolerance?: number;
}
interface Synchronizer extends AsyncIterable<FrameSet>, Disposable {
  readonly unmatched: readonly number[];
  next(options?: WaitOptions): Promise<FrameSet | null>;
  close(): void;
}
declare class Camera extends EventEmitter<CameraEvents> implements AsyncIterable<Frame>, AsyncDisposable {
  private constructor();
  static open(options?: CameraOptions): Promise<Camera>;
  get path(): string;
  get description(): StreamDescription;
  get memory(): MemoryChoice;
  next(options?: WaitOptions): Promise<Frame | null>;
  controls(): Promise<ControlInfo[]>;
  setControl(name: string, value: ControlValue): Promise<void>;
  status(): SourceStatus;
  close(): Promise<void>;
  [Symbol.asyncIterator](): AsyncIterator<Frame>;
  [Symbol.asyncDispose](): Promise<void>;
}
interface CameraEvents {
  format: [description: StreamDescription];
  lost: [reason: string];
  back: [];
  warning: [message: string];
}
declare function listDevices(): Promise<DeviceInfo[]>;
interface CameraOptions extends PictureRequest, MediaOptions {
  device?: string;
  controls?: Readonly<Record<string, ControlValue>>;
  stallTimeout?: number;
  lostTimeout?: number;
}
interface ControlInfo {
  name: string;
  type: 'integer' | 'boolean' | 'menu' | 'bitmask' | 'button' | 'string';
  min: number | bigint;
  max: number | bigint;
  step: number | bigint;
  default?: ControlValue;
  value?: ControlValue;
  menu?: {
    index: number;
    name: string;
  }[];
  readOnly: boolean;
  inactive: boolean;
}
type ControlValue = number | bigint | boolean | string;
interface DeviceInfo {
  path: string;
  links: string[];
  kind: DeviceKind;
  card: string;
  driver: string;
  bus: string;
  multiplanar: boolean;
  captureFormats: string[];
  outputFormats: string[];
  error?: FramewireError;
}
type DeviceKind = 'camera' | 'encoder' | 'decoder' | 'converter' | 'output' | 'metadata' | 'other';
interface SourceStatus extends PoolStatus {
  device: string;
  memory: string;
  frames: number;
  dropped: number;
  copies: number;
  restarts: number;
}
type DecoderOptions = BackendOptions & MemoryOptions;
interface DecoderStatus {
  backend: Exclude<Backend, 'auto'>;
  name: string;
  frames: number;
  dropped: number;
  restarts: number;
}
interface EncoderStatus {
  backend: Exclude<Backend, 'auto'>;
  name: string;
  frames: number;
  bytes: number;
  copies: number;
  restarts: number;
}
type Codec = 'h264' | 'h265' | 'mjpeg' | 'fwht';
interface Packet {
  readonly data: Uint8Array;
  readonly timestamp: bigint;
  readonly sourceSequence: number;
  readonly wallClock?: bigint;
  readonly source?: string;
  readonly keyframe: boolean;
}
declare class Decoder extends EventEmitter<DecoderEvents> implements AsyncDisposable {
  private constructor();
  static open(input: StreamDescription, options?: DecoderOptions): Promise<Decoder>;
  decode(input: Frame | Packet): Promise<void>;
  flush(): Promise<void>;
  status(): DecoderStatus;
  close(): Promise<void>;
  [Symbol.asyncDispose](): Promise<void>;
}
interface DecoderEvents {
  frame: [frame: Frame];
  warning: [message: string];
}
declare class Encoder extends EventEmitter<EncoderEvents> implements AsyncDisposable {
  private constructor();
  static open(input: StreamDescription, options?: EncoderOptions): Promise<Encoder>;
  get description(): StreamDescription;
  encode(frame: Frame): Promise<void>;
  requestKeyframe(): void;
  setBitrate(bitsPerSecond: number): Promise<void>;
  flush(): Promise<void>;
  status(): EncoderStatus;
  close(): Promise<void>;
  [Symbol.asyncDispose](): Promise<void>;
}
interface EncoderEvents {
  packet: [packet: Packet, description: StreamDescription];
  warning: [message: string];
}
type Backend = (typeof BACKENDS)[number];
interface BackendOptions {
  backend?: Backend;
  device?: string;
  hangTimeout?: number;
}
interface EncoderOptions extends BackendOptions {
  codec?: Codec;
  bitrate?: number;
  rateControl?: (typeof RATE_CONTROLS)[number];
  qp?: number;
  gop?: number;
  profile?: (typeof PROFILES)[number];
  level?: string;
  crop?: Rectangle;
}
interface Rectangle {
  x: number;
  y: number;
  width: number;
  height: number;
}
interface Geometry extends Size {
  readonly crop: Rectangle;
  readonly content: Rectangle;
}
declare function loadImage(
  source: string | URL | Uint8Array,
  { memory }?: Pick<MemoryOptions, 'memory'>,
): Promise<Frame>;
type TransformBackend = Choice<'backend'>;
interface TransformOptions extends MemoryOptions {
  undistort?: boolean;
  crop?: Rectangle;
  flip?: Choice<'flip'>;
  rotate?: 0 | 90 | 180 | 270;
  width?: number;
  height?: number;
  fit?: Choice<'fit'>;
  padding?: number;
  format?: string;
  layout?: Choice<'layout'>;
  type?: Choice<'type'>;
  normalization?: Choice<'normalization'>;
  matrix?: Choice<'matrix'>;
  range?: Colorimetry['range'];
  text?: string;
  clock?: boolean | Choice<'clock'>;
  textPosition?: Choice<'textPosition'>;
  textSize?: number;
  backend?: TransformBackend;
  device?: string;
}
type Tensor = {
  readonly shape: readonly [number, number, number];
  readonly layout: TensorKind['layout'];
} & (
  | {
      readonly type: 'uint8';
      readonly data: Uint8Array;
    }
  | {
      readonly type: 'int8';
      readonly data: Int8Array;
    }
  | {
      readonly type: 'float32';
      readonly data: Float32Array;
    }
);
declare function tensorOf(frame: Frame, pixels: Pixels): Tensor;
declare class Transformer extends EventEmitter<TransformerEvents> implements AsyncDisposable {
  constructor(options?: TransformOptions);
  geometry(input: Size): Geometry;
  prepare(input: StreamDescription): Promise<StreamDescription>;
  convert(frame: Frame): Promise<Frame>;
  status(): TransformerStatus;
  close(): Promise<void>;
  [Symbol.asyncDispose](): Promise<void>;
}
interface TransformerEvents {
  warning: [message: string];
}
interface TransformerStatus extends Partial<PoolStatus> {
  frames: number;
  copies: number;
  backend?: Engine['backend'];
  backendReason?: string;
  memory?: string;
}
interface Reporter {
  info(message: string): void;
  warn(message: string): void;
}
interface CustomContext {
  readonly id: string;
  readonly input: StreamDescription | undefined;
  readonly inputs: Readonly<Record<string, StreamDescription | undefined>>;
  readonly log: Reporter;
  readonly signal: AbortSignal;
  readonly emit: (frame: Frame) => void;
  readonly emitResults: (results: unknown, about?: FrameOrigin) => void;
  readonly end: (error?: Error) => void;
  readonly demand: (wanted: boolean) => void;
  readonly command: (request: CommandRequest) => Promise<object>;
}
interface CustomNode {
  readonly description?: StreamDescription;
  readonly commands?: Readonly<Record<string, Command>>;
  frame?(frame: Frame, input?: string): void | Promise<void>;
  frames?(set: Readonly<Record<string, Frame>>): void | Promise<void>;
  start?(): void | Promise<void>;
  status?(): object;
  close?(): void | Promise<void>;
}
declare function defineNode<Options = Record<string, unknown>>(
  definition: NodeDefinition<Options>,
): NodeDefinition<Options>;
interface NodeDefinition<Options = unknown> {
  readonly takes: (typeof TAKES)[number];
  readonly inputs?: Readonly<Record<string, (typeof TAKES)[number]>>;
  readonly gives?: boolean;
  readonly givesResults?: boolean;
  options?(given: Record<string, unknown>): Options;
  open(context: CustomContext, options: Options): CustomNode | Promise<CustomNode>;
}
type Command = (args: Record<string, unknown>) => Promise<object> | object;
interface NodeStatus {
  id: string;
  type: string;
  input?: string;
  inputs?: Record<string, string | undefined>;
  state: 'running' | 'idle' | 'lost' | 'failed' | 'ended';
  reason?: string;
  description?: StreamDescription;
  frames: number;
  fps: number;
  latencyUs?: number;
  failures: number;
  commands: string[];
  [figure: string]: unknown;
}
declare class Daemon implements AsyncDisposable {
  private constructor();
  static open(config: ConfigurationSource, options?: GraphOptions): Promise<Daemon>;
  run({ signal }?: { signal?: AbortSignal }): Promise<void>;
  status(): NodeStatus[];
  command(request: CommandRequest): Promise<object>;
  reload(config?: ConfigurationSource): Promise<Reloaded>;
  close(): Promise<void>;
  [Symbol.asyncDispose](): Promise<void>;
}
interface GraphOptions extends PlanOptions {
  log?: Reporter;
  signal?: AbortSignal;
}
interface Reloaded {
  added: string[];
  changed: string[];
  removed: string[];
  needRestart?: string[];
}
interface InputMetadata {
  readonly name?: string;
  readonly shape: readonly number[];
  readonly dtype?: DataType;
  readonly quantization?: Quantization;
  readonly width: number;
  readonly height: number;
  readonly layout: 'packed' | 'planar';
  readonly adaptor: CameraAdaptor;
}
interface Model {
  readonly metadata: 'edgefirst' | 'ultralytics' | 'none';
  readonly schemaVersion?: 1 | 2;
  readonly name?: string;
  readonly description?: string;
  readonly task?: string;
  readonly keypoints?: readonly [count: number, depth: number];
  readonly labels: readonly string[];
  readonly input?: InputMetadata;
  readonly outputs: readonly OutputMetadata[];
  readonly decoderVersion?: (typeof DECODER_VERSIONS)[number];
  readonly nms?: NmsMode;
  readonly validation: {
    readonly preprocessing: Preprocessing;
    readonly normalization: Normalization;
    readonly iou: number;
    readonly score: number;
    readonly nms?: string;
  };
  readonly graph?: Graph;
}
type NmsMode = (typeof NMS_MODES)[number];
interface OutputMetadata extends TensorMetadata {
  readonly type: OutputType;
  readonly decoder?: 'ultralytics' | 'modelpack';
  readonly encoding?: 'dfl' | 'direct' | 'anchor';
  readonly scoreFormat?: 'per_class' | 'obj_x_class';
  readonly normalized?: boolean;
  readonly children: readonly TensorMetadata[];
}
interface TensorMetadata {
  readonly field: string;
  readonly name?: string;
  readonly type?: string;
  readonly shape: readonly number[];
  readonly axes?: readonly Axis[];
  readonly dtype?: DataType;
  readonly quantization?: Quantization;
  readonly stride?: readonly [number, number];
  readonly anchors?: readonly (readonly [number, number])[];
  readonly activationRequired?: Activation;
  readonly activationApplied?: Activation;
}
interface ModelOptions {
  metadata?: string | object;
  labels?: string | readonly string[];
}
declare function parseModel(
  document: object,
  options?: {
    labels?: readonly string[];
  },
): Model;
declare function readModel(path: string, { metadata, labels }?: ModelOptions): Promise<Model>;
type DataType = (typeof DATA_TYPES)[number];
interface Quantization {
  readonly scale: readonly number[];
  readonly zeroPoint: readonly number[];
  readonly axis?: number;
}
interface Tensor_ {
  readonly name?: string;
  readonly shape: readonly number[];
  readonly data: Numbers | BigInt64Array;
  readonly dtype?: DataType;
  readonly quantization?: Quantization;
}
interface TensorInfo {
  readonly name: string;
  readonly shape: readonly (number | null)[] | undefined;
  readonly dtype: string | undefined;
  readonly quantization?: Quantization;
}
interface InputOptions extends Pick<TransformOptions, 'crop' | 'flip' | 'rotate' | 'backend' | 'memory'> {
  preprocessing?: Preprocessing;
  normalization?: Normalization;
  dtype?: DataType;
  cameraSize?: {
    width: number;
    height: number;
  };
}
declare class ModelInput implements AsyncDisposable {
  constructor(model: Model, options?: InputOptions);
  prepare(frame: Frame): Promise<PreparedInput>;
  close(): Promise<void>;
  [Symbol.asyncDispose](): Promise<void>;
}
interface PreparedInput extends Disposable {
  readonly tensor: Tensor_;
  readonly frame: Frame;
  readonly direct: boolean;
  readonly letterbox: Box;
  toCamera(results: Results): Results;
  release(): void;
}
declare class OutputDecoder {
  readonly variant: string;
  readonly nms: NmsMode;
  constructor(model: Model, options?: OutputDecoderOptions);
  decode(tensors: readonly Tensor_[]): Results;
}
interface OutputDecoderOptions extends NmsOptions {
  score?: number;
  ignore?: readonly (string | number)[];
  masks?: (typeof MASK_MODES)[number];
  inputSize?: {
    width: number;
    height: number;
  };
}
interface NmsOptions {
  nms?: NmsMode;
  iou?: number;
  preNmsTopK?: number;
  maxDet?: number;
}
declare function suppress<T extends Detection>(detections: readonly T[], options?: NmsOptions): T[];
interface Box {
  xmin: number;
  ymin: number;
  xmax: number;
  ymax: number;
}
interface Detection extends Box {
  score: number;
  label: number;
  keypoints?: Keypoint[];
  corners?: Point[];
  track?: number;
}
interface Keypoint extends Point {
  score: number;
}
interface Mask extends Box {
  width: number;
  height: number;
  channels?: number;
  data: Uint8Array;
}
interface Point {
  x: number;
  y: number;
}
interface Prototypes extends Box {
  width: number;
  height: number;
  channels: number;
  data: Float32Array;
  coefficients: Float32Array[];
}
interface Results {
  detections: Detection[];
  masks?: Mask[];
  prototypes?: Prototypes;
  segmentation?: Segmentation;
}
interface Segmentation extends Box {
  width: number;
  height: number;
  classes: number | undefined;
  labels: Uint8Array | Uint16Array;
}
declare function drawOverlay(destination: Picture | WritableFrame, results: Results, options?: OverlayOptions): void;
interface OverlayOptions {
  background?: Picture | Frame;
  opacity?: number;
  letterbox?: Box;
  colourBy?: 'class' | 'instance';
  palette?: readonly Colour[];
  labels?: readonly string[];
}
type Colour = readonly [red: number, green: number, blue: number, alpha?: number];
interface Picture {
  readonly width: number;
  readonly height: number;
  readonly format: string;
  readonly data: Uint8Array | Uint8ClampedArray;
  readonly stride?: number;
}
declare class Detector implements AsyncDisposable {
  readonly model: Model;
  readonly decoder: OutputDecoder;
  private constructor();
  static open(path: string, options?: DetectorOptions): Promise<Detector>;
  detect(frame: Frame): Promise<Results>;
  close(): Promise<void>;
  [Symbol.asyncDispose](): Promise<void>;
}
interface DetectorOptions extends ModelOptions, InputOptions, OutputDecoderOptions {
  runtime?: RuntimeFactory;
}
interface OnnxOptions {
  threads?: number;
  providers?: readonly string[];
}
declare function onnxRuntime({ threads, providers }?: OnnxOptions): RuntimeFactory;
interface TfliteOptions {
  threads?: number;
  delegate?: string;
  delegateOptions?: Readonly<Record<string, string>>;
}
declare function tfliteRuntime(options?: TfliteOptions): RuntimeFactory;
interface Runtime {
  run(input: Tensor_, frame: Frame): Promise<readonly Tensor_[]> | readonly Tensor_[];
  close?(): Promise<void> | void;
}
type RuntimeFactory = (path: string, model: Model) => Promise<Runtime> | Runtime;
declare function formatCalibration(calibration: Calibration, name?: string): string;
declare function calibrateCamera(views: readonly View[], options: CalibrateOptions): Calibrated;
interface Calibrated {
  calibration: Calibration;
  error: number;
  parameters: Record<
    string,
    {
      value: number;
      deviation: number;
    }
  >;
  views: (Motion & {
    error: number;
  })[];
}
interface CalibrateOptions {
  width: number;
  height: number;
  model?: CameraModel;
}
type View = readonly Match[];
declare function calibrateStereo(
  given: readonly (readonly [left: View, right: View])[],
  options: CalibrateOptions,
): StereoCalibrated;
interface StereoCalibrated extends Motion {
  left: Calibrated;
  right: Calibrated;
  error: number;
  baseline: {
    value: number;
    deviation: number;
  };
}
declare class Drawing {
  readonly width: number;
  readonly height: number;
  svg(): string;
  pixels(dpi?: number): GreyImage;
  png(dpi?: number): Buffer;
}
interface Pose extends Motion {
  readonly error: number;
  readonly covariance: readonly (readonly number[])[] | undefined;
  readonly alternative?: Motion & {
    readonly error: number;
  };
  readonly ambiguous: boolean;
}
interface GreyImage {
  readonly data: Uint8Array;
  readonly width: number;
  readonly height: number;
  readonly stride?: number;
}
type RingBoardSpec = z.input<typeof V3> | z.input<typeof V4> | z.input<typeof V6>;
declare class RingDetector {
  private constructor();
  static open(options?: RingOptions): Promise<RingDetector>;
  detect(picture: Frame | GreyImage): RingResults;
}
interface RingOptions {
  board?: string | RingBoardSpec;
  codebook?: Codebook;
  diameter?: number | readonly [least: number, most: number];
  scale?: (typeof SCALES)[number];
  ransac?: {
    threshold?: number;
    rounds?: number;
  };
  globalFilter?: boolean;
  completion?:
    | false
    | {
        gate?: number;
        minConfidence?: number;
        roiRadius?: number;
      };
  projectiveCentre?: false | CentreLimits;
  calibration?: GivenCalibration;
  selfUndistort?: boolean | SelfUndistortOptions;
  includeProposals?: boolean;
}
declare function drawRingBoard(
  spec?: RingBoardSpec,
  {
    marginMm,
    scaleBar: withBar,
  }?: {
    marginMm?: number | undefined;
    scaleBar?: boolean | undefined;
  },
): Drawing;
interface RingMarker {
  id?: number;
  grid_coord?: Point_;
  board_xy_mm?: Point_;
  confidence: number;
  center: Point_;
  center_mapped?: Point_;
  ellipse_outer: Ellipse;
  ellipse_inner?: Ellipse;
}
interface RingResults {
  image_size: Point_;
  center_frame: 'image';
  homography_frame: 'image' | 'working';
  board_frame?: 'absolute';
  homography?: Matrix;
  camera?: {
    intrinsics: Record<'fx' | 'fy' | 'cx' | 'cy', number>;
    distortion: Record<string, number>;
    model?: 'fisheye';
  };
  self_undistort?: SelfUndistortResult;
  detected_markers: RingMarker[];
  diagnostics?: {
    ransac: Record<'n_candidates' | 'n_inliers' | 'threshold_px' | 'mean_err_px' | 'p95_err_px', number>;
  };
  proposals?: Proposal[];
}
interface BoardPoint extends Match {
  readonly id: number;
}
type TagBoardSpec = z.input<typeof APRILGRID> | z.input<typeof CHARUCO>;
interface Tag {
  family: string;
  id: number;
  hamming: number;
  contrast: number;
  corners: Quad;
  center: Point_;
  pose?: Pose;
}
declare class TagDetector {
  private constructor();
  static open(options?: TagOptions): Promise<TagDetector>;
  detect(picture: Frame | GreyImage): TagResults;
}
interface TagOptions {
  families?: readonly string[];
  profile?: string | GivenProfile;
  decimate?: number;
  size?: number;
  board?: string | TagBoardSpec;
  calibration?: GivenCalibration;
}
interface TagResults {
  tags: Tag[];
  board?: {
    points: BoardPoint[];
    pose?: Pose;
  };
}
declare const TAG_FAMILIES: readonly string[];
declare function drawTag({
  family: name,
  id,
  size,
  marginMm,
}: {
  family?: string;
  id: number;
  size: number;
  marginMm?: number;
}): Drawing;
declare function drawTagBoard(
  spec: TagBoardSpec,
  {
    marginMm,
  }?: {
    marginMm?: number | undefined;
  },
): Drawing;
type GivenProfile = z.input<typeof SCHEMA>;
declare const LENS_MODELS: readonly ['pinhole', 'fisheye'];
interface GivenDetails extends Omit<PictureDetails, 'calibration'> {
  readonly calibration?: GivenCalibration;
}
interface PictureDetails {
  readonly pixelAspect?: {
    readonly numerator: number;
    readonly denominator: number;
  };
  readonly fieldOrder?: (typeof FIELD_ORDERS)[number];
  readonly calibration?: Calibration;
}
interface Extent {
  readonly offset: number;
  readonly size: number;
}
interface PictureRequest extends MemoryOptions {
  width?: number;
  height?: number;
  format?: string;
  fps?: number | FrameRate;
  calibration?: GivenCalibration;
}
interface MediaOptions {
  links?: readonly string[];
  padFormats?: readonly string[];
}
declare const BACKENDS: readonly ['auto', 'v4l2', 'hantro', 'software'];
declare const RATE_CONTROLS: readonly ['vbr', 'cbr', 'qp'];
declare const PROFILES: readonly ['baseline', 'main', 'high'];
interface Size {
  readonly width: number;
  readonly height: number;
}
type Choice<K extends keyof typeof CHOICES> = (typeof CHOICES)[K][number];
interface TensorKind {
  readonly pixels: string;
  readonly layout: 'packed' | 'planar';
  readonly type: 'uint8' | 'int8' | 'float32';
  readonly normalization?: 'unsigned' | 'signed' | 'raw';
}
interface Engine {
  readonly backend: Exclude<TransformBackend, 'auto'>;
  readonly reason: string;
  copies(): number;
  convert(input: Frame, output: WritableFrame): Promise<void>;
  close(): Promise<void>;
}
declare const TAKES: readonly ['raw', 'jpeg', 'h264', 'video', 'any', 'nothing', 'results'];
type ConfigurationSource = string | object | object;
interface PlanOptions extends Folders {
  modules?: Readonly<Record<string, NodeDefinition>>;
}
type CameraAdaptor = (typeof ADAPTORS)[number];
declare const DECODER_VERSIONS: readonly ['yolov5', 'yolov8', 'yolo11', 'yolo26'];
type Preprocessing = (typeof PREPROCESSINGS)[number];
type Normalization = (typeof NORMALIZATIONS)[number];
interface Graph {
  readonly format: 'onnx' | 'tflite';
  readonly inputs: readonly TensorInfo[];
  readonly outputs: readonly TensorInfo[];
}
declare const NMS_MODES: readonly ['class_agnostic', 'class_aware', 'none'];
type OutputType = (typeof OUTPUT_TYPES)[number];
type Axis = (typeof AXES)[number];
type Activation = (typeof ACTIVATIONS)[number];
declare const DATA_TYPES: readonly [
  'int8',
  'uint8',
  'int16',
  'uint16',
  'int32',
  'uint32',
  'int64',
  'float16',
  'float32',
];
type Numbers = Int8Array | Uint8Array | Int16Array | Uint16Array | Int32Array | Uint32Array | Float32Array;
declare const MASK_MODES: readonly ['probability', 'binary', 'prototypes', 'none'];
interface Motion {
  readonly rotation: Matrix;
  readonly translation: Vector;
}
type CameraModel = keyof typeof MODELS;
interface Match {
  readonly board: Point_;
  readonly image: Point_;
}
declare const V3: z.ZodObject<
  {
    marker_outer_radius_mm: z.ZodNumber;
    marker_inner_radius_mm: z.ZodNumber;
    pitch_mm: z.ZodNumber;
    rows: z.ZodInt;
    long_row_cols: z.ZodInt;
    schema: z.ZodString;
    name: z.ZodString;
  },
  z.core.$strict
>;
declare const V4: z.ZodObject<
  {
    marker_outer_radius_mm: z.ZodNumber;
    marker_inner_radius_mm: z.ZodNumber;
    pitch_mm: z.ZodNumber;
    rows: z.ZodInt;
    long_row_cols: z.ZodInt;
    schema: z.ZodString;
    name: z.ZodString;
    marker_ring_width_mm: z.ZodNumber;
    id_assignment: z.ZodOptional<z.ZodNullable<z.ZodArray<z.ZodInt>>>;
  },
  z.core.$strict
>;
declare const V6: z.ZodObject<
  {
    lattice: z.ZodDiscriminatedUnion<
      [
        z.ZodObject<
          {
            kind: z.ZodLiteral<'hex'>;
            rows: z.ZodInt;
            long_row_cols: z.ZodInt;
            pitch_mm: z.ZodNumber;
          },
          z.core.$strict
        >,
        z.ZodObject<
          {
            kind: z.ZodLiteral<'rect'>;
            rows: z.ZodInt;
            cols: z.ZodInt;
            pitch_mm: z.ZodNumber;
          },
          z.core.$strict
        >,
      ],
      'kind'
    >;
    marker: z.ZodObject<
      {
        outer_radius_mm: z.ZodNumber;
        inner_radius_mm: z.ZodNumber;
      },
      z.core.$strict
    >;
    coding: z.ZodObject<
      {
        kind: z.ZodLiteral<'coded16'>;
        ring_width_mm: z.ZodNumber;
        id_assignment: z.ZodOptional<z.ZodNullable<z.ZodArray<z.ZodInt>>>;
      },
      z.core.$strict
    >;
    schema: z.ZodString;
    name: z.ZodString;
  },
  z.core.$strict
>;
type Codebook = keyof typeof CODEBOOK_SIZES;
declare const SCALES: readonly ['single', 'two-tier', 'four-tier', 'adaptive'];
interface CentreLimits {
  maxShift?: number;
  maxResidual?: number;
  minSeparation?: number;
}
type GivenCalibration = Omit<Calibration, 'width' | 'height'> & Partial<Pick<Calibration, 'width' | 'height'>>;
interface SelfUndistortOptions {
  lambdaMin?: number;
  lambdaMax?: number;
  minMarkers?: number;
}
type Point_ = readonly [x: number, y: number];
interface Ellipse {
  cx: number;
  cy: number;
  a: number;
  b: number;
  angle: number;
}
type Matrix = readonly [Vector, Vector, Vector];
interface SelfUndistortResult {
  model: DivisionModel;
  applied: boolean;
  objective_at_zero: number;
  objective_at_lambda: number;
  n_markers_used: number;
}
interface Proposal {
  x: number;
  y: number;
  score: number;
}
declare const APRILGRID: z.ZodObject<
  {
    target_type: z.ZodOptional<z.ZodLiteral<'aprilgrid'>>;
    tagCols: z.ZodInt;
    tagRows: z.ZodInt;
    tagSize: z.ZodNumber;
    tagSpacing: z.ZodNumber;
    codeOffset: z.ZodDefault<z.ZodInt>;
    family: z.ZodDefault<z.ZodString>;
    style: z.ZodDefault<
      z.ZodEnum<{
        kalibr: 'kalibr';
        locus: 'locus';
      }>
    >;
  },
  z.core.$strict
>;
declare const CHARUCO: z.ZodObject<
  {
    target_type: z.ZodLiteral<'charuco'>;
    columns: z.ZodInt;
    rows: z.ZodInt;
    squareSize: z.ZodNumber;
    markerSize: z.ZodNumber;
    family: z.ZodString;
    style: z.ZodDefault<
      z.ZodEnum<{
        locus: 'locus';
        opencv: 'opencv';
        legacy: 'legacy';
      }>
    >;
  },
  z.core.$strict
>;
type Quad = readonly [Point_, Point_, Point_, Point_];
declare const SCHEMA: z.ZodObject<
  {
    $schema: z.ZodOptional<z.ZodString>;
    name: z.ZodOptional<z.ZodString>;
    extends: z.ZodOptional<z.ZodNullable<z.ZodString>>;
    threshold: z.ZodPrefault<
      z.ZodObject<
        {
          min_radius: z.ZodOptional<z.ZodUnion<readonly [z.ZodNumber, z.ZodString, z.ZodBoolean]>>;
          max_radius: z.ZodOptional<z.ZodUnion<readonly [z.ZodNumber, z.ZodString, z.ZodBoolean]>>;
          constant: z.ZodOptional<z.ZodUnion<readonly [z.ZodNumber, z.ZodString, z.ZodBoolean]>>;
          gradient_threshold: z.ZodOptional<z.ZodUnion<readonly [z.ZodNumber, z.ZodString, z.ZodBoolean]>>;
          tile_size: z.ZodDefault<z.ZodInt>;
          min_range: z.ZodDefault<z.ZodInt>;
          enable_sharpening: z.ZodDefault<z.ZodBoolean>;
          levels: z.ZodDefault<z.ZodArray<z.ZodNumber>>;
        },
        z.core.$strict
      >
    >;
    segmentation: z.ZodPrefault<
      z.ZodObject<
        {
          connectivity: z.ZodDefault<
            z.ZodEnum<{
              Four: 'Four';
              Eight: 'Eight';
            }>
          >;
          margin: z.ZodOptional<z.ZodUnion<readonly [z.ZodNumber, z.ZodString, z.ZodBoolean]>>;
        },
        z.core.$strict
      >
    >;
    quad: z.ZodPrefault<
      z.ZodObject<
        {
          upscale_factor: z.ZodOptional<z.ZodUnion<readonly [z.ZodNumber, z.ZodString, z.ZodBoolean]>>;
          max_elongation: z.ZodOptional<z.ZodUnion<readonly [z.ZodNumber, z.ZodString, z.ZodBoolean]>>;
          min_density: z.ZodOptional<z.ZodUnion<readonly [z.ZodNumber, z.ZodString, z.ZodBoolean]>>;
          edlines_imbalance_gate: z.ZodOptional<z.ZodUnion<readonly [z.ZodNumber, z.ZodString, z.ZodBoolean]>>;
          min_area: z.ZodDefault<z.ZodNumber>;
          max_aspect_ratio: z.ZodDefault<z.ZodNumber>;
          min_fill_ratio: z.ZodDefault<z.ZodNumber>;
          max_fill_ratio: z.ZodDefault<z.ZodNumber>;
          min_edge_length: z.ZodDefault<z.ZodNumber>;
          min_edge_score: z.ZodDefault<z.ZodNumber>;
          subpixel_refinement_sigma: z.ZodDefault<z.ZodNumber>;
          extraction_mode: z.ZodDefault<
            z.ZodEnum<{
              ContourRdp: 'ContourRdp';
              EdLines: 'EdLines';
            }>
          >;
          extraction_policy: z.ZodDefault<
            z.ZodUnion<
              readonly [
                z.ZodLiteral<'Static'>,
                z.ZodObject<
                  {
                    AdaptivePpb: z.ZodObject<
                      {
                        low_refinement: z.ZodEnum<{
                          None: 'None';
                          Erf: 'Erf';
                        }>;
                        high_refinement: z.ZodEnum<{
                          None: 'None';
                          Erf: 'Erf';
                        }>;
                        low_extraction: z.ZodEnum<{
                          ContourRdp: 'ContourRdp';
                          EdLines: 'EdLines';
                        }>;
                        high_extraction: z.ZodEnum<{
                          ContourRdp: 'ContourRdp';
                          EdLines: 'EdLines';
                        }>;
                        threshold: z.ZodNumber;
                      },
                      z.core.$strict
                    >;
                  },
                  z.core.$strict
                >,
              ]
            >
          >;
        },
        z.core.$strict
      >
    >;
    decoder: z.ZodPrefault<
      z.ZodObject<
        {
          min_contrast: z.ZodDefault<z.ZodNumber>;
          max_hamming_error: z.ZodOptional<z.ZodNullable<z.ZodInt>>;
          refinement_mode: z.ZodDefault<
            z.ZodEnum<{
              None: 'None';
              Erf: 'Erf';
            }>
          >;
          gwlf_transversal_alpha: z.ZodOptional<z.ZodUnion<readonly [z.ZodNumber, z.ZodString, z.ZodBoolean]>>;
        },
        z.core.$strict
      >
    >;
    pose: z.ZodPrefault<
      z.ZodObject<
        {
          pose_edge_refinement_enabled: z.ZodOptional<z.ZodUnion<readonly [z.ZodNumber, z.ZodString, z.ZodBoolean]>>;
          tikhonov_alpha_max: z.ZodOptional<z.ZodUnion<readonly [z.ZodNumber, z.ZodString, z.ZodBoolean]>>;
          sigma_n_sq: z.ZodOptional<z.ZodUnion<readonly [z.ZodNumber, z.ZodString, z.ZodBoolean]>>;
          structure_tensor_radius: z.ZodOptional<z.ZodUnion<readonly [z.ZodNumber, z.ZodString, z.ZodBoolean]>>;
          huber_delta_px: z.ZodDefault<z.ZodNumber>;
          pose_consistency_fpr: z.ZodDefault<z.ZodNumber>;
          pose_consistency_gate_sigma_px: z.ZodDefault<z.ZodNumber>;
          outlier_drop_d2_threshold: z.ZodDefault<z.ZodNumber>;
        },
        z.core.$strict
      >
    >;
  },
  z.core.$strict
>;
declare const FIELD_ORDERS: readonly ['top-first', 'bottom-first'];
declare const CHOICES: {
  readonly flip: readonly ['none', 'horizontal', 'vertical', 'both'];
  readonly fit: readonly ['stretch', 'letterbox'];
  readonly layout: readonly ['packed', 'planar'];
  readonly type: readonly ['uint8', 'int8', 'float32'];
  readonly normalization: readonly ['unsigned', 'signed', 'raw'];
  readonly matrix: readonly ['bt601', 'bt709', 'bt2020', 'smpte240m'];
  readonly range: readonly ['limited', 'full'];
  readonly clock: readonly ['local', 'utc'];
  readonly textPosition: readonly ['top-left', 'top-right', 'bottom-left', 'bottom-right'];
  readonly backend: readonly ['auto', 'v4l2', 'g2d', 'libyuv', 'software'];
};
interface Folders {
  socketDir?: string;
  dataDir?: string;
}
declare const ADAPTORS: readonly ['rgb', 'bgr', 'rgba', 'bgra', 'grey', 'yuyv', 'nv12', 'nv16'];
declare const PREPROCESSINGS: readonly ['letterbox', 'resize'];
declare const NORMALIZATIONS: readonly ['unsigned', 'signed', 'raw'];
declare const OUTPUT_TYPES: readonly [
  'detection',
  'detections',
  'boxes',
  'scores',
  'objectness',
  'classes',
  'mask_coefs',
  'protos',
  'landmarks',
  'segmentation',
  'masks',
];
declare const AXES: readonly [
  'batch',
  'height',
  'width',
  'num_classes',
  'num_features',
  'num_boxes',
  'num_protos',
  'num_anchors_x_features',
  'box_coords',
  'padding',
];
declare const ACTIVATIONS: readonly ['sigmoid', 'softmax', 'tanh'];
type Vector = readonly [x: number, y: number, z: number];
declare const MODELS: {
  pinhole: string[];
  rational: string[];
  fisheye: string[];
};
declare const CODEBOOK_SIZES: {
  readonly base: 893;
  readonly extended: 2180;
};
interface DivisionModel {
  lambda: number;
  cx: number;
  cy: number;
}
export {};
