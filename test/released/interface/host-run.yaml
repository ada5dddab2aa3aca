status:
  nodes:
    camera:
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
    small:
      id: string
      type: transform
      input: camera
      state: string
      description: *same1
      frames: number
      fps: number
      latency_us: number
      failures: number
      commands: []
      copies: number
      backend: string
      backend_reason: string
      memory: string
      buffers: number
      bytes: number
      budget: number
      revoked: number
      converted: number
      dropped: number
    video:
      id: string
      type: encode
      input: camera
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
    decoded:
      id: string
      type: decode
      input: video
      state: string
      description: *same1
      frames: number
      fps: number
      latency_us: number
      failures: number
      commands: []
      backend: string
      name: string
      dropped: number
      restarts: number
    raw:
      id: string
      type: socket
      input: small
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
    again:
      id: string
      type: socket
      input: decoded
      state: string
      frames: number
      fps: number
      latency_us: number
      failures: number
      commands: []
      path: string
      consumers: number
      clients: *same2
    disk:
      id: string
      type: record
      input: video
      state: string
      frames: number
      fps: number
      latency_us: number
      failures: number
      commands: [record, clip]
      recording: boolean
      path: string
      files: number
      bytes: number
      lost: number
      clips: number
      series:
        is: list
        of: { kind: string, path: string, timed: boolean }
    web:
      id: string
      type: http
      state: string
      frames: number
      fps: number
      failures: number
      commands: []
      url: string
      viewers: number
    wire:
      id: string
      type: zmq
      input: camera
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
    old:
      id: string
      type: vsl
      input: camera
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
    own:
      id: string
      type: custom
      input: camera
      state: string
      frames: number
      fps: number
      latency_us: number
      failures: number
      commands: [echo]
      dropped: number
  control: string
  socket: string
  pid: number
  uptime_ms: number
  description: *same1
  published: number
  consumers: *same2
ctl:
  clip 60: { file: string }
  bitrate 1M: { bitrate: number }
  keyframe: {}
  send echo {"a":1}: { a: number }
  reload:
    added: { is: list }
    changed: { is: list }
    removed: { is: list }
  record stop: { recording: boolean, file: string }
routes:
  GET /: { status: 200, type: text/html }
  GET /door/: { status: 200, type: text/html }
  GET /snapshot.jpg: { status: 200, type: image/jpeg, headers: [X-Timestamp] }
  GET /door/snapshot.jpg: { status: 200, type: image/jpeg }
  GET /stream.mjpg: { status: 200, type: multipart/x-mixed-replace, headers: [X-Timestamp] }
  GET /door/stream.mjpg: { status: 200, type: multipart/x-mixed-replace }
  GET /stream.mp4: { status: 200, type: video/mp4, headers: [X-Timestamp] }
  GET /door/stream.mp4: { status: 200, type: video/mp4 }
  GET /status:
    status: 200
    type: application/json
    json:
      pid: number
      uptime_ms: number
      access: string
      recordings: boolean
      streams:
        is: list
        of:
          name: string
          node: string
          prefix: string
          state: string
          recorder: string
          results: { is: list }
          viewers: { jpeg: number, video: number }
      nodes:
        is: list
        of: { id: string }
  GET /door/status: { status: 200, type: application/json }
  GET /healthz: { status: 200, type: text/plain }
  GET /door/healthz: { status: 200, type: text/plain }
  GET /metrics: { status: 200, type: text/plain }
  GET /door/metrics: { status: 200, type: text/plain }
  GET /controls:
    status: 200
    type: application/json
    json:
      controls: { is: list }
  GET /door/controls: { status: 200, type: application/json }
  GET /record:
    status: 200
    type: application/json
    json: { recording: boolean, file: string }
  GET /door/record: { status: 200, type: application/json }
  GET /nonsense:
    status: 404
    type: application/json
    json: { error: string }
  GET /door/nonsense: { status: 404, type: application/json }
  POST /record:
    status: 200
    type: application/json
    json: { recording: boolean, file: string }
  POST /controls:
    status: 404
    type: application/json
    json: { error: string }
  POST /status:
    status: 405
    type: application/json
    json: { error: string }
metrics:
  framewire_node_up: { kind: gauge, labels: [node, type] }
  framewire_node_frames_total: { kind: counter, labels: [node, type] }
  framewire_node_dropped_frames_total: { kind: counter, labels: [node, type] }
  framewire_node_copies_total: { kind: counter, labels: [node, type] }
  framewire_node_revoked_frames_total: { kind: counter, labels: [node, type] }
  framewire_node_restarts_total: { kind: counter, labels: [node, type] }
  framewire_node_failures_total: { kind: counter, labels: [node, type] }
  framewire_node_buffers: { kind: gauge, labels: [node, type] }
  framewire_node_budget_bytes: { kind: gauge, labels: [node, type] }
  framewire_node_memory_bytes: { kind: gauge, labels: [node, type] }
  framewire_node_latency_seconds: { kind: histogram, labels: [node, type, le] }
  framewire_node_interval_seconds: { kind: histogram, labels: [node, type, le] }
  framewire_node_consumers: { kind: gauge, labels: [node, type] }
  framewire_consumer_frames_total: { kind: counter, labels: [node, consumer, pid] }
  framewire_consumer_skipped_frames_total: { kind: counter, labels: [node, consumer, pid] }
  framewire_consumer_revoked_frames_total: { kind: counter, labels: [node, consumer, pid] }
  framewire_consumer_held_frames: { kind: gauge, labels: [node, consumer, pid] }
  framewire_node_unwritten_frames_total: { kind: counter, labels: [node, type] }
  framewire_node_files_total: { kind: counter, labels: [node, type] }
  framewire_node_written_bytes_total: { kind: counter, labels: [node, type] }
  framewire_node_recording: { kind: gauge, labels: [node, type] }
  framewire_http_viewers: { kind: gauge, labels: [stream, form] }
  framewire_http_sent_frames_total: { kind: counter, labels: [stream, form] }
  framewire_http_sent_bytes_total: { kind: counter, labels: [stream, form] }
  framewire_http_skipped_frames_total: { kind: counter, labels: [stream, form] }
  framewire_http_latency_seconds: { kind: histogram, labels: [stream, form, le] }
  framewire_http_responses_total: { kind: counter, labels: [code] }
  process_cpu_seconds_total: { kind: counter, labels: [] }
  process_resident_memory_bytes: { kind: gauge, labels: [] }
  process_start_time_seconds: { kind: gauge, labels: [] }
