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
  defaults.source.links: [string, array]
  defaults.source.links[]: [string]
  defaults.source.padFormats: [string, array]
  defaults.source.padFormats[]: [string]
  defaults.source.calibration: [string]
  defaults.source.topic: [string]
  defaults.source.loop: [boolean]
  defaults.source.paced: [boolean]
  defaults.source.frames: [integer]
  defaults.source.duration: [string, number]
  defaults.source.onDemand: [boolean]
  defaults.source.linger: [string, number]
  defaults.source.stallTimeout: [string, number]
  defaults.source.lostTimeout: [string, number]
  defaults.source.timeout: [string, number]
  defaults.source.mode: [latest, queue]
  defaults.source.name: [string]
  defaults.source.transport: [tcp, udp]
  defaults.source.fingerprint: [string]
  defaults.source.passwordFile: [string]
  defaults.source.memory: [string]
  defaults.source.budget: [string, number]
  defaults.source.strideAlignment: [integer]
  defaults.transform: [object]
  defaults.transform.undistort: [boolean]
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
  defaults.transform.backend: [auto, v4l2, g2d, libyuv, software]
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
  defaults.encode.passthrough: [boolean]
  defaults.encode.backend: [auto, v4l2, hantro, software]
  defaults.encode.device: [string]
  defaults.decode: [object]
  defaults.decode.passthrough: [h264, h265, mjpeg, fwht, array]
  defaults.decode.passthrough[]: [h264, h265, mjpeg, fwht]
  defaults.decode.optional: [boolean]
  defaults.decode.backend: [auto, v4l2, hantro, software]
  defaults.decode.device: [string]
  defaults.decode.memory: [string]
  defaults.decode.budget: [string, number]
  defaults.decode.strideAlignment: [integer]
  defaults.tidy: [object]
  defaults.motion: [object]
  defaults.motion.sensitivity: [number]
  defaults.motion.zones: [object]
  defaults.motion.zones.*: [string, array]
  defaults.motion.zones.*[]: [array]
  defaults.motion.zones.*[][]: [number]
  defaults.detect: [object]
  defaults.detect.device: [string]
  defaults.detect.model: [string]
  defaults.detect.when: [string]
  defaults.detect.metadata: [string]
  defaults.detect.labels: [string]
  defaults.detect.runtime: [string]
  defaults.detect.threads: [integer]
  defaults.detect.delegate: [string]
  defaults.detect.delegateOptions: [object]
  defaults.detect.delegateOptions.*: [string]
  defaults.detect.crop: [string]
  defaults.detect.flip: [horizontal, vertical, both]
  defaults.detect.rotate: [0, 90, 180, 270]
  defaults.detect.preprocessing: [letterbox, resize]
  defaults.detect.normalization: [unsigned, signed, raw]
  defaults.detect.cameraSize: [string]
  defaults.detect.score: [number]
  defaults.detect.iou: [number]
  defaults.detect.nms: [class_agnostic, class_aware, none]
  defaults.detect.preNmsTopK: [integer]
  defaults.detect.maxDet: [integer]
  defaults.detect.ignore: [string, number, array]
  defaults.detect.ignore[]: [string, number]
  defaults.detect.track: [boolean]
  defaults.detect.masks: [boolean]
  defaults.detect.stallTimeout: [string, number]
  defaults.detect.name: [string]
  defaults.detect.timeout: [string, number]
  defaults.detect.frames: [integer]
  defaults.detect.print: [boolean]
  defaults.detect.share: [string]
  defaults.detect.clip: [boolean]
  defaults.detect.clipOn: [string, number, array]
  defaults.detect.clipOn[]: [string, number]
  defaults.detect.clipNode: [string]
  defaults.detect.zmq: [string, number, array]
  defaults.detect.zmq[]: [string, number]
  defaults.detect.zmqTopic: [string]
  defaults.detect.zmqKey: [string]
  defaults.detect.zmqAllow: [string, array]
  defaults.detect.zmqAllow[]: [string]
  defaults.detect.insecure: [boolean]
  defaults.tags: [object]
  defaults.tags.when: [string]
  defaults.tags.families:
    - tag36h11
    - tag25h9
    - tag16h5
    - tagStandard41h12
    - aruco4x4_50
    - aruco4x4_100
    - aruco4x4_250
    - aruco4x4_1000
    - aruco5x5_50
    - aruco5x5_100
    - aruco5x5_250
    - aruco5x5_1000
    - aruco6x6_50
    - aruco6x6_100
    - aruco6x6_250
    - aruco6x6_1000
    - array
  defaults.tags.families[]:
    - tag36h11
    - tag25h9
    - tag16h5
    - tagStandard41h12
    - aruco4x4_50
    - aruco4x4_100
    - aruco4x4_250
    - aruco4x4_1000
    - aruco5x5_50
    - aruco5x5_100
    - aruco5x5_250
    - aruco5x5_1000
    - aruco6x6_50
    - aruco6x6_100
    - aruco6x6_250
    - aruco6x6_1000
  defaults.tags.profile: [string]
  defaults.tags.decimate: [integer]
  defaults.tags.size: [string, number]
  defaults.tags.board: [string]
  defaults.rings: [object]
  defaults.rings.when: [string]
  defaults.rings.board: [string]
  defaults.rings.codebook: [base, extended]
  defaults.rings.diameter: [integer, array]
  defaults.rings.diameter[]: [integer]
  defaults.rings.scale: [single, two-tier, four-tier, adaptive]
  defaults.rings.complete: [boolean]
  defaults.rings.selfUndistort: [boolean]
  defaults.overlay: [object]
  defaults.socket: [object]
  defaults.socket.path: [string]
  defaults.socket.waitFor: [integer]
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
  defaults.record.minFree: [string]
  defaults.record.autostart: [boolean]
  defaults.record.unattended: [boolean]
  defaults.record.overwrite: [boolean]
  defaults.record.clips: [object]
  defaults.record.clips.path: [string]
  defaults.record.clips.before: [string, number]
  defaults.record.clips.after: [string, number]
  defaults.record.clips.on: [object]
  defaults.record.clips.on.input: [string]
  defaults.record.clips.on.labels: [string, number, array]
  defaults.record.clips.on.labels[]: [string, number]
  defaults.record.clips.keep: [string, array]
  defaults.record.clips.keep[]: [string]
  defaults.log: [object]
  defaults.log.path: [string]
  defaults.log.segment: [string, number]
  defaults.log.keep: [string, array]
  defaults.log.keep[]: [string]
  defaults.log.minFree: [string]
  defaults.log.buffer: [string, number]
  defaults.snapshot: [object]
  defaults.snapshot.path: [string]
  defaults.snapshot.delay: [string, number]
  defaults.snapshot.overwrite: [boolean]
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
  defaults.http.webrtc: [boolean]
  defaults.http.webrtcPort: [integer]
  defaults.http.stun: [string, array]
  defaults.http.stun[]: [string]
  defaults.http.recordings: [control, watch, off]
  defaults.rtsp: [object]
  defaults.rtsp.streams: [object]
  defaults.rtsp.streams.*: [string]
  defaults.rtsp.host: [string]
  defaults.rtsp.port: [integer]
  defaults.rtsp.udpPort: [integer]
  defaults.rtsp.user: [string]
  defaults.rtsp.passwordFile: [string]
  defaults.rtsp.insecure: [boolean]
  defaults.rtsp.maxClients: [integer]
  defaults.push: [object]
  defaults.push.url: [string]
  defaults.push.passwordFile: [string]
  defaults.push.fingerprint: [string]
  defaults.push.insecure: [boolean]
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
  defaults.loopback: [object]
  defaults.loopback.device: [string]
  defaults.loopback.format: [string]
  defaults.meter: [object]
  defaults.custom: [object]
  defaults.custom.module: [string]
  defaults.custom.mode: [queue, latest]
  defaults.custom.tolerance: [string, number]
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
  nodes.*(source).links: [string, array]
  nodes.*(source).links[]: [string]
  nodes.*(source).padFormats: [string, array]
  nodes.*(source).padFormats[]: [string]
  nodes.*(source).calibration: [string]
  nodes.*(source).topic: [string]
  nodes.*(source).loop: [boolean]
  nodes.*(source).paced: [boolean]
  nodes.*(source).frames: [integer]
  nodes.*(source).duration: [string, number]
  nodes.*(source).onDemand: [boolean]
  nodes.*(source).linger: [string, number]
  nodes.*(source).stallTimeout: [string, number]
  nodes.*(source).lostTimeout: [string, number]
  nodes.*(source).timeout: [string, number]
  nodes.*(source).mode: [latest, queue]
  nodes.*(source).name: [string]
  nodes.*(source).transport: [tcp, udp]
  nodes.*(source).fingerprint: [string]
  nodes.*(source).passwordFile: [string]
  nodes.*(source).memory: [string]
  nodes.*(source).budget: [string, number]
  nodes.*(source).strideAlignment: [integer]
  nodes.*(transform): [object]
  nodes.*(transform).type: [transform]
  nodes.*(transform).input: [string]
  nodes.*(transform).undistort: [boolean]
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
  nodes.*(transform).backend: [auto, v4l2, g2d, libyuv, software]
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
  nodes.*(encode).passthrough: [boolean]
  nodes.*(encode).backend: [auto, v4l2, hantro, software]
  nodes.*(encode).device: [string]
  nodes.*(decode): [object]
  nodes.*(decode).type: [decode]
  nodes.*(decode).input: [string]
  nodes.*(decode).passthrough: [h264, h265, mjpeg, fwht, array]
  nodes.*(decode).passthrough[]: [h264, h265, mjpeg, fwht]
  nodes.*(decode).optional: [boolean]
  nodes.*(decode).backend: [auto, v4l2, hantro, software]
  nodes.*(decode).device: [string]
  nodes.*(decode).memory: [string]
  nodes.*(decode).budget: [string, number]
  nodes.*(decode).strideAlignment: [integer]
  nodes.*(tidy): [object]
  nodes.*(tidy).type: [tidy]
  nodes.*(tidy).input: [string]
  nodes.*(motion): [object]
  nodes.*(motion).type: [motion]
  nodes.*(motion).input: [string]
  nodes.*(motion).sensitivity: [number]
  nodes.*(motion).zones: [object]
  nodes.*(motion).zones.*: [string, array]
  nodes.*(motion).zones.*[]: [array]
  nodes.*(motion).zones.*[][]: [number]
  nodes.*(detect): [object]
  nodes.*(detect).type: [detect]
  nodes.*(detect).input: [string]
  nodes.*(detect).device: [string]
  nodes.*(detect).model: [string]
  nodes.*(detect).when: [string]
  nodes.*(detect).metadata: [string]
  nodes.*(detect).labels: [string]
  nodes.*(detect).runtime: [string]
  nodes.*(detect).threads: [integer]
  nodes.*(detect).delegate: [string]
  nodes.*(detect).delegateOptions: [object]
  nodes.*(detect).delegateOptions.*: [string]
  nodes.*(detect).crop: [string]
  nodes.*(detect).flip: [horizontal, vertical, both]
  nodes.*(detect).rotate: [0, 90, 180, 270]
  nodes.*(detect).preprocessing: [letterbox, resize]
  nodes.*(detect).normalization: [unsigned, signed, raw]
  nodes.*(detect).cameraSize: [string]
  nodes.*(detect).score: [number]
  nodes.*(detect).iou: [number]
  nodes.*(detect).nms: [class_agnostic, class_aware, none]
  nodes.*(detect).preNmsTopK: [integer]
  nodes.*(detect).maxDet: [integer]
  nodes.*(detect).ignore: [string, number, array]
  nodes.*(detect).ignore[]: [string, number]
  nodes.*(detect).track: [boolean]
  nodes.*(detect).masks: [boolean]
  nodes.*(detect).stallTimeout: [string, number]
  nodes.*(detect).name: [string]
  nodes.*(detect).timeout: [string, number]
  nodes.*(detect).frames: [integer]
  nodes.*(detect).print: [boolean]
  nodes.*(detect).share: [string]
  nodes.*(detect).clip: [boolean]
  nodes.*(detect).clipOn: [string, number, array]
  nodes.*(detect).clipOn[]: [string, number]
  nodes.*(detect).clipNode: [string]
  nodes.*(detect).zmq: [string, number, array]
  nodes.*(detect).zmq[]: [string, number]
  nodes.*(detect).zmqTopic: [string]
  nodes.*(detect).zmqKey: [string]
  nodes.*(detect).zmqAllow: [string, array]
  nodes.*(detect).zmqAllow[]: [string]
  nodes.*(detect).insecure: [boolean]
  nodes.*(tags): [object]
  nodes.*(tags).type: [tags]
  nodes.*(tags).input: [string]
  nodes.*(tags).when: [string]
  nodes.*(tags).families:
    - tag36h11
    - tag25h9
    - tag16h5
    - tagStandard41h12
    - aruco4x4_50
    - aruco4x4_100
    - aruco4x4_250
    - aruco4x4_1000
    - aruco5x5_50
    - aruco5x5_100
    - aruco5x5_250
    - aruco5x5_1000
    - aruco6x6_50
    - aruco6x6_100
    - aruco6x6_250
    - aruco6x6_1000
    - array
  nodes.*(tags).families[]:
    - tag36h11
    - tag25h9
    - tag16h5
    - tagStandard41h12
    - aruco4x4_50
    - aruco4x4_100
    - aruco4x4_250
    - aruco4x4_1000
    - aruco5x5_50
    - aruco5x5_100
    - aruco5x5_250
    - aruco5x5_1000
    - aruco6x6_50
    - aruco6x6_100
    - aruco6x6_250
    - aruco6x6_1000
  nodes.*(tags).profile: [string]
  nodes.*(tags).decimate: [integer]
  nodes.*(tags).size: [string, number]
  nodes.*(tags).board: [string]
  nodes.*(rings): [object]
  nodes.*(rings).type: [rings]
  nodes.*(rings).input: [string]
  nodes.*(rings).when: [string]
  nodes.*(rings).board: [string]
  nodes.*(rings).codebook: [base, extended]
  nodes.*(rings).diameter: [integer, array]
  nodes.*(rings).diameter[]: [integer]
  nodes.*(rings).scale: [single, two-tier, four-tier, adaptive]
  nodes.*(rings).complete: [boolean]
  nodes.*(rings).selfUndistort: [boolean]
  nodes.*(overlay): [object]
  nodes.*(overlay).type: [overlay]
  nodes.*(overlay).inputs: [object]
  nodes.*(overlay).inputs.video: [string]
  nodes.*(overlay).inputs.results: [string]
  nodes.*(socket): [object]
  nodes.*(socket).type: [socket]
  nodes.*(socket).input: [string]
  nodes.*(socket).path: [string]
  nodes.*(socket).waitFor: [integer]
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
  nodes.*(record).minFree: [string]
  nodes.*(record).autostart: [boolean]
  nodes.*(record).unattended: [boolean]
  nodes.*(record).overwrite: [boolean]
  nodes.*(record).clips: [object]
  nodes.*(record).clips.path: [string]
  nodes.*(record).clips.before: [string, number]
  nodes.*(record).clips.after: [string, number]
  nodes.*(record).clips.on: [object]
  nodes.*(record).clips.on.input: [string]
  nodes.*(record).clips.on.labels: [string, number, array]
  nodes.*(record).clips.on.labels[]: [string, number]
  nodes.*(record).clips.keep: [string, array]
  nodes.*(record).clips.keep[]: [string]
  nodes.*(log): [object]
  nodes.*(log).type: [log]
  nodes.*(log).input: [string]
  nodes.*(log).inputs: [object]
  nodes.*(log).inputs.*: [string]
  nodes.*(log).path: [string]
  nodes.*(log).segment: [string, number]
  nodes.*(log).keep: [string, array]
  nodes.*(log).keep[]: [string]
  nodes.*(log).minFree: [string]
  nodes.*(log).buffer: [string, number]
  nodes.*(snapshot): [object]
  nodes.*(snapshot).type: [snapshot]
  nodes.*(snapshot).input: [string]
  nodes.*(snapshot).path: [string]
  nodes.*(snapshot).delay: [string, number]
  nodes.*(snapshot).overwrite: [boolean]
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
  nodes.*(http).webrtc: [boolean]
  nodes.*(http).webrtcPort: [integer]
  nodes.*(http).stun: [string, array]
  nodes.*(http).stun[]: [string]
  nodes.*(http).recordings: [control, watch, off]
  nodes.*(rtsp): [object]
  nodes.*(rtsp).type: [rtsp]
  nodes.*(rtsp).input: [string]
  nodes.*(rtsp).streams: [object]
  nodes.*(rtsp).streams.*: [string]
  nodes.*(rtsp).host: [string]
  nodes.*(rtsp).port: [integer]
  nodes.*(rtsp).udpPort: [integer]
  nodes.*(rtsp).user: [string]
  nodes.*(rtsp).passwordFile: [string]
  nodes.*(rtsp).insecure: [boolean]
  nodes.*(rtsp).maxClients: [integer]
  nodes.*(push): [object]
  nodes.*(push).type: [push]
  nodes.*(push).input: [string]
  nodes.*(push).url: [string]
  nodes.*(push).passwordFile: [string]
  nodes.*(push).fingerprint: [string]
  nodes.*(push).insecure: [boolean]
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
  nodes.*(loopback): [object]
  nodes.*(loopback).type: [loopback]
  nodes.*(loopback).input: [string]
  nodes.*(loopback).device: [string]
  nodes.*(loopback).format: [string]
  nodes.*(meter): [object]
  nodes.*(meter).type: [meter]
  nodes.*(meter).input: [string]
  nodes.*(custom): [object]
  nodes.*(custom).type: [custom]
  nodes.*(custom).input: [string]
  nodes.*(custom).inputs: [object]
  nodes.*(custom).inputs.*: [string]
  nodes.*(custom).module: [string]
  nodes.*(custom).mode: [queue, latest]
  nodes.*(custom).tolerance: [string, number]
  nodes.*(custom).options: [object]
  nodes.*(custom).options.*: []
  nodes.*.type:
    - source
    - transform
    - encode
    - decode
    - tidy
    - motion
    - detect
    - tags
    - rings
    - overlay
    - socket
    - record
    - log
    - snapshot
    - http
    - rtsp
    - push
    - zmq
    - vsl
    - loopback
    - meter
    - custom
required:
  source: ''
  transform: input
  encode: input
  decode: input
  tidy: input
  motion: input
  detect: model
  tags: input
  rings: input
  overlay: inputs
  socket: input
  record: input path
  log: path
  snapshot: input path
  http: ''
  rtsp: ''
  push: input url
  zmq: input
  vsl: input path
  loopback: device input
  meter: input
  custom: module
profiles:
  standard:
    control: { path: ./framewire/control.sock }
    nodes:
      camera: { type: source, loop: false, onDemand: false, linger: 3s, memory: auto }
      raw: { type: socket, input: camera, path: ./framewire/default.sock, maxConsumers: 256, mode: '660' }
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
      raw: { type: socket, input: camera, path: ./framewire/default.sock, maxConsumers: 256, mode: '660' }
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
      raw: { type: socket, input: camera, path: ./framewire/default.sock, maxConsumers: 256, mode: '660' }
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
      raw: { type: socket, input: decoded, path: ./framewire/default.sock, maxConsumers: 256, mode: '660' }
  recorder:
    control: { path: ./framewire/control.sock }
    nodes:
      camera: { type: source, loop: false, onDemand: false, linger: 3s, memory: auto }
      raw: { type: socket, input: camera, path: ./framewire/default.sock, maxConsumers: 256, mode: '660' }
      video: { type: encode, input: camera, codec: h264, bitrate: 8M, backend: auto }
      disk:
        type: record
        input: video
        path: ./recordings/%Y%m%d-%H%M%S.mp4
        segment: 1min
        keep: [7d, 20G]
        autostart: true
        clips: { path: ./events/%Y%m%d-%H%M%S.mp4, before: 10s, after: 10s, keep: [2G] }
