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
    encode:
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
      dropped: number
    socket:
      id: string
      type: socket
      input: encode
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
    meter:
      id: string
      type: meter
      input: encode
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
  control: string
  socket: string
  pid: number
  uptime_ms: number
  description: *same1
  published: number
  consumers: *same2
