#include "link.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "core.h"

#ifndef DMA_BUF_MAGIC
#define DMA_BUF_MAGIC 0x444d4142
#endif

/// The descriptors of one message. Whoever keeps them sets `count` to 0.
typedef struct {
  uint32_t count;
  int fds[FW_MAX_FDS];
} descriptors;

static void buffer_unref(fw_buffer* buffer) {
  if (!buffer || atomic_fetch_sub(&buffer->references, 1) > 1) return;
  for (uint32_t i = 0; i < buffer->count; i++) {
    uint8_t* address = buffer->regions[i].address;
    if (address) munmap(address, buffer->regions[i].size);
    close(buffer->regions[i].fd);
  }
  free(buffer);
}

static void link_unref(fw_link* link) {
  if (atomic_fetch_sub(&link->references, 1) > 1) return;
  if (link->page) munmap((void*)link->page, FW_PAGE_BYTES);
  close(link->socket);
  free(link);
}

fw_link* fw_link_new(int socket) {
  fw_link* link = calloc(1, sizeof *link);
  if (!link) return NULL;
  link->references = 1;
  link->socket = socket;
  return link;
}

void fw_link_stop(fw_link* link) {
  for (int slot = 0; slot < FW_MAX_SLOTS; slot++) buffer_unref(link->slots[slot]);
  link_unref(link);
}

uint32_t fw_link_held(const fw_link* link) { return link->references - 1; }

void fw_lease_release(fw_lease* lease, bool unseen) {
  fw_link* link = lease->link;
  fw_buffer* buffer = lease->buffer;
  uint8_t bytes[FW_RELEASE_BYTES];
  fw_encode_release(bytes, lease->frame.sequence, unseen);
  if (!unseen && lease->found_revoked) link->spoiled++;
  // Before the host hears of it, or its next frame could find no lease free.
  atomic_store_explicit(&lease->in_use, false, memory_order_release);
  // This cannot fill the socket, as there is one for each lease. If the host has gone, nobody needs it.
  send(link->socket, bytes, sizeof bytes, MSG_DONTWAIT | MSG_NOSIGNAL);
  buffer_unref(buffer);
  link_unref(link);
}

int fw_memory_kind(int fd, size_t* size) {
  struct stat file;
  struct statfs file_system;
  if (fstat(fd, &file) < 0 || fstatfs(fd, &file_system) < 0) return 0;
  *size = (size_t)file.st_size;
  if ((off_t)*size != file.st_size) return 0;
  if (file_system.f_type == DMA_BUF_MAGIC) return FRAMEWIRE_MEMORY_DMABUF;
  int seals = fcntl(fd, F_GET_SEALS);
  return seals >= 0 && (seals & F_SEAL_SHRINK) ? FRAMEWIRE_MEMORY_MEMFD : 0;
}

static fw_got malformed(fw_received* received, const char* complaint) {
  received->complaint = complaint;
  return FW_GOT_MALFORMED;
}

static fw_got map_page(fw_link* link, const descriptors* given, fw_received* received) {
  size_t size;
  if (received->message.type != FW_WELCOME) return malformed(received, "an answer that is not a Framewire WELCOME");
  if (given->count != 1 || fw_memory_kind(given->fds[0], &size) != FRAMEWIRE_MEMORY_MEMFD || size < FW_PAGE_BYTES) {
    return malformed(received, "a WELCOME without a sealed shared page");
  }
  void* page = mmap(NULL, FW_PAGE_BYTES, PROT_READ, MAP_SHARED, given->fds[0], 0);
  if (page == MAP_FAILED) return FW_GOT_SHORTAGE;
  link->page = page;
  return FW_GOT_MESSAGE;
}

static fw_got add_buffer(fw_link* link, descriptors* given, uint64_t id, fw_received* received) {
  fw_buffer* buffer = calloc(1, sizeof *buffer);
  if (!buffer) return FW_GOT_SHORTAGE;
  int kinds = given->count > 0 ? FRAMEWIRE_MEMORY_DMABUF | FRAMEWIRE_MEMORY_MEMFD : 0;
  for (uint32_t i = 0; i < given->count; i++) {
    buffer->regions[i].fd = given->fds[i];
    kinds &= fw_memory_kind(given->fds[i], &buffer->regions[i].size);
  }
  buffer->references = 1;
  buffer->id = id;
  buffer->dmabuf = kinds == FRAMEWIRE_MEMORY_DMABUF;
  buffer->count = given->count;
  given->count = 0;
  link->slots[received->message.slot] = buffer;
  return kinds ? FW_GOT_MESSAGE : malformed(received, "a BUFFER that is neither a dma-buf nor a sealed memfd");
}

static fw_got start_lease(fw_link* link, fw_received* received) {
  const fw_frame_message* facts = &received->message.frame;
  fw_buffer* buffer = link->slots[facts->slot];
  if (link->format.plane_count == 0) return malformed(received, "a FRAME before any FORMAT");
  if (!buffer) return malformed(received, "a FRAME in a buffer that it has not sent");
  fw_lease* lease = link->leases;
  while (atomic_load_explicit(&lease->in_use, memory_order_acquire)) {
    if (++lease == link->leases + FRAMEWIRE_MAX_HOLD)
      return malformed(received, "more frames than any client may hold");
  }
  lease->frame = (framewire_frame){
      .format = &lease->format,
      .sequence = facts->sequence,
      .timestamp = facts->timestamp,
      .published = facts->published,
      .buffer_id = buffer->id,
      .source_sequence = facts->source_sequence,
      .wall_clock = facts->wall_clock ? facts->wall_clock : fwc_wall_clock(facts->timestamp),
      .source = lease->source,
      .keyframe = facts->keyframe,
  };
  for (uint32_t i = 0; i < link->format.plane_count; i++) {
    const framewire_layout* layout = &link->format.planes[i];
    uint32_t offset = facts->extents[i].offset, size = facts->extents[i].size;
    uint64_t span = layout->rows ? (uint64_t)layout->stride * (layout->rows - 1) + layout->row_bytes : 0;
    size_t room = buffer->regions[layout->descriptor].size;
    if (layout->descriptor >= buffer->count || size < span || (uint64_t)offset + size > room) {
      return malformed(received, "a FRAME with a plane that does not fit its buffer");
    }
    lease->frame.planes[i] =
        (framewire_plane){buffer->regions[layout->descriptor].fd, offset, size, layout->stride, room};
  }
  lease->format = link->format;
  memcpy(lease->source, link->source, sizeof lease->source);
  lease->link = link;
  lease->buffer = buffer;
  lease->host_lost = facts->lost;
  atomic_store_explicit(&lease->found_revoked, false, memory_order_relaxed);
  lease->slot = facts->slot;
  lease->generation = facts->generation;
  lease->group = atomic_load_explicit(&link->group, memory_order_relaxed);
  atomic_store_explicit(&lease->in_use, true, memory_order_relaxed);
  buffer->references++;
  link->references++;
  received->lease = lease;
  return FW_GOT_MESSAGE;
}

static fw_got apply(fw_link* link, descriptors* given, uint64_t* buffers, fw_received* received) {
  const fw_message* message = &received->message;
  if (message->type == FW_REFUSED) return FW_GOT_MESSAGE;
  if (!link->page) return map_page(link, given, received);
  switch (message->type) {
    case FW_FRAME:
      return start_lease(link, received);
    case FW_FORMAT:
      memcpy(&link->format, &message->format, sizeof link->format);
      memcpy(link->source, message->source, sizeof link->source);
      return FW_GOT_MESSAGE;
    case FW_BUFFER:
    case FW_RETIRE:
      buffer_unref(link->slots[message->slot]);
      link->slots[message->slot] = NULL;
      return message->type == FW_BUFFER ? add_buffer(link, given, ++*buffers, received) : FW_GOT_MESSAGE;
    default:
      return FW_GOT_MESSAGE;
  }
}

fw_got fw_link_receive(fw_link* link, uint64_t* buffers, fw_received* received) {
  uint8_t bytes[FW_MAX_MESSAGE];
  descriptors given = {0};
  _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof given.fds)];
  struct iovec vector = {bytes, sizeof bytes};
  struct msghdr header = {
      .msg_iov = &vector, .msg_iovlen = 1, .msg_control = control, .msg_controllen = sizeof control};
  received->lease = NULL;
  ssize_t length = recvmsg(link->socket, &header, MSG_CMSG_CLOEXEC | MSG_DONTWAIT);
  // A host that closes with releases unread causes one ECONNRESET, and its last messages follow.
  if (length < 0 && errno == ECONNRESET) length = recvmsg(link->socket, &header, MSG_CMSG_CLOEXEC | MSG_DONTWAIT);
  if (length < 0) return errno == EAGAIN ? FW_GOT_NOTHING : FW_GOT_CLOSED;

  struct cmsghdr* rights = CMSG_FIRSTHDR(&header);
  if (rights && rights->cmsg_level == SOL_SOCKET && rights->cmsg_type == SCM_RIGHTS) {
    given.count = (uint32_t)((rights->cmsg_len - CMSG_LEN(0)) / sizeof(int));
    memcpy(given.fds, CMSG_DATA(rights), given.count * sizeof(int));
  }
  fw_got got;
  if (length == 0) {
    got = FW_GOT_CLOSED;
  } else if ((header.msg_flags & MSG_CTRUNC) && given.count < FW_MAX_FDS) {
    errno = EMFILE;
    got = FW_GOT_SHORTAGE;
  } else if (header.msg_flags & (MSG_TRUNC | MSG_CTRUNC)) {
    got = malformed(received, "a message of more than 4096 bytes or 4 descriptors");
  } else {
    received->complaint = fw_decode(bytes, (size_t)length, &received->message);
    got = received->complaint ? FW_GOT_MALFORMED : apply(link, &given, buffers, received);
  }
  while (given.count > 0) close(given.fds[--given.count]);
  return got;
}
