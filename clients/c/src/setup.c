// Makes a client from a program's arguments, and answers its questions.
#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/stat.h>
#include <unistd.h>

#include "client.h"

enum { MAX_PATH = sizeof((struct sockaddr_un*)0)->sun_path - 1 };
enum { ALL_MEMORY = FRAMEWIRE_MEMORY_DMABUF | FRAMEWIRE_MEMORY_MEMFD };
enum { ALL_FLAGS = FRAMEWIRE_NO_RECONNECT | FRAMEWIRE_ANY_MODIFIER | FRAMEWIRE_PROMPT_INTERRUPT };

framewire_status fw_report(framewire_client* client, framewire_status status, const char* format, ...) {
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(client->error, sizeof client->error, format, arguments);
  va_end(arguments);
  return status;
}

framewire_status fw_shortage(framewire_client* client) {
  return fw_report(client, FRAMEWIRE_NO_RESOURCES,
                   "Cannot receive from \"%s\": %s. Raise this process's limit on descriptors (ulimit -n) or memory.",
                   client->path, strerror(errno));
}

static bool is_ours(const char* directory) {
  struct stat status;
  return directory && directory[0] == '/' && stat(directory, &status) == 0 && S_ISDIR(status.st_mode) &&
         status.st_uid == geteuid();
}

static framewire_status find_default(framewire_client* client, char* path, size_t size) {
  char usual[32];
  snprintf(usual, sizeof usual, "/run/user/%u", geteuid());
  const char* runtime = getenv("XDG_RUNTIME_DIR");
  const char* base = is_ours(runtime) ? runtime : is_ours(usual) ? usual : NULL;
  if (base) {
    snprintf(path, size, "%s/framewire", base);
  } else {
    snprintf(path, size, "/tmp/framewire-%u", geteuid());
  }
  // In /tmp another user could have made the directory first, and would then choose what we connect to.
  struct stat status;
  if ((mkdir(path, 0700) < 0 && errno != EEXIST) || lstat(path, &status) < 0) {
    return fw_report(client, FRAMEWIRE_SOCKET_UNUSABLE, "Cannot use the default socket in %s: %s. Name another socket.",
                     path, strerror(errno));
  }
  if (!S_ISDIR(status.st_mode) || status.st_uid != geteuid() || (status.st_mode & S_IWOTH)) {
    return fw_report(client, FRAMEWIRE_SOCKET_UNUSABLE,
                     "Cannot use the default socket: %s is not a private directory of this user. "
                     "Remove it, or name another socket.",
                     path);
  }
  size_t length = strlen(path);
  snprintf(path + length, size - length, "/default.sock");
  return FRAMEWIRE_OK;
}

static framewire_status set_address(framewire_client* client, const char* path) {
  char standard[4096];
  if (!path) {
    framewire_status status = find_default(client, standard, sizeof standard);
    if (status != FRAMEWIRE_OK) return status;
    path = standard;
  }
  size_t length = strlen(path);
  if (length == 0 || strcmp(path, "@") == 0 || path[length - 1] == '/' || length > MAX_PATH) {
    return fw_report(client, FRAMEWIRE_SOCKET_UNUSABLE,
                     "Cannot use the socket \"%.200s\". Give a path such as /tmp/camera.sock, or @name for an abstract "
                     "socket, of at most %d bytes.",
                     path, MAX_PATH);
  }
  memcpy(client->path, path, length);
  char* name = client->address.sun_path;
  // Absolute where that fits, so that a change of directory does not move it.
  size_t start = 0;
  if (path[0] != '@' && path[0] != '/' && length < MAX_PATH && getcwd(name, MAX_PATH - length + 1)) {
    start = strlen(name);
    if (start + 1 + length > MAX_PATH) start = 0;
    if (start > 0) name[start++] = '/';
  }
  memcpy(name + start, path, length + 1);
  if (path[0] == '@') name[0] = 0;
  client->address.sun_family = AF_UNIX;
  client->address_length = (socklen_t)(offsetof(struct sockaddr_un, sun_path) + start + length);
  return FRAMEWIRE_OK;
}

/// Whether it is printable UTF-8 of the right length.
static bool is_valid_name(const char* name) {
  static const uint32_t lowest[] = {' ', 0xa0, 0x800, 0x10000};
  size_t length = strnlen(name, FW_MAX_NAME + 1);
  if (length == 0 || length > FW_MAX_NAME) return false;
  for (const uint8_t* at = (const uint8_t*)name; *at;) {
    uint32_t point = *at++;
    if ((point & 0xc0) == 0x80 || point > 0xf4) return false;
    int more = (point >= 0xc0) + (point >= 0xe0) + (point >= 0xf0);
    if (more) point &= 0x3fu >> more;
    for (int i = 0; i < more; i++) {
      if ((*at & 0xc0) != 0x80) return false;
      point = point << 6 | (*at++ & 0x3f);
    }
    if (point < lowest[more] || point == 0x7f || point == 0xfffd || point >> 11 == 0x1b || point > 0x10ffff)
      return false;
  }
  return true;
}

static const char* fault_in(const framewire_options* options) {
  if (options->flags & ~(uint32_t)ALL_FLAGS) return "flags has a bit that this release does not know";
  if (options->name && !is_valid_name(options->name)) return "name must be 1 to 64 bytes of printable UTF-8";
  if ((uint32_t)options->mode > FRAMEWIRE_MODE_QUEUE) return "mode must be a framewire_mode";
  if (options->hold > FRAMEWIRE_MAX_HOLD) return "hold must be from 1 to 32";
  if (options->queue > FW_MAX_QUEUE) return "queue must be from 1 to 256";
  if (options->memory & ~(uint32_t)ALL_MEMORY) return "memory must be made of framewire_memory bits";
  if (options->modifier_count > FW_MAX_MODIFIERS || (options->modifier_count > 0 && !options->modifiers)) {
    return "modifiers must point to modifier_count numbers, at most 256";
  }
  return NULL;
}

static const char* copy_options(framewire_options* options, const framewire_options* given) {
  if (given->size < sizeof *options) return "size is wrong. Start from FRAMEWIRE_OPTIONS_INIT";
  for (size_t i = sizeof *options; i < given->size; i++) {
    if (((const uint8_t*)given)[i]) return "one is set that only a later release of the library knows";
  }
  *options = *given;
  return fault_in(options);
}

static framewire_status set_options(framewire_client* client, const framewire_options* given) {
  static const uint64_t linear = 0;
  framewire_options options = FRAMEWIRE_OPTIONS_INIT;
  const char* fault = given ? copy_options(&options, given) : NULL;
  if (fault) return fw_report(client, FRAMEWIRE_INVALID_ARGUMENT, "Invalid options: %s.", fault);
  if (!options.name) options.name = is_valid_name(program_invocation_short_name) ? program_invocation_short_name : "c";
  if (!options.hold) options.hold = 2;
  if (!options.memory) options.memory = ALL_MEMORY;
  if (options.modifier_count == 0) {
    options.modifiers = &linear;
    options.modifier_count = 1;
  }
  if (options.flags & FRAMEWIRE_ANY_MODIFIER) options.modifier_count = 0;
  client->hello_length = fw_encode_hello(client->hello, &options);
  client->flags = options.flags;
  client->hold = options.hold;
  client->mode = options.mode;
  client->on_event = options.on_event;
  client->context = options.context;
  return FRAMEWIRE_OK;
}

framewire_client* framewire_open(const char* path, const framewire_options* options) {
  framewire_client* client = calloc(1, sizeof *client);
  if (!client) return NULL;
  client->waker = client->poller = client->timer = -1;
  client->outcome = set_options(client, options);
  if (client->outcome == FRAMEWIRE_OK) client->outcome = set_address(client, path);
  if (client->outcome == FRAMEWIRE_OK && (client->flags & FRAMEWIRE_PROMPT_INTERRUPT)) {
    client->waker = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (client->waker < 0) client->outcome = fw_shortage(client);
  }
  return client;
}

void framewire_close(framewire_client* client) {
  if (!client) return;
  if (client->link) fw_link_stop(client->link);
  if (client->waker >= 0) close(client->waker);
  if (client->poller >= 0) close(client->poller);
  if (client->timer >= 0) close(client->timer);
  free(client);
}

const framewire_format* framewire_current_format(const framewire_client* client) {
  return client && client->format.plane_count > 0 ? &client->format : NULL;
}

uint64_t framewire_skipped(const framewire_client* client) { return client ? client->skipped : 0; }

const char* framewire_error(const framewire_client* client) {
  return client ? client->error : "Cannot make a client: this process is out of memory.";
}

const char* framewire_status_name(framewire_status status) {
  static const char* const names[] = {
      "OK",
      "END",
      "TIMEOUT",
      "INTERRUPTED",
      "NO_HOST",
      "INVALID_ARGUMENT",
      "SOCKET_UNUSABLE",
      "ACCESS_DENIED",
      "REFUSED",
      "PROTOCOL_ERROR",
      "DISCONNECTED",
      "NO_RESOURCES",
      "FRAME_REVOKED",
      "FRAME_UNREADABLE",
  };
  return (size_t)status < sizeof names / sizeof *names ? names[status] : "UNKNOWN";
}
