// An external delegate for TensorFlow Lite that takes over no operation, and says how it was called.
#include <stdint.h>
#include <stdio.h>

static int prepare(void* context, void* self) {
  (void)context, (void)self;
  // An NPU's delegate compiles the model here, with a deep stack.
  volatile char work[1 << 20];
  for (size_t at = sizeof work; at > 0; at -= 1024) work[at - 1] = 0;
  fputs("delegate: prepared\n", stderr);
  return 0;
}

static struct {
  void* data;
  int (*prepare)(void*, void*);
  uint64_t rest[8];
} delegate = {.prepare = prepare};

void* tflite_plugin_create_delegate(char** keys, char** values, size_t count, void* report) {
  (void)report;
  for (size_t index = 0; index < count; index++) fprintf(stderr, "delegate: %s is %s\n", keys[index], values[index]);
  return &delegate;
}

void tflite_plugin_destroy_delegate(void* self) { (void)self; }
