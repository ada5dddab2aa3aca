{
  "targets": [
    {
      "target_name": "framewire",
      "sources": [
        "native/unity.cc",
        "native/dmaheap/view.cc",
        "<!@(ls native/image/*.cc native/markers/*.cc native/vision/*.cc)",
        "<!@(ls core/*.c)"
      ],
      "include_dirs": ["native", "<!(node -p \"require('node-addon-api').include_dir\")"],
      "defines": ["_GNU_SOURCE", "NAPI_VERSION=8", "NAPI_CPP_EXCEPTIONS", "NODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS"],
      "cflags!": ["-fno-exceptions", "-O3"],
      "cflags_cc!": ["-fno-exceptions"],
      "cflags": ["-O2", "-Wall", "-Wextra", "-fvisibility=hidden"],
      # A signal handler and device threads outlive the worker thread that loaded the addon.
      "ldflags": ["-Wl,-z,nodelete"]
    }
  ]
}
