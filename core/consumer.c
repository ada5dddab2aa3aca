// A consumer's queue and leases, whether it is a connection, a tap or a holder. Rules 2 and 5 are here: a consumer at
// its hold limit gets no more, its queue is bounded, and an encoded stream resumes at a keyframe.
#include <stdlib.h>

#include "private.h"

/// An unpaced source waits for its consumers, but a decoder after it may put out many frames at once.
enum { RAW_QUEUE = 8, LONG_QUEUE = 64 };

fwc_consumer* fwc_consumer_new(fwc_core* core, fwc_consumer_kind kind, const fwc_policy* policy, uintptr_t tag) {
  fwc_consumer* consumer = fwc_object_new(core, sizeof *consumer, tag);
  if (!consumer) return NULL;
  consumer->kind = kind;
  consumer->policy = *policy;
  consumer->needs_keyframe = true;
  fwc_list_init(&consumer->link);
  fwc_list_init(&consumer->queue);
  fwc_list_init(&consumer->held);
  return consumer;
}

static uint32_t mode_of(const fwc_consumer* consumer, const fwc_format* format) {
  if (consumer->policy.mode != FW_MODE_DEFAULT) return consumer->policy.mode;
  return format && (format->inter_frame || format->unpaced) ? FW_MODE_QUEUE : FW_MODE_LATEST;
}

static uint32_t queue_limit(const fwc_consumer* consumer, const fwc_format* format) {
  if (mode_of(consumer, format) == FW_MODE_LATEST) return 1;
  return consumer->policy.queue                   ? consumer->policy.queue
         : format->inter_frame || format->unpaced ? LONG_QUEUE
                                                  : RAW_QUEUE;
}

static fwc_lease* add_lease(fwc_consumer* consumer, fwc_list* list, fwc_buffer* buffer) {
  fwc_lease* lease = malloc(sizeof *lease);
  if (!lease) return NULL;
  *lease = (fwc_lease){.consumer = consumer, .buffer = buffer};
  fwc_list_append(list, &lease->by_consumer);
  fwc_list_append(&buffer->leases, &lease->by_buffer);
  return lease;
}

static bool is_queued(const fwc_lease* lease) { return !lease->held && lease->consumer->kind != FWC_HOLDER; }

bool fwc_lease_can_relay(const fwc_lease* lease) {
  const fwc_pool* pool = lease->buffer->pool;
  return !pool || (pool->relayed < pool->relay_limit && (lease->buffer->pins > 0 || fwc_pool_can_spare(pool)));
}

void fwc_lease_set_pinned(fwc_lease* lease, bool pinned) {
  if (lease->pinned == pinned) return;
  uint32_t step = pinned ? 1 : UINT32_MAX;
  lease->pinned = pinned;
  lease->buffer->pins += step;
  if (lease->buffer->pool) lease->buffer->pool->relayed += step;
}

void fwc_lease_end(fwc_lease* lease) {
  fwc_consumer* consumer = lease->consumer;
  fwc_lease_set_pinned(lease, false);
  if (is_queued(lease)) {
    consumer->queue_count--;
  } else {
    consumer->held_count--;
  }
  fwc_list_remove(&lease->by_consumer);
  fwc_list_remove(&lease->by_buffer);
  if (lease->buffer) fwc_buffer_settle(lease->buffer);
  fwc_format_assign(&lease->format, NULL);
  free(lease);
}

/// Drops a frame that waits, with the frames that cannot be decoded without it.
static void drop(fwc_lease* lease) {
  fwc_consumer* consumer = lease->consumer;
  do {
    fwc_lease* next = FWC_NEXT(&consumer->queue, lease, fwc_lease, by_consumer);
    fwc_lease_end(lease);
    consumer->skipped++;
    lease = next;
  } while (lease && !lease->info.keyframe);
  if (!lease) consumer->needs_keyframe = true;
}

void fwc_lease_revoke(fwc_lease* lease) {
  fwc_consumer* consumer = lease->consumer;
  if (is_queued(lease)) {
    drop(lease);
    return;
  }
  // The lease itself stays until its consumer releases it, and so still counts against the hold limit.
  if ((lease->held && consumer->blind) || lease->pinned) lease->buffer->abandoned = true;
  fwc_lease_set_pinned(lease, false);
  fwc_list_remove(&lease->by_buffer);
  lease->buffer = NULL;
  if (lease->held && consumer->revoked++ == 0 && consumer->connection) {
    consumer->connection->first_revoked = lease->info.sequence;
    fwc_post(&consumer->object, FWC_CONSUMER_REVOKED);
  }
}

void fwc_consumer_deliver(fwc_consumer* consumer) {
  fwc_lease* lease = FWC_FIRST(&consumer->queue, fwc_lease, by_consumer);
  fwc_list_remove(&lease->by_consumer);
  fwc_list_append(&consumer->held, &lease->by_consumer);
  lease->held = true;
  consumer->queue_count--;
  consumer->held_count++;
  consumer->frames++;
}

/// A tap's frames that have been delivered and not yet taken are like those in a connection's socket.
static void fill_tap(fwc_consumer* tap) {
  while (tap->queue_count > 0 && fwc_consumer_has_room(tap)) fwc_consumer_deliver(tap);
}

void fwc_consumer_offer(fwc_consumer* consumer, fwc_buffer* buffer, fwc_format* format, uint32_t slot,
                        const fwc_frame_info* info) {
  if (consumer->finished) return;
  while (buffer && consumer->queue_count >= queue_limit(consumer, format)) {
    drop(FWC_FIRST(&consumer->queue, fwc_lease, by_consumer));
  }
  bool usable = buffer && (info->keyframe || !consumer->needs_keyframe);
  fwc_lease* lease = usable ? add_lease(consumer, &consumer->queue, buffer) : NULL;
  consumer->needs_keyframe = !lease;
  if (lease) {
    consumer->queue_count++;
    fwc_format_assign(&lease->format, format);
    lease->slot = slot;
    lease->info = *info;
  } else {
    consumer->skipped++;
  }
  if (consumer->connection) {
    fwc_connection_update(consumer);
  } else if (lease) {
    fill_tap(consumer);
    fwc_post(&consumer->object, FWC_TAP_READABLE);
  }
}

void fwc_consumer_finish(fwc_consumer* consumer) {
  consumer->finished = true;
  while (consumer->queue_count > 0) drop(FWC_FIRST(&consumer->queue, fwc_lease, by_consumer));
}

/// Rule 4.
void fwc_consumer_end_leases(fwc_consumer* consumer) {
  fwc_consumer_finish(consumer);
  while (consumer->held_count > 0) {
    fwc_lease* lease = FWC_FIRST(&consumer->held, fwc_lease, by_consumer);
    // The consumers of a host that has gone may still be reading what it shared on.
    if (lease->pinned) lease->buffer->abandoned = true;
    fwc_lease_end(lease);
  }
}

void fwc_consumer_read(fwc_consumer* consumer, fwc_consumer_status* status) {
  fwc_lock(&consumer->object);
  const fwc_connection* connection = consumer->connection;
  if (connection) fwc_connection_collect(consumer, 0);
  *status = (fwc_consumer_status){
      .left = connection && connection->fd < 0,
      .mode = mode_of(consumer, connection ? connection->knows_format : NULL),
      .frames = consumer->frames,
      .skipped = consumer->skipped,
      .revoked = consumer->revoked,
      .queued = consumer->queue_count,
  };
  uint64_t now = fwc_now();
  FWC_EACH(fwc_lease, lease, &consumer->held, by_consumer) {
    if (status->held_count == FW_MAX_HOLD) break;
    status->held[status->held_count].sequence = lease->info.sequence;
    status->held[status->held_count].age = now - lease->info.published;
    status->held[status->held_count++].revoked = !lease->buffer;
  }
  fwc_unlock(&consumer->object);
}

void fwc_consumer_free(fwc_consumer* consumer) {
  fwc_lock(&consumer->object);
  if (consumer->connection) {
    fwc_connection_close(consumer);
    fwc_format_assign(&consumer->connection->knows_format, NULL);
  }
  fwc_consumer_end_leases(consumer);
  fwc_list_remove(&consumer->link);
  fwc_unlock(&consumer->object);
  fwc_connection* connection = consumer->connection;
  fwc_object_free(&consumer->object);
  free(connection);
}

fwc_consumer* fwc_tap_new(fwc_stream* stream, const fwc_policy* policy, uintptr_t tag) {
  fwc_consumer* tap = fwc_consumer_new(stream->object.core, FWC_TAP, policy, tag);
  if (!tap) return NULL;
  fwc_lock(&tap->object);
  fwc_list_append(&stream->taps, &tap->link);
  fwc_unlock(&tap->object);
  return tap;
}

fwc_buffer* fwc_tap_take(fwc_consumer* tap, fwc_frame_info* info) {
  fwc_buffer* buffer = NULL;
  bool gap = false;
  fwc_lock(&tap->object);
  for (fwc_lease* lease; !buffer && (lease = FWC_FIRST(&tap->held, fwc_lease, by_consumer));) {
    gap = !lease->buffer || (gap && !lease->info.keyframe);
    if (gap) {
      tap->frames--;
      tap->skipped++;
    } else {
      buffer = lease->buffer;
      buffer->pins++;
      *info = lease->info;
    }
    fwc_lease_end(lease);
    fill_tap(tap);
  }
  tap->needs_keyframe |= gap;
  if (tap->held_count > 0) fwc_post(&tap->object, FWC_TAP_READABLE);
  fwc_unlock(&tap->object);
  return buffer;
}

fwc_consumer* fwc_holder_new(fwc_core* core, bool blind) {
  fwc_consumer* holder = fwc_consumer_new(core, FWC_HOLDER, &(fwc_policy){0}, 0);
  if (holder) holder->blind = blind;
  return holder;
}

fwc_lease* fwc_lease_new(fwc_consumer* holder, fwc_buffer* buffer) {
  fwc_lock(&holder->object);
  fwc_lease* lease = add_lease(holder, &holder->held, buffer);
  if (lease) holder->held_count++;
  fwc_unlock(&holder->object);
  return lease;
}

bool fwc_lease_hold(fwc_lease* lease, bool held) {
  fwc_lock(&lease->consumer->object);
  lease->held = held;
  bool valid = lease->buffer != NULL;
  fwc_unlock(&lease->consumer->object);
  return valid;
}

bool fwc_lease_revoked(fwc_lease* lease) {
  fwc_lock(&lease->consumer->object);
  bool revoked = !lease->buffer;
  fwc_unlock(&lease->consumer->object);
  return revoked;
}

bool fwc_lease_pin(fwc_lease* lease) {
  fwc_lock(&lease->consumer->object);
  fwc_buffer* buffer = lease->buffer;
  bool pinned = buffer && (buffer->pins > 0 || fwc_pool_can_spare(buffer->pool));
  if (pinned) {
    buffer->pins++;
  } else if (buffer) {
    fwc_lease_revoke(lease);
    fwc_buffer_settle(buffer);
  }
  fwc_unlock(&lease->consumer->object);
  return pinned;
}

void fwc_lease_free(fwc_lease* lease) {
  const fwc_object* holder = &lease->consumer->object;
  fwc_lock(holder);
  if (lease->buffer && lease->held && lease->consumer->blind) lease->buffer->abandoned = true;
  fwc_lease_end(lease);
  fwc_unlock(holder);
}
