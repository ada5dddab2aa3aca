// A consumer written from docs/protocol.md, with none of Framewire's code. It never releases a frame.
// Usage: holder SOCKET HOLD. For each frame it prints "frame SEQUENCE INODE writable|readonly", then "full" at its
// limit. It prints "refused TEXT" or "denied" if it is kept out.
#include <errno.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

enum { REFUSED = 17, BUFFER = 19, FRAME = 20, SLOTS = 1008 };

// Tries every way to get at a buffer for writing.
static int is_writable(int fd) {
  char path[64];
  snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
  int reopened = open(path, O_RDWR);
  void* readable = mmap(NULL, 4096, PROT_READ, MAP_SHARED, fd, 0);
  return mprotect(readable, 4096, PROT_READ | PROT_WRITE) == 0 ||
         mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0) != MAP_FAILED ||
         (reopened >= 0 && mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED, reopened, 0) != MAP_FAILED);
}

int main(int argc, char** argv) {
  if (argc != 3) return 2;
  setvbuf(stdout, NULL, _IOLBF, 0);
  struct sockaddr_un address = {.sun_family = AF_UNIX};
  strncpy(address.sun_path, argv[1], sizeof address.sun_path - 1);
  if (argv[1][0] == '@') address.sun_path[0] = 0;
  int peer = socket(AF_UNIX, SOCK_SEQPACKET, 0);
  if (connect(peer, (struct sockaddr*)&address, (socklen_t)(2 + strlen(argv[1]))) < 0) {
    puts(errno == EACCES ? "denied" : "absent");
    return 1;
  }

  int hold = atoi(argv[2]);
  struct {
    uint32_t type;
    char magic[4];
    uint16_t version;
    uint8_t role, mode;
    uint16_t hold, queue;
    uint32_t memory;
    uint16_t name_length, modifier_count;
    char name[6];
  } hello = {1, "FWIR", 1, 0, 1, (uint16_t)hold, 0, 3, 6, 0, "holder"};
  send(peer, &hello, 30, MSG_NOSIGNAL);

  static int fds[SLOTS];
  for (int held = 0;;) {
    uint32_t words[1024] = {0};
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(4 * sizeof(int))];
    struct iovec data = {words, sizeof words - 1};
    struct msghdr message = {
        .msg_iov = &data, .msg_iovlen = 1, .msg_control = control, .msg_controllen = sizeof control};
    ssize_t length = recvmsg(peer, &message, 0);
    if (length < 0 && errno == ECONNRESET) continue;
    if (length <= 0) return 0;
    if (words[0] == REFUSED) printf("refused %s\n", (char*)&words[3]);
    if (words[0] == BUFFER) memcpy(&fds[words[1]], CMSG_DATA(CMSG_FIRSTHDR(&message)), sizeof(int));
    if (words[0] != FRAME) continue;
    struct stat file;
    fstat(fds[words[9]], &file);
    printf("frame %u %lu %s\n", words[2], file.st_ino, is_writable(fds[words[9]]) ? "writable" : "readonly");
    if (++held == hold) puts("full");
  }
}
