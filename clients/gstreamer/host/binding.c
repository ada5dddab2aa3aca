#include "binding.h"

#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#define MAX_LIST 256
#define MAX_ID (G_MAXUINT32 - 1)
#define SOCKET_TYPE (SOCK_SEQPACKET | SOCK_NONBLOCK | SOCK_CLOEXEC)

typedef struct {
  guint count;
  guint32 ids[MAX_LIST];
} IdList;

struct GfwBinding {
  char* name;
  // Both are absolute, so that a change of directory does not move them. NULL for an abstract name.
  char *path, *lock_path;
  struct sockaddr_un address;
  socklen_t address_length;
  guint mode;
  gid_t group;
  // Whether the file's mode is the only check.
  gboolean open_to_all;
  IdList uids, gids;
  int socket, lock;
  struct stat socket_file, lock_file;
};

G_DEFINE_AUTOPTR_CLEANUP_FUNC(GfwBinding, gfw_binding_free)

// Each of these four sets the error and returns false.
#define invalid(error, ...) (g_set_error(error, GST_RESOURCE_ERROR, GST_RESOURCE_ERROR_SETTINGS, __VA_ARGS__), FALSE)

static gboolean unusable(const GfwBinding* self, GError** error, const char* why) {
  g_set_error(error, GST_RESOURCE_ERROR, GST_RESOURCE_ERROR_OPEN_WRITE, "Cannot use the socket \"%s\": %s", self->name,
              why);
  return FALSE;
}

static gboolean in_use(const GfwBinding* self, GError** error) {
  g_set_error(error, GST_RESOURCE_ERROR, GST_RESOURCE_ERROR_BUSY,
              "Another process is already serving \"%s\". Stop it, or choose another socket.", self->name);
  return FALSE;
}

static gboolean failed(const GfwBinding* self, GError** error) {
  if (errno == EADDRINUSE || errno == EWOULDBLOCK) return in_use(self, error);
  if (errno == ENOENT) return unusable(self, error, "its directory does not exist. Create it, or choose another path.");
  if (errno == EPERM) return unusable(self, error, "this user may not give it that group. Choose one of the user's.");
  g_autofree char* why = g_strdup_printf("%s. Choose another path.", g_strerror(errno));
  return unusable(self, error, why);
}

static gboolean is_our_directory(const char* path) {
  struct stat file;
  return path && g_path_is_absolute(path) && stat(path, &file) == 0 && S_ISDIR(file.st_mode) &&
         file.st_uid == geteuid();
}

// In /tmp another user could have made the directory first, so it is checked.
static gboolean name_default(GfwBinding* self, GError** error) {
  g_autofree char* usual = g_strdup_printf("/run/user/%u", geteuid());
  const char* runtime = is_our_directory(g_getenv("XDG_RUNTIME_DIR")) ? g_getenv("XDG_RUNTIME_DIR") : usual;
  g_autofree char* directory = is_our_directory(runtime) ? g_build_filename(runtime, "framewire", NULL)
                                                         : g_strdup_printf("/tmp/framewire-%u", geteuid());
  self->name = g_build_filename(directory, "default.sock", NULL);
  struct stat file;
  if ((mkdir(directory, 0700) < 0 && errno != EEXIST) || lstat(directory, &file) < 0) return failed(self, error);
  if (S_ISDIR(file.st_mode) && file.st_uid == geteuid() && !(file.st_mode & S_IWOTH)) return TRUE;
  return unusable(self, error, "its directory is not private to this user. Remove it, or name another socket.");
}

static gboolean parse_name(GfwBinding* self, GError** error) {
  const char* name = self->name;
  if (!*name || g_str_equal(name, "@") || g_str_has_suffix(name, "/")) {
    return unusable(self, error, "it is not a name. Give a path such as /tmp/camera.sock, or @name.");
  }
  if (strlen(name) >= sizeof self->address.sun_path) {
    return unusable(self, error, "it is longer than the 107 bytes that Linux allows. Choose a shorter one.");
  }
  if (*name != '@') {
    g_autofree char* here = g_get_current_dir();
    self->path = g_path_is_absolute(name) ? g_strdup(name) : g_build_filename(here, name, NULL);
    const char* base = strrchr(self->path, '/') + 1;
    self->lock_path = g_strdup_printf("%.*s.%s.framewire-lock", (int)(base - self->path), self->path, base);
    if (strlen(self->path) < sizeof self->address.sun_path) name = self->path;
  }
  self->address.sun_family = AF_UNIX;
  memcpy(self->address.sun_path, name, strlen(name));
  if (!self->path) self->address.sun_path[0] = '\0';
  self->address_length = offsetof(struct sockaddr_un, sun_path) + strlen(name);
  return TRUE;
}

static gboolean parse_ids(const char* property, const char* text, IdList* list, GError** error) {
  g_auto(GStrv) words = g_strsplit(text ? text : "", ",", MAX_LIST + 1);
  for (; words[list->count]; list->count++) {
    guint64 id;
    if (list->count == MAX_LIST || !g_ascii_string_to_unsigned(words[list->count], 10, 0, MAX_ID, &id, NULL)) {
      return invalid(error, "%s must be up to %d numbers with commas between, such as 1000,1001.", property, MAX_LIST);
    }
    list->ids[list->count] = id;
  }
  return TRUE;
}

static gboolean parse_group(const char* text, gid_t* gid, GError** error) {
  struct group entry, *found = NULL;
  g_autofree char* strings = NULL;
  gsize size = 2048;
  do {
    strings = g_realloc(strings, size *= 2);
  } while (getgrnam_r(text, &entry, strings, size, &found) == ERANGE);
  guint64 number = 0;
  if (!found && !g_ascii_string_to_unsigned(text, 10, 0, MAX_ID, &number, NULL)) {
    return invalid(error, "There is no group \"%s\". \"getent group\" lists the groups.", text);
  }
  *gid = found ? found->gr_gid : number;
  return TRUE;
}

static gboolean parse_access(GfwBinding* self, const GfwBindingOptions* options, GError** error) {
  if (!self->path && (options->mode || options->group)) {
    return invalid(error, "An abstract socket has no file mode or group. Use a path, or allow-uid and allow-gid.");
  }
  guint64 mode = 0660;
  if (options->mode && !g_ascii_string_to_unsigned(options->mode, 8, 0, 0777, &mode, NULL)) {
    return invalid(error, "socket-mode must be octal permissions such as 660, not \"%s\".", options->mode);
  }
  self->mode = mode;
  self->open_to_all = self->path && !options->allow_uids && !options->allow_gids;
  return (!options->group || parse_group(options->group, &self->group, error)) &&
         parse_ids("allow-uid", options->allow_uids, &self->uids, error) &&
         parse_ids("allow-gid", options->allow_gids, &self->gids, error);
}

GfwBinding* gfw_binding_new(const GfwBindingOptions* options, GError** error) {
  g_autoptr(GfwBinding) self = g_new(GfwBinding, 1);
  *self = (GfwBinding){.name = g_strdup(options->socket), .group = (gid_t)-1, .socket = -1, .lock = -1};
  gboolean valid = (self->name || name_default(self, error)) && parse_name(self, error);
  return valid && parse_access(self, options, error) ? g_steal_pointer(&self) : NULL;
}

void gfw_binding_free(GfwBinding* self) {
  gfw_binding_close(self);
  g_free(self->name);
  g_free(self->path);
  g_free(self->lock_path);
  g_free(self);
}

static gboolean is_at(const char* path, const struct stat* ours) {
  struct stat file;
  return path && lstat(path, &file) == 0 && file.st_ino == ours->st_ino && file.st_dev == ours->st_dev;
}

// A host locks a file beside its socket for as long as it lives, so that of two hosts only one gets the name.
// A lock file that is there and not locked is also the proof that a dead socket was Framewire's.
static gboolean take_lock(GfwBinding* self, gboolean* left_over, GError** error) {
  while (self->lock < 0) {
    struct stat file;
    *left_over = lstat(self->lock_path, &file) == 0;
    int fd = open(self->lock_path, O_RDONLY | O_CREAT | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC, 0600);
    if (fd < 0 && errno == EACCES && *left_over) {
      return unusable(self, error, "it belongs to another user's host. Choose another path.");
    }
    if (fd < 0 || flock(fd, LOCK_EX | LOCK_NB) < 0 || fstat(fd, &self->lock_file) < 0) {
      failed(self, error);
      if (fd >= 0) close(fd);
      return FALSE;
    }
    // Its last holder may have removed the file between our opening and our locking it.
    if (is_at(self->lock_path, &self->lock_file)) {
      self->lock = fd;
    } else {
      close(fd);
    }
  }
  return TRUE;
}

static gboolean is_dead(const GfwBinding* self) {
  int probe = socket(AF_UNIX, SOCKET_TYPE, 0);
  if (probe < 0) return FALSE;
  gboolean dead = connect(probe, (struct sockaddr*)&self->address, self->address_length) < 0 && errno == ECONNREFUSED;
  close(probe);
  return dead;
}

static gboolean clear_the_way(GfwBinding* self, GError** error) {
  gboolean was_ours = FALSE;
  struct stat file;
  if (!take_lock(self, &was_ours, error)) return FALSE;
  if (lstat(self->path, &file) < 0) return TRUE;
  if (!S_ISSOCK(file.st_mode)) {
    return unusable(self, error, "something that is not a socket is there, and was left alone. Choose another path.");
  }
  if (!is_dead(self)) return in_use(self, error);
  if (!was_ours || file.st_uid != geteuid()) {
    return unusable(self, error, "a dead socket of another program is there. Remove it, or choose another path.");
  }
  return unlink(self->path) == 0 || failed(self, error);
}

static gboolean listen_on_name(GfwBinding* self) {
  self->socket = socket(AF_UNIX, SOCKET_TYPE, 0);
  if (self->socket < 0 || bind(self->socket, (struct sockaddr*)&self->address, self->address_length) < 0) return FALSE;
  // Nobody can connect before `listen`, so there is no moment with the wrong permissions.
  if (self->path && (lstat(self->path, &self->socket_file) < 0 || lchown(self->path, (uid_t)-1, self->group) < 0 ||
                     chmod(self->path, self->mode) < 0)) {
    return FALSE;
  }
  return listen(self->socket, SOMAXCONN) == 0;
}

int gfw_binding_open(GfwBinding* self, GError** error) {
  gboolean listening = (!self->path || clear_the_way(self, error)) && (listen_on_name(self) || failed(self, error));
  if (!listening) gfw_binding_close(self);
  return self->socket;
}

static void give_up(int* fd, const char* path, struct stat* ours) {
  if (*fd < 0) return;
  if (is_at(path, ours)) unlink(path);
  close(*fd);
  *fd = -1;
  *ours = (struct stat){0};
}

void gfw_binding_close(GfwBinding* self) {
  give_up(&self->socket, self->path, &self->socket_file);
  give_up(&self->lock, self->lock_path, &self->lock_file);
}

const char* gfw_binding_name(const GfwBinding* self) { return self->name; }

static gboolean lists(const IdList* list, guint32 id) {
  for (guint i = 0; i < list->count; i++) {
    if (list->ids[i] == id) return TRUE;
  }
  return FALSE;
}

gboolean gfw_binding_admits(const GfwBinding* self, int socket, const struct ucred* peer) {
  if (self->open_to_all || peer->uid == geteuid()) return TRUE;
  if (lists(&self->uids, peer->uid) || lists(&self->gids, peer->gid)) return TRUE;
  socklen_t length = 0;
  if (getsockopt(socket, SOL_SOCKET, SO_PEERGROUPS, NULL, &length) == 0 || errno != ERANGE) return FALSE;
  g_autofree gid_t* groups = g_malloc(length);
  if (getsockopt(socket, SOL_SOCKET, SO_PEERGROUPS, groups, &length) < 0) return FALSE;
  for (gsize i = 0; i < length / sizeof(gid_t); i++) {
    if (lists(&self->gids, groups[i])) return TRUE;
  }
  return FALSE;
}
