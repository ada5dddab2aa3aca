// Accepts connections, checks who they are, and reads their HELLO.
#include <errno.h>
#include <sys/epoll.h>
#include <sys/resource.h>
#include <unistd.h>

#include "private.h"

#define HELLO_SECONDS 5
// Past this many silent connections the oldest is dropped, so that they cannot keep consumers out.
#define MAX_SILENT 64
// Descriptors that connections may not take, so that there are some for buffers.
#define RESERVE 256

static void G_GNUC_PRINTF(3, 4) refuse(GfwConsumer* newcomer, GfwRefusal refusal, const char* format, ...) {
  va_list arguments;
  va_start(arguments, format);
  g_autofree char* why = g_strdup_vprintf(format, arguments);
  va_end(arguments);
  gfw_wire_send_notice(newcomer->socket, GFW_REFUSED, refusal, why);
  gfw_host_warn(newcomer->host, "Refused process %d: %s", newcomer->peer.pid, why);
  gfw_consumer_close(newcomer);
}

// The kernel gives out the lowest free number, so all below `fd` are in use.
static gboolean is_short_of_descriptors(int fd) {
  struct rlimit limit;
  return getrlimit(RLIMIT_NOFILE, &limit) == 0 && (rlim_t)fd >= limit.rlim_cur - MIN(RESERVE, limit.rlim_cur / 4);
}

void gfw_reception_accept(GfwHost* host) {
  int socket = accept4(host->listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
  if (socket < 0) {
    if (errno == EAGAIN || errno == EINTR || errno == ECONNABORTED) return;
    gfw_host_warn(host, "Cannot accept consumers for now: %s. Raise the limit (ulimit -n).", g_strerror(errno));
    gfw_host_watch(host, EPOLL_CTL_MOD, host->listener, 0);
    host->accepting_paused = TRUE;
    return;
  }
  GfwConsumer* newcomer = g_new(GfwConsumer, 1);
  *newcomer = (GfwConsumer){.host = host, .socket = socket, .connected = gfw_now(), .needs_keyframe = TRUE};
  g_hash_table_insert(host->connections, GINT_TO_POINTER(socket), newcomer);
  g_queue_push_tail(&host->silent, newcomer);
  gfw_host_watch(host, EPOLL_CTL_ADD, socket, EPOLLIN);

  socklen_t length = sizeof newcomer->peer;
  if (getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &newcomer->peer, &length) < 0) {
    gfw_consumer_close(newcomer);
  } else if (is_short_of_descriptors(socket)) {
    refuse(newcomer, GFW_REFUSED_FULL, "the host is short of file descriptors. Raise its limit (ulimit -n).");
  } else if (!gfw_binding_admits(host->binding, socket, &newcomer->peer)) {
    refuse(newcomer, GFW_REFUSED_ACCESS,
           "uid %u is not allowed to connect. Add it, or one of its groups, to the host's allow list.",
           newcomer->peer.uid);
  } else {
    gfw_reception_greet(newcomer);
    if (host->silent.length > MAX_SILENT) gfw_consumer_close(g_queue_peek_head(&host->silent));
  }
}

static void admit(GfwConsumer* newcomer) {
  GfwHost* host = newcomer->host;
  gboolean described = host->format.plane_count > 0;
  g_autofree char* objection = described ? gfw_consumer_objection(newcomer, &host->format) : NULL;
  if (objection) {
    refuse(newcomer, GFW_REFUSED_INCOMPATIBLE, "%s", objection);
  } else if (host->consumers.length >= host->max_consumers) {
    refuse(newcomer, GFW_REFUSED_FULL, "the host has its limit of %u consumers. Stop one, or raise the limit.",
           host->max_consumers);
  } else if (gfw_wire_send_welcome(newcomer->socket, described, host->page_fd) != 0) {
    gfw_consumer_close(newcomer);
  } else {
    newcomer->admitted = TRUE;
    g_queue_remove(&host->silent, newcomer);
    g_queue_push_tail(&host->consumers, newcomer);
    gfw_consumer_update(newcomer);
  }
}

void gfw_reception_greet(GfwConsumer* newcomer) {
  guint8 message[GFW_MAX_MESSAGE];
  const char* fault;
  gssize length = gfw_wire_receive(newcomer->socket, message, &fault);
  if (length < 0) return;
  if (length > 0 && !fault) fault = gfw_wire_read_hello(message, length, &newcomer->hello);
  if (fault) {
    refuse(newcomer, GFW_REFUSED_PROTOCOL, "it sent %s. See docs/protocol.md.", fault);
  } else if (length > 0 && !newcomer->hello.wants_status) {
    admit(newcomer);
  } else {
    if (length > 0) gfw_status_send(newcomer->host, newcomer->socket);
    gfw_consumer_close(newcomer);
  }
}

void gfw_reception_tick(GfwHost* host) {
  if (host->accepting_paused && host->listener >= 0) gfw_host_watch(host, EPOLL_CTL_MOD, host->listener, EPOLLIN);
  host->accepting_paused = FALSE;
  for (GList* link = host->silent.head; link; link = link->next) {
    GfwConsumer* newcomer = link->data;
    if (newcomer->closed || gfw_now() - newcomer->connected < HELLO_SECONDS * GST_SECOND) continue;
    refuse(newcomer, GFW_REFUSED_OTHER, "it sent no HELLO in %d s.", HELLO_SECONDS);
  }
}
