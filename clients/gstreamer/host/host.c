// Frames go out on the thread that publishes them. The host's own thread sees to everything that consumers send.
#include <errno.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "private.h"

#define TICK_MS 250
// So that a bad peer cannot fill the log.
#define WARNINGS_PER_MINUTE 20

void gfw_host_warn(GfwHost* self, const char* format, ...) {
  if (gfw_now() - self->warnings_since > 60 * GST_SECOND) {
    self->warnings_since = gfw_now();
    self->warning_count = 0;
  }
  if (self->warning_count == WARNINGS_PER_MINUTE) return;
  GString* text = g_string_new(NULL);
  va_list arguments;
  va_start(arguments, format);
  g_string_vprintf(text, format, arguments);
  va_end(arguments);
  if (++self->warning_count == WARNINGS_PER_MINUTE) {
    g_string_append(text, " Further warnings are dropped for up to a minute.");
  }
  self->warnings = g_slist_append(self->warnings, g_string_free(text, FALSE));
}

void gfw_host_watch(GfwHost* self, int operation, int fd, guint32 events) {
  epoll_ctl(self->epoll, operation, fd, &(struct epoll_event){.events = events, .data.fd = fd});
}

static void lock(GfwHost* self) { g_mutex_lock(&self->lock); }

static void unlock(GfwHost* self) {
  while (self->closed) {
    GfwConsumer* consumer = self->closed->data;
    self->closed = g_slist_delete_link(self->closed, self->closed);
    g_queue_remove(consumer->admitted ? &self->consumers : &self->silent, consumer);
    // A child that has been forked may share the socket, and closing alone would then leave it watched.
    gfw_host_watch(self, EPOLL_CTL_DEL, consumer->socket, 0);
    close(consumer->socket);
    g_hash_table_remove(self->connections, GINT_TO_POINTER(consumer->socket));
  }
  GSList* spent = g_steal_pointer(&self->spent);
  GSList* warnings = g_steal_pointer(&self->warnings);
  g_mutex_unlock(&self->lock);
  g_slist_free_full(spent, (GDestroyNotify)gst_mini_object_unref);
  for (GSList* link = warnings; link; link = link->next) {
    GST_ELEMENT_WARNING(self->owner, RESOURCE, FAILED, ("%s", (char*)link->data), (NULL));
  }
  g_slist_free_full(warnings, g_free);
}

static void update_all(GfwHost* self) {
  GfwConsumer* consumer;
  GFW_EACH_CONSUMER(self, consumer) gfw_consumer_update(consumer);
}

// An event may be for an earlier socket with the same number. That does no harm, as nothing here blocks.
static void on_event(GfwHost* self, const struct epoll_event* event) {
  GfwConsumer* consumer = g_hash_table_lookup(self->connections, GINT_TO_POINTER(event->data.fd));
  if (event->data.fd == self->listener) gfw_reception_accept(self);
  if (!consumer || consumer->closed) return;
  if (!consumer->admitted) {
    gfw_reception_greet(consumer);
    return;
  }
  if (event->events & EPOLLOUT) gfw_consumer_unblock(consumer);
  gfw_consumer_collect(consumer);
  gfw_consumer_update(consumer);
}

static void tick(GfwHost* self) {
  gfw_reception_tick(self);
  gfw_ledger_sweep(self);
  guint64 elapsed = gfw_now() - self->fps_since;
  if (elapsed >= GST_SECOND) {
    self->fps = gst_util_uint64_scale_round(self->sequence - self->fps_sequence, GST_SECOND, elapsed);
    self->fps_since += elapsed;
    self->fps_sequence = self->sequence;
  }
  GfwConsumer* consumer;
  GFW_EACH_CONSUMER(self, consumer) {
    if (consumer->blocked != EAGAIN) gfw_consumer_unblock(consumer);
  }
  update_all(self);
}

static gpointer serve(gpointer data) {
  GfwHost* self = data;
  guint64 last_tick = gfw_now();
  for (gboolean stopping = FALSE; !stopping;) {
    struct epoll_event events[32];
    int count = epoll_wait(self->epoll, events, G_N_ELEMENTS(events), TICK_MS);
    lock(self);
    for (int i = 0; i < count; i++) on_event(self, &events[i]);
    if (gfw_now() - last_tick >= TICK_MS * GST_MSECOND) {
      last_tick = gfw_now();
      tick(self);
    }
    stopping = self->stopping;
    unlock(self);
  }
  return NULL;
}

gboolean gfw_host_resume(GfwHost* self, GError** error) {
  lock(self);
  if (self->listener < 0 && (self->listener = gfw_binding_open(self->binding, error)) >= 0) {
    g_clear_pointer(&self->farewell, g_free);
    gfw_host_watch(self, EPOLL_CTL_ADD, self->listener, EPOLLIN);
  }
  gboolean listening = self->listener >= 0;
  unlock(self);
  return listening;
}

GfwHost* gfw_host_new(GstElement* owner, GfwStore* store, const GfwHostOptions* options, GError** error) {
  GfwBinding* binding = gfw_binding_new(&options->binding, error);
  if (!binding) return NULL;
  GfwHost* self = g_new(GfwHost, 1);
  *self = (GfwHost){
      .owner = owner,
      .store = gst_object_ref(store),
      .started = gfw_now(),
      .fps_since = gfw_now(),
      .epoll = epoll_create1(EPOLL_CLOEXEC),
      .wake = eventfd(0, EFD_CLOEXEC),
      .binding = binding,
      .listener = -1,
      .max_consumers = options->max_consumers,
      .connections = g_hash_table_new_full(NULL, NULL, NULL, g_free),
      .page_fd = -1,
  };
  g_mutex_init(&self->lock);
  if (self->epoll < 0 || self->wake < 0 || !gfw_ledger_open(self)) {
    g_set_error(error, GST_RESOURCE_ERROR, GST_RESOURCE_ERROR_FAILED,
                "Cannot start the host: %s. Free some memory, or raise the limit on files (ulimit -n).",
                g_strerror(errno));
  } else if (gfw_host_resume(self, error)) {
    gfw_host_watch(self, EPOLL_CTL_ADD, self->wake, EPOLLIN);
    self->thread = g_thread_try_new("framewire-host", serve, self, error);
  }
  if (self->thread) return self;
  gfw_host_free(self, GFW_END_FAILED, "");
  return NULL;
}

static void say_farewell(GfwHost* self, GfwEnding ending, const char* text) {
  if (self->listener < 0) return;
  gfw_host_watch(self, EPOLL_CTL_DEL, self->listener, 0);
  gfw_binding_close(self->binding);
  self->listener = -1;
  self->ending = ending;
  self->farewell = g_strdup(text);
  for (GList* link = self->silent.head; link; link = link->next) gfw_consumer_close(link->data);
  update_all(self);
}

void gfw_host_end(GfwHost* self, GfwEnding ending, const char* text) {
  lock(self);
  say_farewell(self, ending, text);
  unlock(self);
}

void gfw_host_free(GfwHost* self, GfwEnding ending, const char* text) {
  lock(self);
  self->stopping = TRUE;
  unlock(self);
  if (self->thread) {
    eventfd_write(self->wake, 1);
    g_thread_join(self->thread);
  }

  lock(self);
  GfwConsumer* consumer;
  GFW_EACH_CONSUMER(self, consumer) {
    gfw_consumer_clear_backlog(consumer);
    gfw_consumer_collect(consumer);
    gfw_consumer_unblock(consumer);
  }
  say_farewell(self, ending, text);
  update_all(self);
  gfw_ledger_freeze(self);
  gfw_store_close(self->store);
  GFW_EACH_CONSUMER(self, consumer) gfw_consumer_close(consumer);
  gfw_ledger_close(self);
  unlock(self);

  if (self->epoll >= 0) close(self->epoll);
  if (self->wake >= 0) close(self->wake);
  gfw_binding_free(self->binding);
  g_hash_table_unref(self->connections);
  gst_object_unref(self->store);
  g_free(self->farewell);
  g_mutex_clear(&self->lock);
  g_free(self);
}

void gfw_host_announce(GfwHost* self, const framewire_format* format, guint64 budget) {
  lock(self);
  self->format = *format;
  self->budget = budget;
  update_all(self);
  unlock(self);
}

// Asks once for each keyframe, and not for a consumer that has no room for one.
static gboolean wants_keyframe(GfwHost* self, gboolean just_had_one) {
  if (just_had_one) self->keyframe_asked = FALSE;
  if (self->keyframe_asked || !self->format.inter_frame) return FALSE;
  GfwConsumer* consumer;
  GFW_EACH_CONSUMER(self, consumer) {
    gboolean has_room = !consumer->finished && consumer->leases.length < consumer->hello.hold;
    self->keyframe_asked |= consumer->needs_keyframe && has_room;
  }
  return self->keyframe_asked;
}

gboolean gfw_host_publish(GfwHost* self, const GfwPicture* picture, GstBuffer* buffer) {
  lock(self);
  guint64 sequence = self->sequence++;
  self->format = picture->format;
  self->counts.copies += buffer && picture->copied;
  GfwPublication* frame = buffer ? gfw_ledger_publish(self, picture, buffer, sequence) : NULL;
  if (!frame && picture->memory_count > 0) {
    self->dropped++;
    gfw_host_warn(self,
                  "Dropped a frame for want of memory or descriptors. Have consumers hold fewer frames, "
                  "or raise the limit on files (ulimit -n).");
  }
  GfwConsumer* consumer;
  GFW_EACH_CONSUMER(self, consumer) gfw_consumer_offer(consumer, frame);
  if (frame) gfw_ledger_release(self, frame);

  if (gfw_ledger_over_budget(self)) {
    GFW_EACH_CONSUMER(self, consumer) gfw_consumer_collect(consumer);
    while (gfw_ledger_over_budget(self) && gfw_ledger_revoke_oldest(self, sequence)) continue;
    update_all(self);
  }
  gboolean ask = wants_keyframe(self, picture->content.keyframe);
  unlock(self);
  return ask;
}

gboolean gfw_host_revoke_oldest(GfwHost* self) {
  lock(self);
  gboolean revoked = gfw_ledger_revoke_oldest(self, G_MAXUINT64);
  unlock(self);
  return revoked;
}

static guint count_consumers(GfwHost* self) {
  guint count = 0;
  GfwConsumer* consumer;
  GFW_EACH_CONSUMER(self, consumer) count += !consumer->finished;
  return count;
}

GfwHostCounts gfw_host_counts(GfwHost* self) {
  g_mutex_lock(&self->lock);
  GfwHostCounts counts = self->counts;
  counts.consumers = count_consumers(self);
  g_mutex_unlock(&self->lock);
  return counts;
}
