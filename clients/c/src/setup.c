// Makes a client from a program's arguments, and answers its questions.
#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "client.h"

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
                   client->address.text, strerror(errno));
}

static const char* fault_in(const framewire_options* options) {
  if (options->flags & ~(uint32_t)ALL_FLAGS) return "flags has a bit that this release does not know";
  if (options->name && !fw_is_valid_name(options->name)) return "name must be 1 to 64 bytes of printable UTF-8";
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
  if (!options.name)
    options.name = fw_is_valid_name(program_invocation_short_name) ? program_invocation_short_name : "c";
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
  static _Atomic uint32_t opened;
  client->ledger.client = UINT64_C(1) + opened++;
  client->waker = client->poller = client->timer = -1;
  client->outcome = set_options(client, options);
  if (client->outcome == FRAMEWIRE_OK) client->outcome = fw_address_parse(&client->address, path, client->error);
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
      "SOCKET_IN_USE",
      "BUFFER_ABANDONED",
  };
  return (size_t)status < sizeof names / sizeof *names ? names[status] : "UNKNOWN";
}
