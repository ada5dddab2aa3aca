// System calls that the core and its owners share. None of them needs the lock.
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

#include "private.h"

static uint64_t read_clock(clockid_t clock) {
  struct timespec time;
  clock_gettime(clock, &time);
  return (uint64_t)time.tv_sec * FWC_SECOND + (uint64_t)time.tv_nsec;
}

uint64_t fwc_now(void) { return read_clock(CLOCK_MONOTONIC); }

uint64_t fwc_wall_clock(uint64_t timestamp) { return read_clock(CLOCK_REALTIME) - fwc_now() + timestamp; }

int fwc_memfd_new(const char* name, size_t size) {
  int fd = memfd_create(name, MFD_CLOEXEC | MFD_ALLOW_SEALING), result;
  if (fd < 0) return -1;
  // The pages are allocated here, so that running out of memory is an error now and not a SIGBUS later.
  do {
    result = fallocate(fd, 0, 0, (off_t)size);
  } while (result < 0 && errno == EINTR);
  if (result == 0 && fcntl(fd, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW) == 0) return fd;
  int cause = errno;
  close(fd);
  errno = cause;
  return -1;
}

// Linux before 5.1 lacks this seal, and shares without it.
void fwc_memfd_seal(int fd) { fcntl(fd, F_ADD_SEALS, F_SEAL_FUTURE_WRITE | F_SEAL_SEAL); }

int fwc_send(int fd, const uint8_t* message, size_t length, const int* fds, uint32_t fd_count) {
  if (fd_count == 0) return send(fd, message, length, MSG_NOSIGNAL | MSG_DONTWAIT) < 0 ? errno : 0;
  _Alignas(struct cmsghdr) char control[CMSG_SPACE(FW_MAX_FDS * sizeof(int))] = {0};
  struct iovec data = {(void*)message, length};
  struct msghdr header = {.msg_iov = &data, .msg_iovlen = 1, .msg_control = control};
  header.msg_controllen = CMSG_SPACE(fd_count * sizeof(int));
  struct cmsghdr* rights = CMSG_FIRSTHDR(&header);
  rights->cmsg_level = SOL_SOCKET;
  rights->cmsg_type = SCM_RIGHTS;
  rights->cmsg_len = CMSG_LEN(fd_count * sizeof(int));
  memcpy(CMSG_DATA(rights), fds, fd_count * sizeof(int));
  return sendmsg(fd, &header, MSG_NOSIGNAL | MSG_DONTWAIT) < 0 ? errno : 0;
}

int fwc_send_number(int fd, uint32_t type, uint32_t number, const int* fds, uint32_t fd_count) {
  uint8_t message[8];
  fw_put32(message, type);
  fw_put32(message + 4, number);
  return fwc_send(fd, message, sizeof message, fds, fd_count);
}

/// The length of UTF-8 text that may have been cut, without a last character that is not whole.
static size_t whole_characters(const uint8_t* text, size_t length) {
  size_t start = length;
  while (start > 0 && length - start < 3 && (text[start - 1] & 0xc0) == 0x80) start--;
  if (start == 0 || text[start - 1] < 0xc0) return length;
  size_t needed = text[start - 1] >= 0xf0 ? 3 : text[start - 1] >= 0xe0 ? 2 : 1;
  return length - start >= needed ? length : start - 1;
}

int fwc_send_notice(int fd, uint32_t type, uint32_t code, const char* text) {
  uint8_t message[12 + FW_MAX_TEXT];
  size_t length = whole_characters((const uint8_t*)text, strnlen(text, FW_MAX_TEXT));
  fw_put32(message, type);
  fw_put32(message + 4, code);
  fw_put32(message + 8, (uint32_t)length);
  memcpy(message + 12, text, length);
  return fwc_send(fd, message, 12 + length, NULL, 0);
}

long fwc_receive(int fd, uint8_t message[FW_MAX_MESSAGE], const char** fault) {
  // With no room for descriptors the kernel closes any that came, so a peer cannot fill our table.
  struct iovec data = {message, FW_MAX_MESSAGE};
  struct msghdr header = {.msg_iov = &data, .msg_iovlen = 1};
  ssize_t length;
  *fault = NULL;
  // A peer that closed with our messages unread causes one ECONNRESET, ahead of the messages that it left us.
  do {
    length = recvmsg(fd, &header, MSG_DONTWAIT);
  } while (length < 0 && errno == ECONNRESET);
  if (length < 0) return errno == EAGAIN ? -1 : 0;
  if (header.msg_flags & MSG_CTRUNC) *fault = "file descriptors, which a host never takes";
  if (header.msg_flags & MSG_TRUNC) *fault = "a message of more than 4096 bytes";
  return length;
}
