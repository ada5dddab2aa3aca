// A preload that gives one process the troubles of a board: clocks of its own, and a disk that stalls.
// BOARD names a folder, whose files a test may change at any time:
//   wall    seconds to add to the wall clock
//   skip    seconds to add to both the wall clock and the time since boot, as a suspend would
//   stall   a name, a space and a path: fdatasync or stat of anything below that path waits while the file says so
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/time.h>
#include <time.h>
#include <unistd.h>

#define NEXT(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

static void read_setting(const char* name, char text[PATH_MAX]) {
  int saved = errno;
  snprintf(text, PATH_MAX, "%s/%s", getenv("BOARD"), name);
  int fd = open(text, O_RDONLY | O_CLOEXEC);
  ssize_t length = fd < 0 ? 0 : read(fd, text, PATH_MAX - 1);
  text[length > 0 ? length : 0] = '\0';
  if (fd >= 0) close(fd);
  errno = saved;
}

static long seconds_in(const char* name) {
  char text[PATH_MAX];
  read_setting(name, text);
  return atol(text);
}

int clock_gettime(clockid_t clock, struct timespec* time) {
  static __typeof__(&clock_gettime) real;
  if (!real) real = NEXT(clock_gettime);
  int result = real(clock, time);
  if (clock == CLOCK_REALTIME) time->tv_sec += seconds_in("wall");
  if (clock == CLOCK_REALTIME || clock == CLOCK_BOOTTIME) time->tv_sec += seconds_in("skip");
  return result;
}

int gettimeofday(struct timeval* restrict time, void* restrict zone) {
  struct timespec now;
  (void)zone;
  clock_gettime(CLOCK_REALTIME, &now);
  *time = (struct timeval){now.tv_sec, now.tv_nsec / 1000};
  return 0;
}

static void stall(const char* call, const char* path) {
  char setting[PATH_MAX], own[PATH_MAX + 16];
  snprintf(own, sizeof own, "%s %s", call, path);
  for (read_setting("stall", setting); setting[0] && strncmp(own, setting, strlen(setting)) == 0;) {
    usleep(10000);
    read_setting("stall", setting);
  }
}

int fdatasync(int fd) {
  char link[32], path[PATH_MAX] = {0};
  snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
  if (readlink(link, path, sizeof path - 1) > 0) stall("fdatasync", path);
  return NEXT(fdatasync)(fd);
}

int stat64(const char* restrict path, struct stat64* restrict status) {
  stall("stat", path);
  return NEXT(stat64)(path, status);
}
