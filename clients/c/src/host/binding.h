// Takes a socket name for a host, and decides who may connect. The only files that it deletes are Framewire's own.
#ifndef FRAMEWIRE_BINDING_H
#define FRAMEWIRE_BINDING_H

#include <limits.h>
#include <sys/stat.h>

#include "../address.h"

enum { FW_MAX_ALLOWED = 256 };

typedef struct fw_id_list {
  size_t count;
  uint32_t ids[FW_MAX_ALLOWED];
} fw_id_list;

typedef struct fw_access {
  /// -1 is the default, 0660.
  int file_mode;
  /// A name or a number, or NULL.
  const char* group;
  /// Whether a peer must be in one of the two lists. An abstract socket always asks that.
  bool restricted;
  fw_id_list uids, gids;
} fw_access;

typedef struct fw_binding {
  fw_address address;
  /// Both are absolute, and empty for an abstract name.
  char path[PATH_MAX], lock_path[PATH_MAX + 32];
  fw_access access;
  gid_t group;
  /// Each is -1 while the name is not taken.
  int socket, lock;
  struct stat socket_file, lock_file;
} fw_binding;

/// Checks the arguments, and takes nothing yet.
framewire_status fw_binding_init(fw_binding* binding, const char* path, const fw_access* access, char* error);
/// Takes the name, and listens on `socket`.
framewire_status fw_binding_open(fw_binding* binding, char* error);
/// Gives the name up. It can be opened again.
void fw_binding_close(fw_binding* binding);
bool fw_binding_admits(const fw_binding* binding, int socket, const struct ucred* peer);

#endif
