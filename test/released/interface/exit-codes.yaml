a damaged file: 1
an unknown flag: 2
a bad configuration: 2
a missing camera: 3
no encoder: 4
no host: 5
a socket in use: 5
no frame in time: 6
