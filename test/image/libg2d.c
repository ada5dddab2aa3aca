// Stands in for NXP's libg2d, for RGBX pictures, with the nearest pixel. -DWIDE gives it the structs of version 6.4.11.
// $G2D_FAULT makes it ignore a "crop", a "scale" or a "flip", or "fail" after its first blit. -DVERSION is what it
// claims, if anything.
#define _GNU_SOURCE
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#ifdef WIDE
typedef unsigned long address;
#else
typedef unsigned address;
#endif

struct surface {
  int format;
  address planes[3];
  int left, top, right, bottom, stride, width, height, blend, alpha, clear, rot;
};

struct buffer {
  void *handle, *bytes;
  address physical;
  int size;
};

#ifdef VERSION
const char* _G2D_VERSION = "\n\0$VERSION$" VERSION "$\n";
#endif

// The real library corrupts the heap when it is unloaded. This one counts how often it is loaded, in the environment.
__attribute__((constructor)) static void note_loading(void) {
  setenv("G2D_LOADED", getenv("G2D_LOADED") ? "again" : "once", 1);
}

// A physical address is 16 MiB times a place in this table.
static uint8_t* memory[64];
static int count = 1, blits;

static int has_fault(const char* fault) { return getenv("G2D_FAULT") && strcmp(getenv("G2D_FAULT"), fault) == 0; }

static struct buffer* map(int size, int protection, int flags, int fd) {
  struct buffer* buffer = calloc(1, sizeof *buffer);
  int place = 1 + count++ % 63;
  memory[place] = buffer->bytes = mmap(NULL, size, protection, flags, fd, 0);
  buffer->physical = (address)place << 24, buffer->size = size;
  return buffer;
}

struct buffer* g2d_alloc(int size, int cached) {
  return cached ? map(size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1) : NULL;
}

struct buffer* g2d_buf_from_fd(int fd) {
  return map(lseek(fd, 0, SEEK_END), PROT_READ, MAP_SHARED, fd);
}

int g2d_free(struct buffer* buffer) { return free(buffer), 0; }
int g2d_open(void** handle) { return *handle = (void*)(intptr_t)gettid(), 0; }
// As in the real one, a handle is of use only on the thread that opened it.
int g2d_finish(void* handle) { return handle == (void*)(intptr_t)gettid() ? 0 : -1; }
int g2d_close(void* handle) { return g2d_finish(handle); }
int g2d_enable(void* handle, int mode) { return mode > 0 ? g2d_finish(handle) : -1; }
int g2d_cache_op(struct buffer* buffer, int operation) { return buffer && operation >= 0 ? 0 : -1; }

static uint32_t* pixel(const struct surface* of, int x, int y) {
  return (uint32_t*)(memory[of->planes[0] >> 24] + (of->planes[0] & 0xffffff)) + y * of->stride + x;
}

int g2d_blit(void* handle, struct surface* from, struct surface* to) {
  if (g2d_finish(handle) || from->format != to->format || from->format > 4 || (has_fault("fail") && blits++)) return -1;
  int width = to->right - to->left, height = to->bottom - to->top;
  if (has_fault("crop")) from->left = from->top = 0, from->right = from->width, from->bottom = from->height;
  if (has_fault("scale")) from->right = from->left + width, from->bottom = from->top + height;
  for (int y = 0; y < height; y++) {
    for (int x = 0; x < width; x++) {
      double u = (x + 0.5) / width, v = (y + 0.5) / height, was;
      for (int turn = 0; turn < to->rot; turn++) was = u, u = v, v = 1 - was;
      if (from->rot == 4 && !has_fault("flip")) u = 1 - u;
      if (from->rot == 5) v = 1 - v;
      *pixel(to, to->left + x, to->top + y) = *pixel(from, from->left + (int)(u * (from->right - from->left)),
                                                     from->top + (int)(v * (from->bottom - from->top)));
    }
  }
  return 0;
}
