// Waits for a host or a frame, and chooses which frames the program gets.
#include <errno.h>
#include <poll.h>
#include <sys/eventfd.h>

#include "client.h"

/// A wait shorter than this takes the frame that is here, as a fresher one might not arrive in time.
enum { REFRESH_MS = 50 };
/// The least time that a host gets to answer in framewire_connect.
enum { ANSWER_MS = 1000 };
/// The most messages that one call reads once its time is up, so that no host can keep it from returning.
enum { MAX_OVERTIME = 4096 };
/// Without FRAMEWIRE_PROMPT_INTERRUPT, a wait looks for an interrupt this often.
enum { INTERRUPT_MS = 400 };

#define NEVER INT64_MAX

static int64_t deadline_after(int timeout_ms) {
  // The clock is rounded down, and a wait must not be short.
  return timeout_ms < 0 ? NEVER : timeout_ms == 0 ? 0 : fw_now() + timeout_ms + 1;
}

static int64_t time_left(int64_t deadline) {
  if (deadline == NEVER || deadline == 0) return deadline;
  int64_t left = deadline - fw_now();
  return left > 0 ? left : 0;
}

void framewire_interrupt(framewire_client* client, bool on) {
  if (!client) return;
  int saved = errno;
  client->interrupted = on;
  if (on && client->waker >= 0) eventfd_write(client->waker, 1);
  errno = saved;
}

typedef enum { READABLE, NOT_READABLE, SIGNALLED } wait_result;

/// Sleeps until the link, if there is one, has a message, or a signal handler runs.
/// A blocking read would save this system call, but cannot tell when a handler ran. Without a timeout SA_RESTART hides
/// one from it. With a timeout it also fails with EINTR after the process was stopped, or the system suspended.
static wait_result doze(framewire_client* client, int64_t ms) {
  struct pollfd fds[] = {{client->link ? client->link->socket : -1, POLLIN, 0}, {client->waker, POLLIN, 0}};
  int64_t most = client->waker >= 0 ? INT32_MAX : INTERRUPT_MS;
  if (poll(fds, 2, (int)(ms < most ? ms : most)) < 0) return errno == EINTR ? SIGNALLED : READABLE;
  eventfd_t count;
  if (fds[1].revents) eventfd_read(client->waker, &count);
  return fds[0].revents ? READABLE : NOT_READABLE;
}

/// Does one piece of work: an attempt to connect, or a message. It gives FRAMEWIRE_OK while there may be more to do.
static framewire_status step(framewire_client* client, int64_t deadline, int* overtime, fw_lease** lease) {
  *lease = NULL;
  if (client->outcome != FRAMEWIRE_OK) return client->outcome;
  if (client->interrupted) return FRAMEWIRE_INTERRUPTED;
  int64_t left = time_left(deadline);
  if (left == 0 && ++*overtime > MAX_OVERTIME) return FRAMEWIRE_TIMEOUT;
  if (!client->link) {
    int64_t pause = time_left(client->retry_at);
    if (pause > 0 && left == 0) return FRAMEWIRE_TIMEOUT;
    if (pause > 0) return doze(client, pause < left ? pause : left) == SIGNALLED ? FRAMEWIRE_INTERRUPTED : FRAMEWIRE_OK;
    fw_dial(client);
    return FRAMEWIRE_OK;
  }
  wait_result waited = left > 0 ? doze(client, left) : READABLE;
  if (waited != READABLE) return waited == SIGNALLED ? FRAMEWIRE_INTERRUPTED : FRAMEWIRE_OK;
  fw_received received;
  fw_got got = fw_link_receive(client->link, &client->buffers, &received);
  if (got == FW_GOT_NOTHING) return left > 0 ? FRAMEWIRE_OK : FRAMEWIRE_TIMEOUT;
  if (!(*lease = received.lease)) fw_handle(client, got, &received);
  return FRAMEWIRE_OK;
}

static framewire_status explain(framewire_client* client, framewire_status status, int timeout_ms) {
  if (status == FRAMEWIRE_INTERRUPTED) return fw_report(client, status, "The wait was interrupted.");
  if (status != FRAMEWIRE_TIMEOUT) return status;
  const char* why = "The host is up but publishes nothing. \"framewire status\" shows its state.";
  if (client->link && !client->connected) {
    why = "The host does not answer. Check whether it is stopped or overloaded.";
  } else if (client->trouble[0]) {
    why = client->trouble;
  } else if (client->link && fw_link_held(client->link) >= client->hold) {
    why = "This client holds its limit of frames. Release one, or raise \"hold\".";
  }
  return fw_report(client, status, "Nothing from \"%s\" in %d ms. %s", client->address.text, timeout_ms, why);
}

framewire_status framewire_connect(framewire_client* client, int timeout_ms) {
  if (!client) return FRAMEWIRE_NO_RESOURCES;
  int64_t for_host = deadline_after(timeout_ms);
  int answer_ms = timeout_ms >= 0 && timeout_ms < ANSWER_MS ? ANSWER_MS : timeout_ms;
  int64_t for_answer = deadline_after(answer_ms);
  framewire_status status = FRAMEWIRE_OK;
  client->retry_at = 0;
  // No frame can come before the answer is complete.
  fw_lease* none;
  for (int overtime = 0; status == FRAMEWIRE_OK && !client->connected;) {
    status = step(client, client->link ? for_answer : for_host, &overtime, &none);
  }
  if (status == FRAMEWIRE_TIMEOUT && !client->link) return fw_report(client, client->setback, "%s", client->trouble);
  return explain(client, status, answer_ms);
}

static bool is_older(const fw_lease* lease, uint32_t sequence) {
  return (int32_t)(sequence - (uint32_t)lease->frame.sequence) > 0;
}

static void discard(fw_lease* lease) {
  lease->link->broken_group = lease->link->group;
  fw_lease_release(lease, true);
}

static bool takes_latest(const framewire_client* client, const framewire_format* format) {
  bool in_order = client->mode == FRAMEWIRE_MODE_DEFAULT ? format->unpaced : client->mode == FRAMEWIRE_MODE_QUEUE;
  return !format->inter_frame && !in_order;
}

/// Counting starts at the first frame from each host.
static void count_losses(framewire_client* client, fw_lease* lease) {
  framewire_frame* frame = &lease->frame;
  bool counting = client->expected > 0;
  uint64_t skipped = counting && frame->sequence > client->expected ? frame->sequence - client->expected : 0;
  uint32_t upstream = counting ? lease->host_lost - client->host_lost : 0;
  uint32_t own = (uint32_t)skipped + atomic_exchange(&lease->link->spoiled, 0);
  client->skipped += skipped;
  client->host_lost = lease->host_lost;
  client->ledger.before = client->ledger.total;
  client->ledger.total += upstream + (takes_latest(client, frame->format) ? 0 : own);
  frame->lost = upstream + (uint32_t)skipped;
  frame->ledger = client->ledger;
}

static const framewire_frame* deliver(framewire_client* client, fw_lease* lease) {
  uint64_t sequence = lease->frame.sequence;
  count_losses(client, lease);
  client->expected = client->link == lease->link ? sequence + 1 : 0;
  client->wanting = false;
  if (lease->frame.keyframe) lease->group = ++lease->link->group;
  return &lease->frame;
}

framewire_status framewire_next(framewire_client* client, int timeout_ms, const framewire_frame** frame) {
  *frame = NULL;
  if (!client) return FRAMEWIRE_NO_RESOURCES;
  int64_t deadline = deadline_after(timeout_ms);
  bool hurried = timeout_ms >= 0 && timeout_ms < REFRESH_MS;
  // An event loop comes back when the fresher frame arrives. Its calls count as one, or it might never be satisfied.
  bool looping = timeout_ms == 0 && client->poller >= 0;
  if (!looping || !client->wanting) {
    client->wanting = client->connected && (looping || !hurried);
    if (client->wanting) client->wanted = fw_link_newest(client->link);
  }

  // A frame that will do, unless a newer one is in the socket already.
  fw_lease* fallback = NULL;
  bool asked = false;
  framewire_status status = FRAMEWIRE_OK;
  for (int overtime = 0; status == FRAMEWIRE_OK && (!fallback || client->link == fallback->link);) {
    fw_lease* lease;
    status = step(client, fallback ? 0 : deadline, &overtime, &lease);
    if (!lease) continue;
    fw_link* link = lease->link;
    bool latest = takes_latest(client, &lease->format);
    // Giving an overtaken frame back makes room, and the host then sends its newest at once.
    if (framewire_revoked(&lease->frame) || (!lease->frame.keyframe && link->broken_group == link->group) ||
        (latest && client->wanting && is_older(lease, client->wanted))) {
      discard(lease);
      asked = true;
      continue;
    }
    if (fallback) discard(fallback);
    fallback = lease;
    if (!latest || !is_older(lease, fw_link_newest(link))) break;
  }
  if (fallback) {
    *frame = deliver(client, fallback);
    return FRAMEWIRE_OK;
  }
  if (!asked) client->wanting = false;
  return explain(client, status, timeout_ms);
}
