#include "address.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { MAX_PATH = sizeof((struct sockaddr_un*)0)->sun_path - 1 };

static bool is_ours(const char* directory) {
  struct stat status;
  return directory && directory[0] == '/' && stat(directory, &status) == 0 && S_ISDIR(status.st_mode) &&
         status.st_uid == geteuid();
}

static framewire_status find_default(char* path, size_t size, char* error) {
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
    return fw_fail(error, FRAMEWIRE_SOCKET_UNUSABLE, "Cannot use the default socket in %s: %s. Name another socket.",
                   path, strerror(errno));
  }
  if (!S_ISDIR(status.st_mode) || status.st_uid != geteuid() || (status.st_mode & S_IWOTH)) {
    return fw_fail(error, FRAMEWIRE_SOCKET_UNUSABLE,
                   "Cannot use the default socket: %s is not a private directory of this user. "
                   "Remove it, or name another socket.",
                   path);
  }
  size_t length = strlen(path);
  snprintf(path + length, size - length, "/default.sock");
  return FRAMEWIRE_OK;
}

framewire_status fw_address_parse(fw_address* address, const char* path, char error[FW_MAX_ERROR]) {
  char standard[4096];
  if (!path) {
    framewire_status status = find_default(standard, sizeof standard, error);
    if (status != FRAMEWIRE_OK) return status;
    path = standard;
  }
  size_t length = strlen(path);
  if (length == 0 || strcmp(path, "@") == 0 || path[length - 1] == '/' || length > MAX_PATH) {
    return fw_fail(error, FRAMEWIRE_SOCKET_UNUSABLE,
                   "Cannot use the socket \"%.200s\": it is %s. Give a path such as /tmp/camera.sock, or @name for an "
                   "abstract socket, of at most %d bytes.",
                   path, length > MAX_PATH ? "too long" : "not a name", MAX_PATH);
  }
  memcpy(address->text, path, length);
  char* name = address->name.sun_path;
  // Absolute where that fits, so that a change of directory does not move it.
  size_t start = 0;
  if (path[0] != '@' && path[0] != '/' && length < MAX_PATH && getcwd(name, MAX_PATH - length + 1)) {
    start = strlen(name);
    if (start + 1 + length > MAX_PATH) start = 0;
    if (start > 0) name[start++] = '/';
  }
  memcpy(name + start, path, length + 1);
  if (path[0] == '@') name[0] = 0;
  address->name.sun_family = AF_UNIX;
  address->length = (socklen_t)(offsetof(struct sockaddr_un, sun_path) + start + length);
  return FRAMEWIRE_OK;
}
