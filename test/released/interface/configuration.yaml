keys:
  $schema: [string]
  version: [integer]
  extends: [string]
  control: [object]
  control.path: [string]
  control.mode: [string, number]
  control.group: [string, number]
  control.allowUids: [integer, array]
  control.allowUids[]: [integer]
  control.allowGids: [integer, array]
  control.allowGids[]: [integer]
  defaults: [object]
  defaults.source: [object]
  defaults.source.device: [string]
  defaults.source.resolution: [string]
  defaults.source.format: [string]
  defaults.source.fps: [string, number]
  defaults.source.controls: [object]
  defaults.source.controls.*: [string, number, boolean]
  defaults.source.loop: [boolean]
  defaults.source.frames: [integer]
  defaults.source.onDemand: [boolean]
  defaults.source.linger: [string, number]
  defaults.source.stallTimeout: [string, number]
  defaults.source.memory: [string]
  defaults.source.budget: [string, number]
  defaults.source.strideAlignment: [integer]
  defaults.transform: [object]
  defaults.transform.crop: [string]
  defaults.transform.flip: [none, horizontal, vertical, both]
  defaults.transform.rotate: [0, 90, 180, 270]
  defaults.transform.resolution: [string]
  defaults.transform.width: [integer]
  defaults.transform.height: [integer]
  defaults.transform.fit: [stretch, letterbox]
  defaults.transform.padding: [integer]
  defaults.transform.format: [string]
  defaults.transform.layout: [packed, planar]
  defaults.transform.dtype: [uint8, int8, float32]
  defaults.transform.normalization: [unsigned, signed, raw]
  defaults.transform.matrix: [bt601, bt709, bt2020, smpte240m]
  defaults.transform.range: [limited, full]
  defaults.transform.fps: [string, number]
  defaults.transform.text: [string]
  defaults.transform.clock: [true, false, local, utc]
  defaults.transform.textPosition: [top-left, top-right, bottom-left, bottom-right]
  defaults.transform.textSize: [integer]
  defaults.transform.backend: [auto, v4l2, libyuv, software]
  defaults.transform.device: [string]
  defaults.transform.memory: [string]
  defaults.transform.budget: [string, number]
  defaults.transform.strideAlignment: [integer]
  defaults.encode: [object]
  defaults.encode.codec: [h264, h265, mjpeg, fwht]
  defaults.encode.bitrate: [string, number]
  defaults.encode.rateControl: [vbr, cbr, qp]
  defaults.encode.qp: [integer]
  defaults.encode.gop: [integer]
  defaults.encode.profile: [baseline, main, high]
  defaults.encode.level: [string, number]
  defaults.encode.crop: [string]
  defaults.encode.backend: [auto, v4l2, hantro, software]
  defaults.encode.device: [string]
  defaults.decode: [object]
  defaults.decode.backend: [auto, v4l2, hantro, software]
  defaults.decode.device: [string]
  defaults.decode.memory: [string]
  defaults.decode.budget: [string, number]
  defaults.decode.strideAlignment: [integer]
  defaults.socket: [object]
  defaults.socket.path: [string]
  defaults.socket.maxConsumers: [integer]
  defaults.socket.mode: [string, number]
  defaults.socket.group: [string, number]
  defaults.socket.allowUids: [integer, array]
  defaults.socket.allowUids[]: [integer]
  defaults.socket.allowGids: [integer, array]
  defaults.socket.allowGids[]: [integer]
  defaults.record: [object]
  defaults.record.path: [string]
  defaults.record.segment: [string, number]
  defaults.record.keep: [string, array]
  defaults.record.keep[]: [string]
  defaults.record.autostart: [boolean]
  defaults.record.clips: [object]
  defaults.record.clips.path: [string]
  defaults.record.clips.before: [string, number]
  defaults.record.clips.after: [string, number]
  defaults.record.clips.keep: [string, array]
  defaults.record.clips.keep[]: [string]
  defaults.http: [object]
  defaults.http.streams: [object]
  defaults.http.streams.*: [string]
  defaults.http.host: [string]
  defaults.http.port: [integer]
  defaults.http.tokenFile: [string]
  defaults.http.controlTokenFile: [string]
  defaults.http.insecure: [boolean]
  defaults.http.certFile: [string]
  defaults.http.keyFile: [string]
  defaults.http.allowHosts: [string, array]
  defaults.http.allowHosts[]: [string]
  defaults.http.maxViewers: [integer]
  defaults.zmq: [object]
  defaults.zmq.bind: [string, number, array]
  defaults.zmq.bind[]: [string, number]
  defaults.zmq.connect: [string, array]
  defaults.zmq.connect[]: [string]
  defaults.zmq.name: [string]
  defaults.zmq.payloads: [video, jpeg, raw, meta, array]
  defaults.zmq.payloads[]: [video, jpeg, raw, meta]
  defaults.zmq.key: [string]
  defaults.zmq.allow: [string, array]
  defaults.zmq.allow[]: [string]
  defaults.zmq.serverKey: [string]
  defaults.zmq.insecure: [boolean]
  defaults.zmq.maxSubscribers: [integer]
  defaults.vsl: [object]
  defaults.vsl.path: [string]
  defaults.vsl.lifespan: [string, number]
  defaults.vsl.zeroCopy: [boolean]
  defaults.vsl.maxClients: [integer]
  defaults.vsl.memory: [string]
  defaults.vsl.budget: [string, number]
  defaults.vsl.mode: [string, number]
  defaults.vsl.group: [string, number]
  defaults.vsl.allowUids: [integer, array]
  defaults.vsl.allowUids[]: [integer]
  defaults.vsl.allowGids: [integer, array]
  defaults.vsl.allowGids[]: [integer]
  defaults.custom: [object]
  defaults.custom.module: [string]
  defaults.custom.options: [object]
  defaults.custom.options.*: []
  nodes: [object]
  nodes.*: [object]
  nodes.*(source): [object]
  nodes.*(source).type: [source]
  nodes.*(source).device: [string]
  nodes.*(source).resolution: [string]
  nodes.*(source).format: [string]
  nodes.*(source).fps: [string, number]
  nodes.*(source).controls: [object]
  nodes.*(source).controls.*: [string, number, boolean]
  nodes.*(source).loop: [boolean]
  nodes.*(source).frames: [integer]
  nodes.*(source).onDemand: [boolean]
  nodes.*(source).linger: [string, number]
  nodes.*(source).stallTimeout: [string, number]
  nodes.*(source).memory: [string]
  nodes.*(source).budget: [string, number]
  nodes.*(source).strideAlignment: [integer]
  nodes.*(transform): [object]
  nodes.*(transform).type: [transform]
  nodes.*(transform).input: [string]
  nodes.*(transform).crop: [string]
  nodes.*(transform).flip: [none, horizontal, vertical, both]
  nodes.*(transform).rotate: [0, 90, 180, 270]
  nodes.*(transform).resolution: [string]
  nodes.*(transform).width: [integer]
  nodes.*(transform).height: [integer]
  nodes.*(transform).fit: [stretch, letterbox]
  nodes.*(transform).padding: [integer]
  nodes.*(transform).format: [string]
  nodes.*(transform).layout: [packed, planar]
  nodes.*(transform).dtype: [uint8, int8, float32]
  nodes.*(transform).normalization: [unsigned, signed, raw]
  nodes.*(transform).matrix: [bt601, bt709, bt2020, smpte240m]
  nodes.*(transform).range: [limited, full]
  nodes.*(transform).fps: [string, number]
  nodes.*(transform).text: [string]
  nodes.*(transform).clock: [true, false, local, utc]
  nodes.*(transform).textPosition: [top-left, top-right, bottom-left, bottom-right]
  nodes.*(transform).textSize: [integer]
  nodes.*(transform).backend: [auto, v4l2, libyuv, software]
  nodes.*(transform).device: [string]
  nodes.*(transform).memory: [string]
  nodes.*(transform).budget: [string, number]
  nodes.*(transform).strideAlignment: [integer]
  nodes.*(encode): [object]
  nodes.*(encode).type: [encode]
  nodes.*(encode).input: [string]
  nodes.*(encode).codec: [h264, h265, mjpeg, fwht]
  nodes.*(encode).bitrate: [string, number]
  nodes.*(encode).rateControl: [vbr, cbr, qp]
  nodes.*(encode).qp: [integer]
  nodes.*(encode).gop: [integer]
  nodes.*(encode).profile: [baseline, main, high]
  nodes.*(encode).level: [string, number]
  nodes.*(encode).crop: [string]
  nodes.*(encode).backend: [auto, v4l2, hantro, software]
  nodes.*(encode).device: [string]
  nodes.*(decode): [object]
  nodes.*(decode).type: [decode]
  nodes.*(decode).input: [string]
  nodes.*(decode).backend: [auto, v4l2, hantro, software]
  nodes.*(decode).device: [string]
  nodes.*(decode).memory: [string]
  nodes.*(decode).budget: [string, number]
  nodes.*(decode).strideAlignment: [integer]
  nodes.*(socket): [object]
  nodes.*(socket).type: [socket]
  nodes.*(socket).input: [string]
  nodes.*(socket).path: [string]
  nodes.*(socket).maxConsumers: [integer]
  nodes.*(socket).mode: [string, number]
  nodes.*(socket).group: [string, number]
  nodes.*(socket).allowUids: [integer, array]
  nodes.*(socket).allowUids[]: [integer]
  nodes.*(socket).allowGids: [integer, array]
  nodes.*(socket).allowGids[]: [integer]
  nodes.*(record): [object]
  nodes.*(record).type: [record]
  nodes.*(record).input: [string]
  nodes.*(record).path: [string]
  nodes.*(record).segment: [string, number]
  nodes.*(record).keep: [string, array]
  nodes.*(record).keep[]: [string]
  nodes.*(record).autostart: [boolean]
  nodes.*(record).clips: [object]
  nodes.*(record).clips.path: [string]
  nodes.*(record).clips.before: [string, number]
  nodes.*(record).clips.after: [string, number]
  nodes.*(record).clips.keep: [string, array]
  nodes.*(record).clips.keep[]: [string]
  nodes.*(http): [object]
  nodes.*(http).type: [http]
  nodes.*(http).input: [string]
  nodes.*(http).streams: [object]
  nodes.*(http).streams.*: [string]
  nodes.*(http).host: [string]
  nodes.*(http).port: [integer]
  nodes.*(http).tokenFile: [string]
  nodes.*(http).controlTokenFile: [string]
  nodes.*(http).insecure: [boolean]
  nodes.*(http).certFile: [string]
  nodes.*(http).keyFile: [string]
  nodes.*(http).allowHosts: [string, array]
  nodes.*(http).allowHosts[]: [string]
  nodes.*(http).maxViewers: [integer]
  nodes.*(zmq): [object]
  nodes.*(zmq).type: [zmq]
  nodes.*(zmq).input: [string]
  nodes.*(zmq).bind: [string, number, array]
  nodes.*(zmq).bind[]: [string, number]
  nodes.*(zmq).connect: [string, array]
  nodes.*(zmq).connect[]: [string]
  nodes.*(zmq).name: [string]
  nodes.*(zmq).payloads: [video, jpeg, raw, meta, array]
  nodes.*(zmq).payloads[]: [video, jpeg, raw, meta]
  nodes.*(zmq).key: [string]
  nodes.*(zmq).allow: [string, array]
  nodes.*(zmq).allow[]: [string]
  nodes.*(zmq).serverKey: [string]
  nodes.*(zmq).insecure: [boolean]
  nodes.*(zmq).maxSubscribers: [integer]
  nodes.*(vsl): [object]
  nodes.*(vsl).type: [vsl]
  nodes.*(vsl).input: [string]
  nodes.*(vsl).path: [string]
  nodes.*(vsl).lifespan: [string, number]
  nodes.*(vsl).zeroCopy: [boolean]
  nodes.*(vsl).maxClients: [integer]
  nodes.*(vsl).memory: [string]
  nodes.*(vsl).budget: [string, number]
  nodes.*(vsl).mode: [string, number]
  nodes.*(vsl).group: [string, number]
  nodes.*(vsl).allowUids: [integer, array]
  nodes.*(vsl).allowUids[]: [integer]
  nodes.*(vsl).allowGids: [integer, array]
  nodes.*(vsl).allowGids[]: [integer]
  nodes.*(custom): [object]
  nodes.*(custom).type: [custom]
  nodes.*(custom).input: [string]
  nodes.*(custom).module: [string]
  nodes.*(custom).options: [object]
  nodes.*(custom).options.*: []
  nodes.*.type: [source, transform, encode, decode, socket, record, http, zmq, vsl, custom]
required:
  source: ''
  transform: input
  encode: input
  decode: input
  socket: input
  record: input path
  http: ''
  zmq: input
  vsl: input path
  custom: module
profiles:
  standard:
    control: { path: ./framewire/control.sock }
    nodes:
      camera: { type: source, loop: false, onDemand: false, linger: 3s, memory: auto }
      raw: { type: socket, input: camera, maxConsumers: 256, mode: '660', path: ./framewire/default.sock }
  low-latency:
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
  imx8mp:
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
  usb-webcam:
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
  recorder:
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
