{
  "targets": [
    {
      "target_name": "framewire",
      "sources": [
        "native/addon.cc",
        "native/common/poller.cc",
        "native/dmaheap/allocate.cc",
        "native/dmaheap/region.cc",
        "native/dmaheap/write_trap.cc",
        "native/ipc/socket.cc",
        "native/v4l2/buffers.cc",
        "native/v4l2/constants.cc",
        "native/v4l2/controls.cc",
        "native/v4l2/device.cc",
        "native/v4l2/device_thread.cc",
        "native/v4l2/formats.cc",
        "native/vpu/mem2mem.cc",
        "native/vpu/planes.cc"
      ],
      "include_dirs": ["native", "<!(node -p \"require('node-addon-api').include_dir\")"],
      "defines": ["NAPI_VERSION=8", "NAPI_CPP_EXCEPTIONS", "NODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS"],
      "cflags!": ["-fno-exceptions", "-O3"],
      "cflags_cc!": ["-fno-exceptions"],
      "cflags": ["-O2", "-Wall", "-Wextra", "-fvisibility=hidden"],
      # A signal handler and device threads outlive the worker thread that loaded the addon.
      "ldflags": ["-Wl,-z,nodelete"]
    }
  ]
}
