#include "binding.h"

#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

#define SOCKET_TYPE (SOCK_SEQPACKET | SOCK_NONBLOCK | SOCK_CLOEXEC)

static framewire_status unusable(const fw_binding* self, char* error, const char* why) {
  return fw_fail(error, FRAMEWIRE_SOCKET_UNUSABLE, "Cannot use the socket \"%s\": %s", self->address.text, why);
}

static framewire_status in_use(const fw_binding* self, char* error) {
  return fw_fail(error, FRAMEWIRE_SOCKET_IN_USE,
                 "Another process is already serving \"%s\". Stop it, or choose another socket.", self->address.text);
}

/// Explains errno.
static framewire_status failed(const fw_binding* self, char* error) {
  if (errno == EADDRINUSE || errno == EWOULDBLOCK) return in_use(self, error);
  if (errno == ENOENT) return unusable(self, error, "its directory does not exist. Create it, or choose another path.");
  if (errno == EPERM) return unusable(self, error, "this user may not give it that group. Choose one of the user's.");
  char why[256];
  snprintf(why, sizeof why, "%s. Choose another path.", strerror(errno));
  return unusable(self, error, why);
}

static framewire_status find_group(const char* text, gid_t* gid, char* error) {
  struct group entry, *found = NULL;
  for (size_t size = 4096;; size *= 2) {
    char* strings = malloc(size);
    int result = strings ? getgrnam_r(text, &entry, strings, size, &found) : ENOMEM;
    free(strings);
    if (result != ERANGE) break;
  }
  size_t digits = strspn(text, "0123456789");
  if (!found && (digits == 0 || digits > 9 || text[digits])) {
    return fw_fail(error, FRAMEWIRE_INVALID_ARGUMENT,
                   "There is no group \"%.200s\". \"getent group\" lists the groups.", text);
  }
  *gid = found ? entry.gr_gid : (gid_t)atol(text);
  return FRAMEWIRE_OK;
}

framewire_status fw_binding_init(fw_binding* self, const char* path, const fw_access* access, char* error) {
  *self = (fw_binding){.access = *access, .group = (gid_t)-1, .socket = -1, .lock = -1};
  self->access.group = NULL;
  framewire_status status = fw_address_parse(&self->address, path, error);
  if (status != FRAMEWIRE_OK) return status;
  const char* text = self->address.text;
  if (text[0] == '@') {
    self->access.restricted = true;
    if (access->file_mode < 0 && !access->group) return FRAMEWIRE_OK;
    return fw_fail(error, FRAMEWIRE_INVALID_ARGUMENT,
                   "An abstract socket has no file mode or group. Use a path, or list the uids and gids to allow.");
  }
  if (text[0] != '/' && !getcwd(self->path, sizeof self->path - sizeof self->address.text)) return failed(self, error);
  strcat(strcat(self->path, text[0] == '/' ? "" : "/"), text);
  const char* base = strrchr(self->path, '/') + 1;
  snprintf(self->lock_path, sizeof self->lock_path, "%.*s.%s.framewire-lock", (int)(base - self->path), self->path,
           base);
  if (access->file_mode < 0) self->access.file_mode = 0660;
  return access->group ? find_group(access->group, &self->group, error) : FRAMEWIRE_OK;
}

static bool is_at(const char* path, const struct stat* ours) {
  struct stat file;
  return lstat(path, &file) == 0 && file.st_ino == ours->st_ino && file.st_dev == ours->st_dev;
}

/// A host locks a file beside its socket for as long as it lives, so that of two hosts only one gets the name.
/// A lock file that is there and not locked is also the proof that a dead socket was Framewire's.
static framewire_status take_lock(fw_binding* self, bool* left_over, char* error) {
  while (self->lock < 0) {
    struct stat file;
    *left_over = lstat(self->lock_path, &file) == 0;
    int fd = open(self->lock_path, O_RDONLY | O_CREAT | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC, 0600);
    if (fd < 0 && errno == EACCES && *left_over) {
      return unusable(self, error, "it belongs to another user's host. Choose another path.");
    }
    if (fd < 0 || flock(fd, LOCK_EX | LOCK_NB) < 0 || fstat(fd, &self->lock_file) < 0) {
      framewire_status status = failed(self, error);
      if (fd >= 0) close(fd);
      return status;
    }
    // Its last holder may have removed the file between our opening and our locking it.
    if (is_at(self->lock_path, &self->lock_file)) {
      self->lock = fd;
    } else {
      close(fd);
    }
  }
  return FRAMEWIRE_OK;
}

static bool is_dead(const fw_address* address) {
  int probe = socket(AF_UNIX, SOCKET_TYPE, 0);
  if (probe < 0) return false;
  bool dead = connect(probe, (const struct sockaddr*)&address->name, address->length) < 0 && errno == ECONNREFUSED;
  close(probe);
  return dead;
}

static framewire_status clear_the_way(fw_binding* self, char* error) {
  bool was_ours = false;
  struct stat file;
  framewire_status status = take_lock(self, &was_ours, error);
  if (status != FRAMEWIRE_OK || lstat(self->path, &file) < 0) return status;
  if (!S_ISSOCK(file.st_mode)) {
    return unusable(self, error, "something that is not a socket is there, and was left alone. Choose another path.");
  }
  if (!is_dead(&self->address)) return in_use(self, error);
  if (!was_ours || file.st_uid != geteuid()) {
    return unusable(self, error, "a dead socket of another program is there. Remove it, or choose another path.");
  }
  return unlink(self->path) == 0 ? FRAMEWIRE_OK : failed(self, error);
}

static bool listen_on_name(fw_binding* self) {
  self->socket = socket(AF_UNIX, SOCKET_TYPE, 0);
  if (self->socket < 0 || bind(self->socket, (struct sockaddr*)&self->address.name, self->address.length) < 0)
    return false;
  // Nobody can connect before `listen`, so there is no moment with the wrong permissions.
  if (self->path[0] && (lstat(self->path, &self->socket_file) < 0 || lchown(self->path, (uid_t)-1, self->group) < 0 ||
                        chmod(self->path, (mode_t)self->access.file_mode) < 0)) {
    return false;
  }
  return listen(self->socket, SOMAXCONN) == 0;
}

framewire_status fw_binding_open(fw_binding* self, char* error) {
  framewire_status status = self->path[0] ? clear_the_way(self, error) : FRAMEWIRE_OK;
  if (status == FRAMEWIRE_OK && !listen_on_name(self)) status = failed(self, error);
  if (status != FRAMEWIRE_OK) fw_binding_close(self);
  return status;
}

static void give_up(int* fd, const char* path, struct stat* ours) {
  if (*fd < 0) return;
  if (is_at(path, ours)) unlink(path);
  close(*fd);
  *fd = -1;
  *ours = (struct stat){0};
}

void fw_binding_close(fw_binding* self) {
  give_up(&self->socket, self->path, &self->socket_file);
  give_up(&self->lock, self->lock_path, &self->lock_file);
}

static bool lists(const fw_id_list* list, uint32_t id) {
  for (size_t i = 0; i < list->count; i++) {
    if (list->ids[i] == id) return true;
  }
  return false;
}

bool fw_binding_admits(const fw_binding* self, int socket, const struct ucred* peer) {
  const fw_access* access = &self->access;
  if (!access->restricted || peer->uid == geteuid()) return true;
  if (lists(&access->uids, peer->uid) || lists(&access->gids, peer->gid)) return true;
  socklen_t length = 0;
  if (getsockopt(socket, SOL_SOCKET, SO_PEERGROUPS, NULL, &length) == 0 || errno != ERANGE) return false;
  gid_t* groups = malloc(length);
  bool known = groups && getsockopt(socket, SOL_SOCKET, SO_PEERGROUPS, groups, &length) == 0, listed = false;
  for (size_t i = 0; known && i < length / sizeof *groups; i++) listed |= lists(&access->gids, groups[i]);
  free(groups);
  return listed;
}
