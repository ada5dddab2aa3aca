receive: &same1
  frames_processed: number
  bytes_processed: number
  duration_ms: number
  throughput_fps: number
  bandwidth_mbps: number
  latency_min_us: number
  latency_max_us: number
  latency_avg_us: number
  latency_p50_us: number
  latency_p95_us: number
  latency_p99_us: number
  dropped_frames: number
  width: number
  height: number
  format: string
  memory: string
detect:
  sequence: number
  source_sequence: number
  timestamp: string
  width: number
  height: number
  duration_ms: number
  detections:
    is: list
    of:
      label: number
      name: string
      score: number
      xmin: number
      ymin: number
      xmax: number
      ymax: number
      pixels: { x: number, y: number, width: number, height: number }
  events:
    is: list
    of: { type: string, name: string }
snapshot: { file: string, width: number, height: number, bytes: number }
stream: *same1
record:
  frames_processed: number
  bytes_processed: number
  duration_ms: number
  throughput_fps: number
  bandwidth_mbps: number
  latency_min_us: number
  latency_max_us: number
  latency_avg_us: number
  latency_p50_us: number
  latency_p95_us: number
  latency_p99_us: number
  dropped_frames: number
  width: number
  height: number
  format: string
  memory: string
  file: string
  files: number
  backend: string
  copies: number
convert:
  file: string
  codec: string
  width: number
  height: number
  fps: number
  frames: number
  skipped: number
  bytes: number
  duration_ms: number
model:
  file: string
  metadata: string
  schema_version: number
  outputs:
    is: list
    of:
      field: string
      shape: { is: list, of: number }
      dtype: string
      type: string
      normalized: boolean
      children: { is: list }
  nms: string
  validation: { preprocessing: string, normalization: string, iou: number, score: number }
  labels: { is: list, of: string }
  input:
    shape: { is: list, of: number }
    dtype: string
    width: number
    height: number
    layout: string
    adaptor: string
  decoder: string
keygen: { public_key: string, public_file: string, secret_file: string }
devices:
  devices: { is: list }
  heaps: { is: list }
info:
  system: { version: string, node: string, kernel: string, arch: string, default_socket: string }
  memory:
    is: list
    of: { name: string, kind: string, accessible: boolean }
  devices: { is: list }
  problems: { is: list }
