framewiresrc:
  consumer-name:
    type: String
    default: 'null'
    flags: [readable, writable, changeable only in NULL or READY state]
  copies: { type: Unsigned Integer64, default: '0', flags: [readable] }
  copy-at-limit:
    type: Boolean
    default: 'true'
    flags: [readable, writable, changeable only in NULL or READY state]
  hold:
    type: Unsigned Integer
    default: '6'
    flags: [readable, writable, changeable only in NULL or READY state]
  memory:
    type: Enum
    default: 0, "any"
    flags: [readable, writable, changeable only in NULL or READY state]
    choices: ['(0): any', '(1): dmabuf', '(2): memfd']
  mode:
    type: Enum
    default: 0, "auto"
    flags: [readable, writable, changeable only in NULL or READY state]
    choices: ['(0): auto', '(1): latest', '(2): queue']
  queue:
    type: Unsigned Integer
    default: '0'
    flags: [readable, writable, changeable only in NULL or READY state]
  reconnect:
    type: Boolean
    default: 'true'
    flags: [readable, writable, changeable only in NULL or READY state]
  revoked: { type: Unsigned Integer64, default: '0', flags: [readable] }
  skipped: { type: Unsigned Integer64, default: '0', flags: [readable] }
  socket:
    type: String
    default: 'null'
    flags: [readable, writable, changeable only in NULL or READY state]
  stall-timeout:
    type: Unsigned Integer
    default: '0'
    flags: [readable, writable, changeable in NULL, READY, PAUSED or PLAYING state]
  timeout:
    type: Unsigned Integer
    default: '5000'
    flags: [readable, writable, changeable only in NULL or READY state]
framewiresink:
  allow-gid: { type: String, default: 'null', flags: [readable, writable] }
  allow-uid: { type: String, default: 'null', flags: [readable, writable] }
  budget: { type: Unsigned Integer64, default: '0', flags: [readable, writable] }
  consumers: { type: Unsigned Integer, default: '0', flags: [readable] }
  copies: { type: Unsigned Integer64, default: '0', flags: [readable] }
  max-borrowed: { type: Unsigned Integer, default: '6', flags: [readable, writable] }
  max-consumers: { type: Unsigned Integer, default: '256', flags: [readable, writable] }
  memory: { type: String, default: '"auto"', flags: [readable, writable] }
  revoked: { type: Unsigned Integer64, default: '0', flags: [readable] }
  socket: { type: String, default: 'null', flags: [readable, writable] }
  socket-group: { type: String, default: 'null', flags: [readable, writable] }
  socket-mode: { type: String, default: 'null', flags: [readable, writable] }
  wait-for: { type: Unsigned Integer, default: '0', flags: [readable, writable] }
