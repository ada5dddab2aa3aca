// The consumers of one listening socket: their shared page, the numbers of its buffers, and a frame's way to them.
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "private.h"

#define EACH_CONSUMER(consumer, socket) FWC_EACH(fwc_consumer, consumer, &(socket)->consumers, link)

enum { NO_SLOT = FW_MAX_SLOTS };

static void update_all(fwc_socket* socket) { EACH_CONSUMER(consumer, socket) fwc_connection_update(consumer); }

/// The buffer's number on this socket, which it gets the first time. NO_SLOT if there is none to be had.
static uint32_t slot_of(fwc_socket* socket, fwc_buffer* buffer) {
  if (!buffer) return NO_SLOT;
  FWC_EACH(fwc_slot, slot, &buffer->slots, by_buffer) {
    if (slot->socket == socket) return slot->number;
  }
  bool* unused = memchr(socket->slot_in_use, false, sizeof socket->slot_in_use);
  fwc_slot* slot = unused ? malloc(sizeof *slot) : NULL;
  if (!slot) return NO_SLOT;
  *unused = true;
  *slot = (fwc_slot){.socket = socket, .number = (uint32_t)(unused - socket->slot_in_use)};
  fwc_list_append(&buffer->slots, &slot->by_buffer);
  fwc_list_append(&socket->slots, &slot->by_socket);
  return slot->number;
}

void fwc_slot_retire(fwc_slot* slot) {
  fwc_socket* socket = slot->socket;
  EACH_CONSUMER(consumer, socket) {
    fwc_connection* connection = consumer->connection;
    if (connection->slots[slot->number] != FWC_SLOT_KNOWN) continue;
    connection->slots[slot->number] = FWC_SLOT_TO_RETIRE;
    connection->slots_to_retire++;
    fwc_connection_update(consumer);
  }
  socket->slot_in_use[slot->number] = false;
  fwc_list_remove(&slot->by_buffer);
  fwc_list_remove(&slot->by_socket);
  free(slot);
}

void fwc_socket_begin_frame(fwc_socket* socket, fwc_buffer* buffer, fwc_frame_info info) {
  if (socket->ended) return;
  uint32_t slot = slot_of(socket, buffer);
  info.sequence = socket->sequence;
  info.lost = socket->frames_lost += info.lost;
  atomic_store_explicit(&socket->page[FW_PAGE_NEWEST], (uint32_t)info.sequence, memory_order_release);
  socket->lost = false;
  // An open pool reads releases when it wants a buffer. Any other owner has to hear of them as they come, and so has
  // an unpaced source, which may be waiting for that buffer.
  if (buffer) socket->attentive = !buffer->pool || buffer->pool->closed || buffer->lossless;
  EACH_CONSUMER(consumer, socket) {
    consumer->offered = fwc_consumer_has_room(consumer);
    if (consumer->offered) fwc_consumer_offer(consumer, slot == NO_SLOT ? NULL : buffer, socket->format, slot, &info);
  }
}

// As a rule everybody has the frame by now, so nobody waits for these system calls.
void fwc_socket_finish_frame(fwc_socket* socket, fwc_buffer* buffer, fwc_frame_info info) {
  if (socket->ended) return;
  uint32_t slot = slot_of(socket, buffer);
  info.sequence = socket->sequence++;
  info.lost = socket->frames_lost;
  EACH_CONSUMER(consumer, socket) {
    // One that has just been sent a frame is expected to hold it still.
    fwc_connection_collect(consumer, consumer->offered);
    if (!consumer->offered) fwc_consumer_offer(consumer, slot == NO_SLOT ? NULL : buffer, socket->format, slot, &info);
  }
  if (!fwc_list_empty(&socket->consumers)) fwc_gauge_count(&socket->gauge, &info);
  if (info.keyframe) socket->keyframe_asked = false;
  fwc_socket_ask_for_keyframe(socket);
}

/// Asks once for each keyframe, and not for a consumer that has no room for one.
void fwc_socket_ask_for_keyframe(fwc_socket* socket) {
  if (socket->keyframe_asked || !socket->format || !socket->format->inter_frame) return;
  EACH_CONSUMER(consumer, socket) {
    socket->keyframe_asked |= consumer->needs_keyframe && !consumer->finished && fwc_consumer_has_room(consumer);
  }
  if (socket->keyframe_asked) fwc_post(&socket->object, FWC_SOCKET_KEYFRAME);
}

void fwc_socket_set_format(fwc_socket* socket, fwc_format* format) {
  fwc_format_assign(&socket->format, format);
  update_all(socket);
}

void fwc_socket_tick(fwc_socket* socket) {
  // With no frame to read them after, releases are read as they arrive.
  socket->attentive |= socket->sequence == socket->sequence_at_tick;
  socket->sequence_at_tick = socket->sequence;
  update_all(socket);
}

fwc_socket* fwc_socket_new(fwc_core* core, uintptr_t tag) {
  int fd = fwc_memfd_new("framewire-page", FW_PAGE_BYTES);
  if (fd < 0) return NULL;
  void* page = mmap(NULL, FW_PAGE_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
  fwc_socket* socket = page == MAP_FAILED ? NULL : fwc_object_new(core, sizeof *socket, tag);
  if (!socket) {
    if (page != MAP_FAILED) munmap(page, FW_PAGE_BYTES);
    close(fd);
    errno = ENOMEM;
    return NULL;
  }
  fwc_memfd_seal(fd);
  socket->page_fd = fd;
  socket->page = page;
  socket->attentive = true;
  fwc_list_init(&socket->by_stream);
  fwc_list_init(&socket->consumers);
  fwc_list_init(&socket->slots);
  fwc_lock(&socket->object);
  fwc_list_append(&core->sockets, &socket->link);
  fwc_unlock(&socket->object);
  return socket;
}

void fwc_socket_link(fwc_socket* socket, fwc_stream* stream) {
  fwc_lock(&socket->object);
  fwc_list_remove(&socket->by_stream);
  if (stream) fwc_list_append(&stream->sockets, &socket->by_stream);
  if (stream && stream->format) fwc_socket_set_format(socket, stream->format);
  EACH_CONSUMER(consumer, socket) consumer->needs_keyframe = true;
  socket->keyframe_asked = false;
  if (stream) fwc_socket_ask_for_keyframe(socket);
  fwc_unlock(&socket->object);
}

void fwc_socket_set_lost(fwc_socket* socket, const char* reason) {
  fwc_lock(&socket->object);
  socket->lost = reason != NULL;
  if (reason) snprintf(socket->lost_text, sizeof socket->lost_text, "%s", reason);
  update_all(socket);
  fwc_unlock(&socket->object);
}

void fwc_socket_end(fwc_socket* socket, uint32_t ending, const char* text) {
  fwc_lock(&socket->object);
  if (!socket->ended) {
    socket->ended = socket->attentive = true;
    socket->ending = ending;
    snprintf(socket->end_text, sizeof socket->end_text, "%s", text);
    update_all(socket);
  }
  fwc_unlock(&socket->object);
}

void fwc_socket_resume(fwc_socket* socket) {
  fwc_lock(&socket->object);
  socket->ended = false;
  socket->ending = FW_END_STOPPED;
  socket->end_text[0] = 0;
  fwc_unlock(&socket->object);
}

void fwc_socket_read(fwc_socket* socket, fwc_socket_status* status) {
  fwc_lock(&socket->object);
  *status = (fwc_socket_status){socket->sequence, socket->lost, 0, fwc_gauge_read(&socket->gauge)};
  EACH_CONSUMER(consumer, socket) {
    if (consumer->queue_count > status->backlog) status->backlog = consumer->queue_count;
  }
  fwc_unlock(&socket->object);
}

/// The consumer may go on reading what it holds, and can no longer say when it has finished.
static void dismiss(const fwc_socket* socket, fwc_consumer* consumer) {
  bool told = consumer->finished;
  fwc_consumer_finish(consumer);
  fwc_connection_collect(consumer, 0);
  if (!told && consumer->connection->fd >= 0) {
    fwc_send_notice(consumer->connection->fd, FW_END, socket->ending, socket->end_text);
  }
  FWC_EACH(fwc_lease, lease, &consumer->held, by_consumer) {
    if (lease->buffer) lease->buffer->abandoned = true;
  }
}

void fwc_socket_free(fwc_socket* socket) {
  fwc_lock(&socket->object);
  EACH_CONSUMER(consumer, socket) dismiss(socket, consumer);
  // Without its slots the page never changes again, so the frames that consumers still hold stay valid.
  for (fwc_slot* slot; (slot = FWC_FIRST(&socket->slots, fwc_slot, by_socket));) fwc_slot_retire(slot);
  for (fwc_consumer* consumer; (consumer = FWC_FIRST(&socket->consumers, fwc_consumer, link));) {
    fwc_connection_close(consumer);
    fwc_list_remove(&consumer->link);
  }
  fwc_list_remove(&socket->link);
  fwc_list_remove(&socket->by_stream);
  fwc_format_assign(&socket->format, NULL);
  fwc_unlock(&socket->object);
  munmap((void*)socket->page, FW_PAGE_BYTES);
  close(socket->page_fd);
  fwc_object_free(&socket->object);
}
