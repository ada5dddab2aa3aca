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
Event: [format, lost, back, disconnect, reconnect]
Frame:
  bases: []
  keyframe: attribute
  sequence: attribute
  timestamp: attribute
  published: attribute
  source_sequence: attribute
  width: attribute
  height: attribute
  format: attribute
  released: attribute
  revoked: attribute
  layout: attribute
  planes: attribute
  array: { is: def(), plane: 'position 1, default 0' }
  read: { is: def() }
  release: { is: def() }
  __enter__: { is: def() }
  __exit__: { is: def(kind), kind: position 1, '*': any }
  description: attribute
FrameRevoked:
  bases: [FramewireError, Exception]
  __init__: { is: 'def(code, message)', code: position 1, message: position 2 }
FramewireError:
  bases: [Exception]
  __init__: { is: 'def(code, message)', code: position 1, message: position 2 }
  attributes: [code]
Plane:
  bases: [tuple]
  fd: field 0
  offset: field 1
  size: field 2
  stride: field 3
  row_bytes: field 4
  rows: field 5
PlaneLayout: { bases: [tuple], descriptor: field 0, stride: field 1, row_bytes: field 2, rows: field 3 }
Timeout:
  bases: [FramewireError, Exception]
  __init__: { is: 'def(code, message)', code: position 1, message: position 2 }
connect: { is: def(), '*': any, '**': any }
default_socket: { is: def() }
