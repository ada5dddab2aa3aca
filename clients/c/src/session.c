// Keeps a client connected, without ever blocking: it dials, follows what the host says, and dials again.
#include <errno.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/stat.h>
#include <sys/timerfd.h>
#include <time.h>
#include <unistd.h>

#include "client.h"

/// Attempts back off between these.
enum { FIRST_RETRY_MS = 5, LAST_RETRY_MS = 100 };
/// A host sets its socket's mode just after creating it. A denial that outlasts this many attempts is meant.
enum { MAX_DENIALS = 6 };

int64_t fw_now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return (int64_t)time.tv_sec * 1000 + time.tv_nsec / 1000000;
}

static void emit(framewire_client* client, framewire_event event, const char* text) {
  if (client->on_event) client->on_event(client->context, event, text);
}

/// Makes framewire_fd readable when there is work: a message on the link, or without one an attempt or an outcome.
static bool watch(framewire_client* client) {
  if (client->poller < 0) return true;
  struct itimerspec timer = {0};
  if (!client->link) {
    int64_t at = client->outcome == FRAMEWIRE_OK ? client->retry_at : 0;
    // A time of zero would stop the timer.
    timer.it_value = (struct timespec){(time_t)(at / 1000), (long)(at % 1000) * 1000000 + 1};
  }
  timerfd_settime(client->timer, TFD_TIMER_ABSTIME, &timer, NULL);
  struct epoll_event readable = {.events = EPOLLIN};
  return !client->link || epoll_ctl(client->poller, EPOLL_CTL_ADD, client->link->socket, &readable) == 0;
}

int framewire_fd(framewire_client* client) {
  if (!client) {
    errno = ENOMEM;
    return -1;
  }
  if (client->poller >= 0) return client->poller;
  struct epoll_event readable = {.events = EPOLLIN};
  if (client->timer < 0) client->timer = timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC | TFD_NONBLOCK);
  if (client->timer < 0 || (client->poller = epoll_create1(EPOLL_CLOEXEC)) < 0) return -1;
  if (epoll_ctl(client->poller, EPOLL_CTL_ADD, client->timer, &readable) < 0 || !watch(client)) {
    close(client->poller);
    client->poller = -1;
  }
  return client->poller;
}

static void hang_up(framewire_client* client) {
  if (client->link) {
    if (client->poller >= 0) epoll_ctl(client->poller, EPOLL_CTL_DEL, client->link->socket, NULL);
    fw_link_stop(client->link);
  }
  client->link = NULL;
  client->connected = client->wanting = false;
  client->expected = 0;
  watch(client);
}

void fw_finish(framewire_client* client, framewire_status status) {
  client->outcome = status;
  hang_up(client);
}

/// Notes a failure that a new attempt may not meet again, and which has been reported.
static void retry(framewire_client* client, framewire_status setback) {
  client->setback = setback;
  client->denials = setback == FRAMEWIRE_ACCESS_DENIED ? client->denials + 1 : 0;
  if (client->denials > MAX_DENIALS) client->outcome = setback;
  strcpy(client->trouble, client->error);
  client->retry_delay = client->retry_delay ? client->retry_delay * 2 : FIRST_RETRY_MS;
  if (client->retry_delay > LAST_RETRY_MS) client->retry_delay = LAST_RETRY_MS;
  client->retry_at = fw_now() + client->retry_delay;
  hang_up(client);
}

static void no_host(framewire_client* client) {
  retry(client, fw_report(client, FRAMEWIRE_NO_HOST, "No host is serving \"%s\". Start one with \"framewire stream\".",
                          client->address.text));
}

static void cannot_connect(framewire_client* client, int cause) {
  struct stat file;
  const char* why = strerror(cause);
  if (cause == ECONNREFUSED && lstat(client->address.name.sun_path, &file) == 0 && S_ISREG(file.st_mode)) {
    why = "it is a file, not a socket";
  } else if (cause == EPROTOTYPE) {
    why = "it belongs to a program that is not Framewire";
  } else if (cause == ECONNREFUSED || cause == ENOENT || cause == EAGAIN) {
    no_host(client);
    return;
  } else if (cause == EACCES) {
    retry(client, fw_report(client, FRAMEWIRE_ACCESS_DENIED,
                            "This user may not open \"%s\". Join the socket's group, or change its mode at the host.",
                            client->address.text));
    return;
  }
  fw_finish(client, fw_report(client, FRAMEWIRE_SOCKET_UNUSABLE,
                              "Cannot use the socket \"%s\": %s. Give the path that the host serves.",
                              client->address.text, why));
}

void fw_dial(framewire_client* client) {
  int fd = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
  if (fd >= 0 && connect(fd, (const struct sockaddr*)&client->address.name, client->address.length) < 0) {
    int cause = errno;
    close(fd);
    cannot_connect(client, cause);
    return;
  }
  if (fd < 0 || !(client->link = fw_link_new(fd)) || !watch(client)) {
    framewire_status status = fw_shortage(client);
    if (fd >= 0 && !client->link) close(fd);
    fw_finish(client, status);
    return;
  }
  // If this fails the host has refused us already, and its reason is waiting to be read.
  send(fd, client->hello, client->hello_length, MSG_DONTWAIT | MSG_NOSIGNAL);
}

static void set_source(framewire_client* client, const char* lost) {
  client->trouble[0] = 0;
  if (lost) strcat(strcpy(client->trouble, "The host has lost its source: "), lost);
  if (client->lost == (lost != NULL)) return;
  client->lost = lost != NULL;
  emit(client, lost ? FRAMEWIRE_EVENT_LOST : FRAMEWIRE_EVENT_BACK, lost ? lost : "");
}

static void on_answered(framewire_client* client) {
  if (client->connected) return;
  client->connected = true;
  client->retry_delay = client->denials = 0;
  if (client->ever_connected) emit(client, FRAMEWIRE_EVENT_RECONNECT, "");
  client->ever_connected = true;
  set_source(client, NULL);
}

static void on_disconnect(framewire_client* client, framewire_status status, const char* what, const char* text) {
  if (!client->connected) {
    no_host(client);
    return;
  }
  fw_report(client, status, "The host at \"%s\" %s%s", client->address.text, what, text);
  if (client->flags & FRAMEWIRE_NO_RECONNECT) client->outcome = status;
  retry(client, FRAMEWIRE_NO_HOST);
  emit(client, FRAMEWIRE_EVENT_DISCONNECT, client->error);
}

static void on_refused(framewire_client* client, uint32_t code, const char* text) {
  framewire_status status = code == FW_REFUSED_ACCESS ? FRAMEWIRE_ACCESS_DENIED : FRAMEWIRE_REFUSED;
  fw_report(client, status, "The host at \"%s\" refused this process: %s", client->address.text, text);
  if (client->connected || code == FW_REFUSED_PROTOCOL || code == FW_REFUSED_ACCESS ||
      code == FW_REFUSED_INCOMPATIBLE) {
    fw_finish(client, status);
  } else {
    retry(client, status);
  }
}

static void on_message(framewire_client* client, const fw_message* message) {
  switch (message->type) {
    case FW_WELCOME:
      if (!message->format_follows) on_answered(client);
      break;
    case FW_FORMAT:
      on_answered(client);
      if (memcmp(&client->format, &message->format, sizeof client->format) == 0) break;
      memcpy(&client->format, &message->format, sizeof client->format);
      emit(client, FRAMEWIRE_EVENT_FORMAT, "");
      break;
    case FW_SOURCE:
      set_source(client, message->notice.code == FW_SOURCE_LOST ? message->notice.text : NULL);
      break;
    case FW_REFUSED:
      on_refused(client, message->notice.code, message->notice.text);
      break;
    case FW_END:
      if (message->notice.code == FW_END_FINISHED) {
        fw_finish(client, fw_report(client, FRAMEWIRE_END, "The stream at \"%s\" has finished.", client->address.text));
      } else if (message->notice.code == FW_END_FAILED) {
        on_disconnect(client, FRAMEWIRE_DISCONNECTED, "has failed: ", message->notice.text);
      } else {
        on_disconnect(client, FRAMEWIRE_END, "has stopped.", "");
      }
      break;
    default:
      break;
  }
}

void fw_handle(framewire_client* client, fw_got got, const fw_received* received) {
  if (got == FW_GOT_MESSAGE) {
    on_message(client, &received->message);
  } else if (got == FW_GOT_CLOSED) {
    on_disconnect(client, FRAMEWIRE_DISCONNECTED, "has gone without a word. Check its log.", "");
  } else if (got == FW_GOT_SHORTAGE) {
    fw_finish(client, fw_shortage(client));
  } else if (got == FW_GOT_MALFORMED) {
    fw_finish(client, fw_report(client, FRAMEWIRE_PROTOCOL_ERROR,
                                "The process at \"%s\" sent %s. Check that it is a Framewire host.",
                                client->address.text, received->complaint));
  }
}
