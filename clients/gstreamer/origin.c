#include "origin.h"

#include <fcntl.h>
#include <gst/allocators/allocators.h>
#include <linux/magic.h>
#include <sys/stat.h>
#include <sys/vfs.h>

static void on_memory_freed(gpointer data) {
  GfwOrigin* origin = data;
  g_atomic_int_set(&origin->gone, TRUE);
  gfw_origin_unref(origin);
}

static GfwOrigin* examine(int fd) {
  GfwOrigin* origin = g_atomic_rc_box_new0(GfwOrigin);
  struct stat file;
  struct statfs file_system;
  if (fstat(fd, &file) < 0 || fstatfs(fd, &file_system) < 0) return origin;
  int seals = fcntl(fd, F_GET_SEALS);
  if (seals >= 0 && (seals & F_SEAL_SHRINK)) origin->kind = FRAMEWIRE_MEMORY_MEMFD;
  if (file_system.f_type == DMA_BUF_MAGIC) origin->kind = FRAMEWIRE_MEMORY_DMABUF;
  origin->device = file.st_dev;
  origin->inode = file.st_ino;
  origin->size = file.st_size;
  return origin;
}

GfwOrigin* gfw_origin_of(GstMemory* memory) {
  // Two sinks behind a tee may meet the same memory at once.
  G_LOCK_DEFINE_STATIC(origins);
  if (!gst_is_fd_memory(memory)) return NULL;
  GstMiniObject* root = GST_MINI_OBJECT(memory->parent ? memory->parent : memory);
  GQuark key = g_quark_from_static_string("framewire-origin");
  G_LOCK(origins);
  GfwOrigin* origin = gst_mini_object_get_qdata(root, key);
  if (!origin) {
    origin = examine(gst_fd_memory_get_fd(memory));
    gst_mini_object_set_qdata(root, key, origin, on_memory_freed);
  }
  G_UNLOCK(origins);
  return origin->kind ? origin : NULL;
}
