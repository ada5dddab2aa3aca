// Sets of frames from several clients, by their time of capture.
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "client.h"

enum {
  /// When a client has given nothing for this long, the others' frames are let go as new ones come.
  PATIENCE_MS = 1000,
  /// A wait for one client is broken off this often, to take in the others' frames.
  SLICE_MS = 10,
  /// For streams that do not say their rate.
  USUAL_TOLERANCE_NS = 10000000,
};

typedef struct {
  framewire_client* client;
  /// Oldest first.
  const framewire_frame* waiting[FRAMEWIRE_MAX_HOLD];
  uint32_t count;
  uint64_t unmatched;
} input;

struct framewire_synchronizer {
  int64_t tolerance;
  /// When the present wait for some client began, or -1.
  int64_t since;
  size_t count, culprit;
  input inputs[];
};

static int64_t milliseconds(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return (int64_t)time.tv_sec * 1000 + time.tv_nsec / 1000000;
}

static const framewire_frame* take_oldest(input* from) {
  const framewire_frame* frame = from->waiting[0];
  memmove(from->waiting, from->waiting + 1, --from->count * sizeof frame);
  return frame;
}

static void drop_oldest(input* from) {
  framewire_release(take_oldest(from));
  from->unmatched++;
}

static void clear(framewire_synchronizer* self) {
  for (size_t i = 0; i < self->count; i++) {
    while (self->inputs[i].count > 0) drop_oldest(&self->inputs[i]);
  }
}

static framewire_status read_one(framewire_synchronizer* self, input* from, int timeout_ms) {
  const framewire_frame* frame;
  framewire_status status = framewire_next(from->client, timeout_ms, &frame);
  if (status != FRAMEWIRE_OK) return status;
  // A clock that has gone back, as when a log is played again, leaves nothing that waits a partner.
  if (from->count > 0 && frame->timestamp < from->waiting[from->count - 1]->timestamp) clear(self);
  from->waiting[from->count++] = frame;
  return FRAMEWIRE_OK;
}

/// An input that has no frame, or NULL.
static input* find_empty(framewire_synchronizer* self) {
  for (size_t i = 0; i < self->count; i++) {
    if (self->inputs[i].count == 0) return &self->inputs[i];
  }
  return NULL;
}

/// An input whose oldest frame is too early for the others, or is followed by a nearer one.
static input* find_useless(framewire_synchronizer* self) {
  uint64_t latest = 0;
  int64_t half_frame = INT64_MAX;
  for (size_t i = 0; i < self->count; i++) {
    const framewire_frame* frame = self->inputs[i].waiting[0];
    if (frame->timestamp > latest) latest = frame->timestamp;
    if (frame->format->rate_numerator == 0) continue;
    int64_t half = 500000000 * (int64_t)frame->format->rate_denominator / frame->format->rate_numerator;
    if (half < half_frame) half_frame = half;
  }
  int64_t tolerance = self->tolerance >= 0 ? self->tolerance : half_frame < INT64_MAX ? half_frame : USUAL_TOLERANCE_NS;
  for (input* each = self->inputs; each < self->inputs + self->count; each++) {
    int64_t early = (int64_t)(latest - each->waiting[0]->timestamp);
    if (early > tolerance) return each;
    if (each->count > 1 && early > llabs((int64_t)(latest - each->waiting[1]->timestamp))) return each;
  }
  return NULL;
}

framewire_synchronizer* framewire_synchronize(framewire_client* const* clients, size_t count, int64_t tolerance_ns) {
  if (!clients || count < 1 || count > FRAMEWIRE_MAX_SET) return NULL;
  for (size_t i = 0; i < count; i++) {
    for (size_t before = 0; before < i; before++) {
      if (clients[before] == clients[i]) return NULL;
    }
    if (!clients[i]) return NULL;
  }
  framewire_synchronizer* self = calloc(1, sizeof *self + count * sizeof(input));
  if (!self) return NULL;
  *self = (framewire_synchronizer){.tolerance = tolerance_ns, .since = -1, .count = count};
  for (size_t i = 0; i < count; i++) self->inputs[i].client = clients[i];
  return self;
}

framewire_status framewire_next_set(framewire_synchronizer* self, int timeout_ms, const framewire_frame** frames) {
  if (!self || !frames) return FRAMEWIRE_INVALID_ARGUMENT;
  for (size_t i = 0; i < self->count; i++) frames[i] = NULL;
  for (int64_t began = milliseconds();;) {
    input* empty = find_empty(self);
    if (!empty) {
      self->since = -1;
      input* useless = find_useless(self);
      if (!useless) break;
      drop_oldest(useless);
      continue;
    }
    int64_t now = milliseconds(), left = timeout_ms < 0 ? SLICE_MS : began + timeout_ms - now;
    if (self->since < 0) self->since = now;
    for (input* each = self->inputs; each < self->inputs + self->count; each++) {
      if (each->count == 0) continue;
      if (each->count >= each->client->hold && now - self->since > PATIENCE_MS) drop_oldest(each);
      // An end or a failure here is met again once its frames have been matched.
      if (each->count < each->client->hold) read_one(self, each, 0);
    }
    self->culprit = (size_t)(empty - self->inputs);
    framewire_status status = read_one(self, empty, left < 0 ? 0 : left < SLICE_MS ? (int)left : SLICE_MS);
    bool waits = status == FRAMEWIRE_TIMEOUT || status == FRAMEWIRE_NO_HOST;
    if (waits ? left <= 0 : status != FRAMEWIRE_OK) return status;
    if (left < 0 && find_empty(self)) return FRAMEWIRE_TIMEOUT;
  }
  for (size_t i = 0; i < self->count; i++) frames[i] = take_oldest(&self->inputs[i]);
  return FRAMEWIRE_OK;
}

uint64_t framewire_unmatched(const framewire_synchronizer* self, size_t index) {
  return self && index < self->count ? self->inputs[index].unmatched : 0;
}

const char* framewire_synchronizer_error(const framewire_synchronizer* self) {
  if (!self) return "There is no synchronizer. Give framewire_synchronize 1 to 32 clients, each of them once.";
  return framewire_error(self->inputs[self->culprit].client);
}

void framewire_synchronizer_close(framewire_synchronizer* self) {
  if (self) clear(self);
  free(self);
}
