standard.json:
  control: { path: ./framewire/control.sock }
  nodes:
    camera: { type: source, loop: false, onDemand: false, linger: 3s, memory: auto }
    raw: { type: socket, input: camera, maxConsumers: 256, mode: '660', path: ./framewire/default.sock }
low-latency.json:
  control: { path: ./framewire/control.sock }
  nodes:
    camera:
      type: source
      resolution: 1280x720
      fps: 60
      loop: false
      onDemand: false
      linger: 3s
      memory: auto
    raw: { type: socket, input: camera, maxConsumers: 256, mode: '660', path: ./framewire/default.sock }
    video:
      type: encode
      input: camera
      codec: h264
      bitrate: 6M
      rateControl: cbr
      gop: 30
      backend: auto
    encoded: { type: socket, input: video, path: ./video.sock, maxConsumers: 256, mode: '660' }
imx8mp.json:
  control: { path: ./framewire/control.sock }
  nodes:
    camera:
      type: source
      resolution: 1920x1080
      format: NV12
      fps: 30
      loop: false
      onDemand: false
      linger: 3s
      memory: auto
      budget: 128M
    raw: { type: socket, input: camera, maxConsumers: 256, mode: '660', path: ./framewire/default.sock }
    video: { type: encode, input: camera, codec: h264, bitrate: 8M, backend: hantro }
    encoded: { type: socket, input: video, path: ./video.sock, maxConsumers: 256, mode: '660' }
usb-webcam.json:
  control: { path: ./framewire/control.sock }
  nodes:
    camera:
      type: source
      resolution: 1280x720
      format: MJPG
      fps: 30
      loop: false
      onDemand: true
      linger: 3s
      memory: auto
    decoded: { type: decode, input: camera, backend: auto, memory: auto }
    raw: { type: socket, input: decoded, maxConsumers: 256, mode: '660', path: ./framewire/default.sock }
recorder.json:
  control: { path: ./framewire/control.sock }
  nodes:
    camera: { type: source, loop: false, onDemand: false, linger: 3s, memory: auto }
    raw: { type: socket, input: camera, maxConsumers: 256, mode: '660', path: ./framewire/default.sock }
    video: { type: encode, input: camera, codec: h264, bitrate: 8M, backend: auto }
    disk:
      type: record
      input: video
      path: ./recordings/%Y%m%d-%H%M%S.mp4
      segment: 1min
      keep: [7d, 20G]
      autostart: true
      clips: { path: ./events/%Y%m%d-%H%M%S.mp4, before: 10s, after: 10s, keep: [2G] }
