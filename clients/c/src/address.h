// Socket names: paths, abstract names, and the default that hosts and consumers agree on.
#ifndef FRAMEWIRE_ADDRESS_H
#define FRAMEWIRE_ADDRESS_H

#include <sys/socket.h>
#include <sys/un.h>

#include "error.h"

typedef struct fw_address {
  /// Absolute where that fits, so that a change of directory does not move it.
  struct sockaddr_un name;
  socklen_t length;
  /// As the program gave it.
  char text[sizeof((struct sockaddr_un*)0)->sun_path];
} fw_address;

/// `address` must be zeroed. A NULL `path` is the default socket.
framewire_status fw_address_parse(fw_address* address, const char* path, char error[FW_MAX_ERROR]);

#endif
