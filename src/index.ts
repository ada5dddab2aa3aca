// The public API. All that is exported here is kept working in later releases.
export { type ErrorCode, FramewireError } from './base/errors.js';
export type { WaitOptions } from './base/waiters.js';

export type { Calibration } from './media/calibration.js';
export type { Colorimetry } from './media/colorimetry.js';
export type { MemoryKind, PictureOptions, PlaneLayout, StreamDescription } from './media/description.js';
export type { Frame, FrameFacts, FrameOrigin, Pixels, Plane, WritableFrame } from './media/frame.js';
export type { FrameRate } from './media/time.js';

export type { MemoryChoice, MemoryOption } from './memory/allocators.js';
export { FramePool, type FramePoolOptions, type MemoryOptions } from './memory/frame-pool.js';
export { ImportedBuffer, type ImportedFrameOptions, type ImportOptions } from './memory/imported-buffer.js';
export type { PoolStatus } from './memory/pool.js';

export type { AccessOptions } from './ipc/access.js';
export { defaultSocket } from './ipc/address.js';
export { type Client, type ClientEvents, connect, type ConnectOptions } from './ipc/client.js';
export { type CommandRequest, sendCommand } from './ipc/control.js';
export { Host, type HostEvents, type HostOptions } from './ipc/host.js';
export type { Mode } from './ipc/protocol.js';
export { type ConsumerStatus, fetchStatus, type HostStatus } from './ipc/status.js';

export { type FrameSet, synchronize, type SynchronizeOptions, type Synchronizer } from './ipc/synchronize.js';

export { Camera, type CameraEvents, listDevices } from './capture/camera.js';
export type { CameraOptions } from './capture/camera-source.js';
export type { ControlInfo, ControlValue } from './capture/controls.js';
export type { DeviceInfo, DeviceKind } from './v4l2/discovery.js';
export type { SourceStatus } from './memory/source.js';

export type { DecoderOptions, DecoderStatus } from './codec/decoding.js';
export type { EncoderStatus } from './codec/encoding.js';
export type { Codec, Packet } from './codec/packet.js';
export { Decoder, type DecoderEvents, Encoder, type EncoderEvents } from './codec/public.js';
export type { Backend, BackendOptions, EncoderOptions } from './codec/settings.js';
