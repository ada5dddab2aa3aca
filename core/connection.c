// A consumer in another process: what it is sent, and the one message that it sends back.
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "private.h"

/// Whether a consumer accepts a format. If it does not, `why` says so.
static bool accepts(const fwc_policy* policy, const fwc_format* format, char why[FWC_MAX_REASON]) {
  uint64_t modifier = fw_get64(format->message + 24);
  bool memfd = format->message[44], memory_suits = policy->memory >> memfd & 1;
  bool modifier_suits = policy->modifier_count == 0;
  for (uint32_t i = 0; i < policy->modifier_count; i++) modifier_suits |= policy->modifiers[i] == modifier;
  if (memory_suits && modifier_suits) return true;
  snprintf(why, FWC_MAX_REASON,
           "the host offers %s in %s memory with modifier 0x%" PRIx64
           ", and the consumer does not accept that %s. Change one of the two.",
           format->summary, memfd ? "memfd" : "dmabuf", modifier, memory_suits ? "modifier" : "memory");
  return false;
}

/// A release wakes the core's thread only if something waits for it.
static void watch(fwc_consumer* consumer) {
  fwc_connection* connection = consumer->connection;
  if (connection->fd < 0) return;
  bool reading = connection->socket->attentive || consumer->queue_count > 0;
  uint32_t events =
      (uint32_t)EPOLLRDHUP | (reading ? (uint32_t)EPOLLIN : 0) | (connection->full ? (uint32_t)EPOLLOUT : 0);
  if (events == connection->watching) return;
  connection->watching = events;
  epoll_ctl(consumer->object.core->epoll, EPOLL_CTL_MOD, connection->fd, &(struct epoll_event){events, {consumer}});
}

void fwc_connection_close(fwc_consumer* consumer) {
  fwc_connection* connection = consumer->connection;
  if (connection->fd < 0) return;
  // A child that has been forked may share the socket, and closing alone would then leave it watched.
  epoll_ctl(consumer->object.core->epoll, EPOLL_CTL_DEL, connection->fd, NULL);
  close(connection->fd);
  connection->fd = -1;
  consumer->object.core->closings++;
  fwc_consumer_end_leases(consumer);
  fwc_post(&consumer->object, FWC_CONSUMER_LEFT);
}

void fwc_connection_describe(const fwc_consumer* consumer, fwc_event* event) {
  const fwc_connection* connection = consumer->connection;
  if (event->type == FWC_CONSUMER_REFUSED) {
    snprintf(event->text, sizeof event->text, "%s %s: %s", connection->verdict, connection->label, connection->why);
    return;
  }
  snprintf(event->text, sizeof event->text,
           "Out of buffers, so frame %" PRIu64
           " was taken back from %s. Have it release frames sooner, or raise the memory budget. "
           "The status counts further cases.",
           connection->first_revoked, connection->label);
}

// ---- Sending ----

/// Acts on the result of a send. A peer that has gone is closed when epoll reports that. Any other failure is for want
/// of kernel memory, and the message is tried again with the next frame or tick.
static bool sent(fwc_connection* connection, int error) {
  connection->full = error == EAGAIN;
  return error == 0;
}

static bool send_last(fwc_consumer* consumer, uint32_t type, uint32_t code, const char* text) {
  if (!sent(consumer->connection, fwc_send_notice(consumer->connection->fd, type, code, text))) return false;
  fwc_consumer_finish(consumer);
  fwc_post(&consumer->object, FWC_CONSUMER_FINISHED);
  return true;
}

static bool send_retire(fwc_connection* connection) {
  uint8_t* slot = memchr(connection->slots, FWC_SLOT_TO_RETIRE, sizeof connection->slots);
  uint32_t number = (uint32_t)(slot - connection->slots);
  if (!sent(connection, fwc_send_number(connection->fd, FW_RETIRE, number, NULL, 0))) return false;
  *slot = FWC_SLOT_UNKNOWN;
  connection->slots_to_retire--;
  return true;
}

static bool send_source(fwc_connection* connection) {
  const fwc_socket* socket = connection->socket;
  uint32_t state = socket->lost ? FW_SOURCE_LOST : FW_SOURCE_BACK;
  if (!sent(connection, fwc_send_notice(connection->fd, FW_SOURCE, state, socket->lost ? socket->lost_text : ""))) {
    return false;
  }
  connection->knows_lost = socket->lost;
  return true;
}

static bool send_format(fwc_consumer* consumer, fwc_format* format) {
  fwc_connection* connection = consumer->connection;
  const fwc_format* known = connection->knows_format;
  bool same = known && known->length == format->length && memcmp(known->message, format->message, known->length) == 0;
  if (!accepts(&consumer->policy, format, connection->why)) {
    connection->verdict = "Stopped";
    if (send_last(consumer, FW_REFUSED, FW_REFUSED_INCOMPATIBLE, connection->why)) {
      fwc_post(&consumer->object, FWC_CONSUMER_REFUSED);
    }
    return false;
  }
  if (!same && !sent(connection, fwc_send(connection->fd, format->message, format->length, NULL, 0))) return false;
  fwc_format_assign(&connection->knows_format, format);
  return true;
}

static bool send_buffer(fwc_connection* connection, const fwc_lease* lease) {
  const fwc_memory* memory = &lease->buffer->memory;
  int fds[FW_MAX_FDS];
  for (uint32_t i = 0; i < memory->count; i++) fds[i] = memory->regions[i].fd;
  if (!sent(connection, fwc_send_number(connection->fd, FW_BUFFER, lease->slot, fds, memory->count))) return false;
  connection->slots[lease->slot] = FWC_SLOT_KNOWN;
  return true;
}

static bool send_frame(fwc_consumer* consumer, fwc_lease* lease) {
  fwc_connection* connection = consumer->connection;
  const fwc_frame_info* info = &lease->info;
  bool pinned = consumer->policy.relays && fwc_lease_can_relay(lease);
  uint8_t message[FW_FRAME_BYTES];
  fw_put32(message, FW_FRAME);
  fw_put32(message + 4, (info->keyframe ? FW_FRAME_KEYFRAME : 0u) | (pinned ? FW_FRAME_PINNED : 0u));
  fw_put64(message + 8, info->sequence);
  fw_put64(message + 16, info->timestamp);
  fw_put64(message + 24, info->published);
  fw_put32(message + 32, info->source_sequence);
  fw_put32(message + 36, lease->slot);
  fw_put64(message + 40, connection->socket->page[FW_PAGE_GENERATIONS + lease->slot]);
  for (int i = 0; i < FW_MAX_PLANES; i++) {
    fw_put32(message + 48 + 8 * i, info->planes[i].offset);
    fw_put32(message + 52 + 8 * i, info->planes[i].size);
  }
  fw_put64(message + 80, info->wall_clock);
  fw_put32(message + 88, info->lost);
  if (!sent(connection, fwc_send(connection->fd, message, sizeof message, NULL, 0))) return false;
  fwc_lease_set_pinned(lease, pinned);
  fwc_consumer_deliver(consumer);
  return true;
}

/// Sends one message. False when there is none to send, or it did not go.
static bool send_next(fwc_consumer* consumer) {
  fwc_connection* connection = consumer->connection;
  const fwc_socket* socket = connection->socket;
  fwc_lease* frame = FWC_FIRST(&consumer->queue, fwc_lease, by_consumer);
  fwc_format* format = frame ? frame->format : socket->format;
  if (connection->slots_to_retire > 0) return send_retire(connection);
  // A newcomer hears the format before anything else.
  if (connection->knows_lost != socket->lost && (connection->knows_format || !format)) return send_source(connection);
  if (format && format != connection->knows_format) return send_format(consumer, format);
  if (!frame) return socket->ended && send_last(consumer, FW_END, socket->ending, socket->end_text);
  if (!fwc_consumer_has_room(consumer)) return false;
  if (connection->slots[frame->slot] == FWC_SLOT_UNKNOWN) return send_buffer(connection, frame);
  return send_frame(consumer, frame);
}

void fwc_connection_update(fwc_consumer* consumer) {
  while (!consumer->finished && !consumer->connection->full && send_next(consumer)) continue;
  watch(consumer);
}

// ---- Receiving ----

/// Ends the lease that a message names. False, with `why` filled in, if it is not a RELEASE of a frame that is held.
static bool release(fwc_consumer* consumer, const uint8_t* message, size_t length, char* why, size_t size) {
  if (length < FW_RELEASE_BYTES || fw_get32(message) != FW_RELEASE) {
    snprintf(why, size, "a message of %zu bytes that is not a RELEASE", length);
    return false;
  }
  uint64_t sequence = fw_get64(message + 8);
  bool unseen = message[4] & FW_RELEASE_UNSEEN;
  FWC_EACH(fwc_lease, lease, &consumer->held, by_consumer) {
    if (lease->info.sequence != sequence) continue;
    consumer->frames -= unseen;
    consumer->skipped += unseen;
    if (lease->pinned && message[4] & FW_RELEASE_ABANDONED) lease->buffer->abandoned = true;
    fwc_lease_end(lease);
    return true;
  }
  snprintf(why, size, "a RELEASE of frame %" PRIu64 ", which it does not hold", sequence);
  return false;
}

static void expel(fwc_consumer* consumer, const char* fault) {
  fwc_connection* connection = consumer->connection;
  snprintf(connection->why, sizeof connection->why, "it sent %s. See docs/protocol.md.", fault);
  connection->verdict = "Disconnected";
  fwc_send_notice(connection->fd, FW_REFUSED, FW_REFUSED_PROTOCOL, connection->why);
  fwc_post(&consumer->object, FWC_CONSUMER_REFUSED);
  fwc_connection_close(consumer);
}

/// Returns whether it has ended a lease. So a loop on it is bounded by the hold limit, however much a peer sends.
static bool receive_one(fwc_consumer* consumer) {
  if (consumer->connection->fd < 0) return false;
  uint8_t message[FW_MAX_MESSAGE];
  char why[96];
  const char* fault;
  long length = fwc_receive(consumer->connection->fd, message, &fault);
  if (length > 0 && !fault && release(consumer, message, (size_t)length, why, sizeof why)) return true;
  if (length > 0 || fault) expel(consumer, fault ? fault : why);
  if (length == 0) fwc_connection_close(consumer);
  return false;
}

void fwc_connection_collect(fwc_consumer* consumer, uint32_t expected) {
  while (consumer->held_count > expected && receive_one(consumer)) continue;
  if (consumer->queue_count > 0) fwc_connection_update(consumer);
}

void fwc_connection_handle(fwc_consumer* consumer, uint32_t events) {
  if (events & (EPOLLRDHUP | EPOLLHUP | EPOLLERR)) {
    // Its last releases say which frames it skipped.
    while (receive_one(consumer)) continue;
    fwc_connection_close(consumer);
    return;
  }
  if (events & EPOLLOUT) consumer->connection->full = false;
  if (events & EPOLLIN) receive_one(consumer);
  fwc_connection_update(consumer);
}

// ---- Joining ----

static int welcome(fwc_socket* socket, fwc_consumer* consumer, char why[FWC_MAX_REASON]) {
  int fd = consumer->connection->fd, epoll = socket->object.core->epoll;
  uint8_t message[12];
  fw_put32(message, FW_WELCOME);
  fw_put32(message + 4, FW_MAGIC);
  fw_put16(message + 8, FW_VERSION);
  fw_put16(message + 10, socket->format != NULL);
  if (socket->format && !accepts(&consumer->policy, socket->format, why)) return ENOTSUP;
  int error = fwc_send(fd, message, sizeof message, &socket->page_fd, 1);
  if (error) return error;
  if (epoll_ctl(epoll, EPOLL_CTL_ADD, fd, &(struct epoll_event){0, {consumer}}) < 0) return errno;
  fwc_list_append(&socket->consumers, &consumer->link);
  fwc_connection_update(consumer);
  fwc_socket_ask_for_keyframe(socket);
  return 0;
}

fwc_consumer* fwc_socket_adopt(fwc_socket* socket, int fd, const fwc_policy* policy, const char* label, uintptr_t tag,
                               char why[FWC_MAX_REASON]) {
  size_t modifier_bytes = policy->modifier_count * sizeof *policy->modifiers;
  fwc_connection* connection = calloc(1, sizeof *connection + modifier_bytes);
  fwc_consumer* consumer = connection ? fwc_consumer_new(socket->object.core, FWC_CONNECTION, policy, tag) : NULL;
  int error = ENOMEM;
  if (consumer) {
    consumer->connection = connection;
    consumer->policy.modifiers = connection->modifiers;
    if (modifier_bytes > 0) memcpy(connection->modifiers, policy->modifiers, modifier_bytes);
    connection->socket = socket;
    connection->fd = fd;
    snprintf(connection->label, sizeof connection->label, "%s", label);
    fwc_lock(&socket->object);
    error = welcome(socket, consumer, why);
    fwc_unlock(&socket->object);
  }
  if (error == 0) return consumer;
  free(consumer);
  free(connection);
  errno = error;
  return NULL;
}
