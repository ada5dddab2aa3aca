// The least that sharing a frame can cost: one 64-byte message each way, over buffers that were mapped beforehand.
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include "harness.h"

enum { BUFFERS = 4 };

struct message {
  uint32_t sequence, unused[15];
};

static struct host host;

// Sends the descriptor, or with -1 receives one.
static int pass_descriptor(int socket, int fd) {
  union {
    struct cmsghdr header;
    char room[CMSG_SPACE(sizeof fd)];
  } control = {.header = {.cmsg_len = CMSG_LEN(sizeof fd), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS}};
  char byte = 0;
  struct iovec data = {&byte, 1};
  struct msghdr message = {
      .msg_iov = &data, .msg_iovlen = 1, .msg_control = &control, .msg_controllen = sizeof control};
  memcpy(CMSG_DATA(&control.header), &fd, sizeof fd);
  check((fd < 0 ? recvmsg(socket, &message, 0) : sendmsg(socket, &message, 0)) > 0, "passing a descriptor");
  memcpy(&fd, CMSG_DATA(&control.header), sizeof fd);
  return fd;
}

static void publish(uint64_t sequence) {
  struct message message = {.sequence = (uint32_t)sequence};
  for (nfds_t i = 0; i < host.socket_count; i++)
    check(send(host.sockets[i].fd, &message, sizeof message, 0) > 0, "send");
}

static void read_releases(void) {
  struct message release;
  for (nfds_t i = 0; i < host.socket_count; i++) {
    if (host.sockets[i].revents) check(recv(host.sockets[i].fd, &release, sizeof release, 0) > 0, "recv");
  }
}

static void consume(int socket) {
  struct stat file;
  int fd = pass_descriptor(socket, -1);
  check(fstat(fd, &file) == 0, "fstat");
  size_t size = (size_t)file.st_size / BUFFERS;
  const uint8_t* memory = mmap(NULL, BUFFERS * size, PROT_READ, MAP_SHARED | MAP_POPULATE, fd, 0);
  check(memory != MAP_FAILED, "mmap");
  for (struct message message; recv(socket, &message, sizeof message, 0) > 0;) {
    if (setup.reading) touch_every_page(memory + message.sequence % BUFFERS * size, size);
    mark_done(message.sequence);
    send(socket, &message, sizeof message, MSG_NOSIGNAL);
  }
}

int main(int argc, char** argv) {
  int hosting = is_host(argc, argv), own = socket(AF_UNIX, SOCK_SEQPACKET, 0);
  struct sockaddr_un address = {.sun_family = AF_UNIX};
  snprintf(address.sun_path, sizeof address.sun_path, "%s", setup.address);
  if (!hosting) {
    check(connect(own, (struct sockaddr*)&address, sizeof address) == 0, "connect");
    consume(own);
    report(0);
  }

  uint8_t* memory;
  int fd = make_memory(BUFFERS * setup.frame_bytes, &memory);
  check(bind(own, (struct sockaddr*)&address, sizeof address) == 0 && listen(own, MAX_CONSUMERS) == 0, "bind");
  say_ready();
  host = (struct host){.publish = publish, .service = read_releases};
  while (host.socket_count < (nfds_t)setup.consumers) {
    int consumer = accept(own, NULL, NULL);
    pass_descriptor(consumer, fd);
    host.sockets[host.socket_count++] = (struct pollfd){.fd = consumer, .events = POLLIN};
  }
  take_turns(&host);
}
