status:
  nodes:
    source:
      id: string
      type: source
      state: string
      description: &same1
        width: number
        height: number
        format: string
        fourcc: number
        drm_fourcc: number
        modifier: string
        rate: { numerator: number, denominator: number }
        colorimetry: { colorspace: string, transfer: string, matrix: string, range: string }
        memory: string
        compressed: boolean
        inter_frame: boolean
        secure: boolean
        planes:
          is: list
          of: { descriptor: number, stride: number, row_bytes: number, rows: number }
      frames: number
      fps: number
      latency_us: number
      failures: number
      commands: []
      device: string
      memory: string
      dropped: number
      copies: number
      restarts: number
      buffers: number
      bytes: number
      budget: number
      revoked: number
    socket:
      id: string
      type: socket
      input: source
      state: string
      frames: number
      fps: number
      latency_us: number
      failures: number
      commands: []
      path: string
      consumers: number
      clients: &same2
        is: list
        of:
          name: string
          pid: number
          uid: number
          mode: string
          hold: number
          frames: number
          skipped: number
          revoked: number
          queued: number
          held:
            is: list
            of: { sequence: number, age_ms: number, revoked: boolean }
    http:
      id: string
      type: http
      input: source
      state: string
      frames: number
      fps: number
      failures: number
      commands: []
      url: string
      viewers: number
    zmq:
      id: string
      type: zmq
      input: source
      state: string
      frames: number
      fps: number
      failures: number
      commands: []
      endpoints: { is: list, of: string }
      connections: number
      refused: number
      bytes: number
      dropped: number
      copies: number
      topics:
        is: list
        of:
          topic: string
          subscribed: boolean
          frames: number
          bytes: number
          dropped: number
          copies: number
    vsl:
      id: string
      type: vsl
      input: source
      state: string
      frames: number
      fps: number
      failures: number
      commands: []
      path: string
      consumers: number
      clients: { is: list }
      copies: number
      dropped: number
    meter:
      id: string
      type: meter
      input: source
      state: string
      frames: number
      fps: number
      latency_us: number
      failures: number
      commands: []
      measured:
        description: *same1
        frames: number
        bytes: number
        captured_ms: number
        published_ms: number
        latency_us: { min: number, max: number, avg: number, p50: number, p95: number, p99: number }
    source.h264:
      id: string
      type: encode
      input: source
      state: string
      description: *same1
      frames: number
      fps: number
      latency_us: number
      failures: number
      commands: [bitrate, keyframe]
      backend: string
      name: string
      bytes: number
      copies: number
      restarts: number
      bitrate: number
      dropped: number
    source.jpeg:
      id: string
      type: encode
      input: source
      state: string
      description: *same1
      frames: number
      fps: number
      latency_us: number
      failures: number
      commands: []
      backend: string
      name: string
      bytes: number
      copies: number
      restarts: number
      dropped: number
  control: string
  socket: string
  pid: number
  uptime_ms: number
  description: *same1
  published: number
  consumers: *same2
zeromq:
  camera/video:
    sequence: number
    timestamp: number
    unix_time: number
    wall_clock: string
    source: string
    width: number
    height: number
    format: H264
    keyframe: boolean
    rate: { numerator: number, denominator: number }
    colorimetry: { colorspace: string, transfer: string, matrix: string, range: string }
    clock: string
    index: number
    published: number
  camera/jpeg:
    sequence: number
    timestamp: number
    unix_time: number
    wall_clock: string
    source: string
    width: number
    height: number
    format: MJPG
    keyframe: boolean
    rate: { numerator: number, denominator: number }
    colorimetry: { colorspace: string, transfer: string, matrix: string, range: string }
    clock: string
    index: number
    published: number
  camera/raw: &same3
    sequence: number
    timestamp: number
    unix_time: number
    wall_clock: string
    source: string
    width: number
    height: number
    format: NV12
    keyframe: boolean
    rate: { numerator: number, denominator: number }
    colorimetry: { colorspace: string, transfer: string, matrix: string, range: string }
    clock: string
    index: number
    published: number
  camera/meta: *same3
