Calibration:
  bases: [tuple]
  model: field 0
  fx: field 1
  fy: field 2
  cx: field 3
  cy: field 4
  distortion: field 5
  rectification: field 6
  projection: field 7
  matrix: attribute
Client:
  bases: []
  __init__:
    is: def()
    path: position 1, default None
    name: keyword, default None
    mode: keyword, default None
    hold: keyword, default 2
    queue: keyword, default None
    memory: keyword, default ('dmabuf', 'memfd')
    modifiers: keyword, default (0,)
    timeout: keyword, default 5.0
    reconnect: keyword, default True
    on_event: keyword, default None
  description: attribute
  skipped: attribute
  connect: { is: def() }
  connect_async: { is: async() }
  next: { is: def(), timeout: 'position 1, default None' }
  next_async: { is: async(), timeout: 'position 1, default None' }
  close: { is: def() }
  __enter__: { is: def() }
  __exit__: { is: def(), '*': any }
  __aenter__: { is: async() }
  __aexit__: { is: async(), '*': any }
  __iter__: { is: def() }
  __next__: { is: def() }
  __aiter__: { is: def() }
  __anext__: { is: async() }
Colorimetry: { bases: [tuple], colorspace: field 0, transfer: field 1, matrix: field 2, range: field 3 }
Description:
  bases: [tuple]
  width: field 0
  height: field 1
  format: field 2
  fourcc: field 3
  drm_fourcc: field 4
  modifier: field 5
  rate: field 6
  colorimetry: field 7
  memory: field 8
  compressed: field 9
  inter_frame: field 10
  secure: field 11
  planes: field 12
  pixel_aspect: field 13
  field_order: field 14
  calibration: field 15
  unpaced: field 16
Event: [format, lost, back, disconnect, reconnect]
Frame:
  bases: []
  keyframe: attribute
  sequence: attribute
  timestamp: attribute
  wall_clock: attribute
  published: attribute
  source_sequence: attribute
  width: attribute
  height: attribute
  format: attribute
  released: attribute
  revoked: attribute
  layout: attribute
  planes: attribute
  array: { is: def(), plane: 'position 1, default None' }
  json: { is: def() }
  read: { is: def() }
  release: { is: def() }
  __enter__: { is: def() }
  __exit__: { is: def(kind), kind: position 1, '*': any }
  description: attribute
  source: attribute
FrameRevoked:
  bases: [FramewireError, Exception]
  __init__: { is: 'def(code, message)', code: position 1, message: position 2 }
FrameSet:
  bases: [tuple]
  release: { is: def() }
  __enter__: { is: def() }
  __exit__: { is: 'def(kind, error, _)', kind: position 1, error: position 2, _: position 3 }
FramewireError:
  bases: [Exception]
  __init__: { is: 'def(code, message)', code: position 1, message: position 2 }
  attributes: [code]
Host:
  bases: []
  __init__:
    is: def(format)
    path: position 1, default None
    width: keyword, default None
    height: keyword, default None
    format: keyword
    fps: keyword, default None
    source: keyword, default None
    budget: keyword, default None
    max_frame_size: keyword, default None
    max_consumers: keyword, default 256
    file_mode: keyword, default None
    group: keyword, default None
    allow_uids: keyword, default None
    allow_gids: keyword, default None
  consumers: attribute
  wants_keyframe: { is: def() }
  acquire: { is: def(), origin: 'position 1, default None' }
  publish:
    is: def(pixels)
    pixels: position 1
    origin: position 2, default None
    timestamp: keyword, default None
    keyframe: keyword, default False
  end: { is: def(), error: 'position 1, default None', timeout: 'position 2, default 2' }
  close: { is: def() }
  __enter__: { is: def() }
  __exit__: { is: 'def(kind, error)', kind: position 1, error: position 2, '*': any }
Plane:
  bases: [tuple]
  fd: field 0
  offset: field 1
  size: field 2
  stride: field 3
  row_bytes: field 4
  rows: field 5
PlaneLayout: { bases: [tuple], descriptor: field 0, stride: field 1, row_bytes: field 2, rows: field 3 }
Synchronizer:
  bases: []
  __init__: { is: def(clients), clients: position 1, tolerance: 'position 2, default None' }
  next: { is: def(), timeout: 'position 1, default None' }
  next_async: { is: async(), timeout: 'position 1, default None' }
  close: { is: def() }
  __enter__: { is: def() }
  __exit__: { is: def(), '*': any }
  __iter__: { is: def() }
  __next__: { is: def() }
  __aiter__: { is: def() }
  __anext__: { is: async() }
Timeout:
  bases: [FramewireError, Exception]
  __init__: { is: 'def(code, message)', code: position 1, message: position 2 }
WritableFrame:
  bases: []
  __init__:
    is: def(lease, description, publish, origin)
    lease: position 1
    description: position 2
    publish: position 3
    origin: position 4
  planes: attribute
  array: { is: def(), plane: 'position 1, default None' }
  fill: { is: def(pixels), pixels: position 1 }
  publish: { is: def() }
  release: { is: def() }
  __enter__: { is: def() }
  __exit__: { is: def(kind), kind: position 1, '*': any }
connect: { is: def(), '*': any, '**': any }
default_socket: { is: def() }
synchronize: { is: def(clients), clients: position 0, tolerance: 'keyword, default None' }
