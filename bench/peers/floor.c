// The least that sharing a frame can cost: one 64-byte message each way, over buffers that were mapped beforehand.
// Usage: floor CONSUMERS READING FRAMES WARM_UP FPS FRAME_BYTES. It prints one line of JSON.
#define _GNU_SOURCE
#include <poll.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { BUFFERS = 4, MAX_CONSUMERS = 256, PAGE = 4096 };

struct message {
  int64_t sequence, published, unused[6];
};

static int64_t clock_ns(clockid_t clock) {
  struct timespec time;
  clock_gettime(clock, &time);
  return time.tv_sec * INT64_C(1000000000) + time.tv_nsec;
}

static void check(int ok, const char* what) {
  if (ok) return;
  perror(what);
  exit(1);
}

static void consume(int socket, const volatile uint8_t* memory, size_t size, int reading, int64_t* latencies) {
  struct message message;
  for (size_t at = 0; at < BUFFERS * size; at += PAGE) (void)memory[at];
  while (recv(socket, &message, sizeof message, 0) > 0) {
    const volatile uint8_t* frame = memory + (size_t)(message.sequence % BUFFERS) * size;
    for (size_t at = 0; reading && at < size; at += PAGE) (void)frame[at];
    if (latencies) latencies[message.sequence] = clock_ns(CLOCK_MONOTONIC) - message.published;
    send(socket, &message, sizeof message, MSG_NOSIGNAL);
  }
  exit(0);
}

static void read_releases_until(int64_t deadline, struct pollfd* sockets, int count) {
  for (int64_t left; (left = deadline - clock_ns(CLOCK_MONOTONIC)) > 0;) {
    struct timespec timeout = {left / 1000000000, left % 1000000000};
    struct message release;
    if (ppoll(sockets, (nfds_t)count, &timeout, NULL) <= 0) continue;
    for (int i = 0; i < count; i++) {
      if (sockets[i].revents) check(recv(sockets[i].fd, &release, sizeof release, 0) > 0, "recv");
    }
  }
}

int main(int argc, char** argv) {
  if (argc != 7) return 2;
  int consumers = atoi(argv[1]), reading = atoi(argv[2]), warm_up = atoi(argv[4]), total = atoi(argv[3]) + warm_up;
  int64_t interval = 1000000000 / atoi(argv[5]);
  size_t size = (size_t)atol(argv[6]);
  if (consumers < 1 || consumers > MAX_CONSUMERS) return 2;

  int memfd = memfd_create("floor", 0);
  check(memfd >= 0 && ftruncate(memfd, (off_t)(BUFFERS * size)) == 0, "memfd");
  uint8_t* memory = mmap(NULL, BUFFERS * size, PROT_READ | PROT_WRITE, MAP_SHARED, memfd, 0);
  int64_t* latencies = mmap(NULL, (size_t)total * 8, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  check(memory != MAP_FAILED && latencies != MAP_FAILED, "mmap");
  memset(memory, 128, BUFFERS * size);

  struct pollfd sockets[MAX_CONSUMERS];
  for (int i = 0; i < consumers; i++) {
    int pair[2];
    check(socketpair(AF_UNIX, SOCK_SEQPACKET, 0, pair) == 0, "socketpair");
    sockets[i] = (struct pollfd){.fd = pair[0], .events = POLLIN};
    pid_t child = fork();
    check(child >= 0, "fork");
    if (child == 0) {
      for (int j = 0; j <= i; j++) close(sockets[j].fd);
      consume(pair[1], memory, size, reading, i == consumers - 1 ? latencies : NULL);
    }
    close(pair[1]);
  }

  int64_t start = clock_ns(CLOCK_MONOTONIC), cpu = 0;
  for (int sequence = 0; sequence < total; sequence++) {
    if (sequence == warm_up) cpu = clock_ns(CLOCK_PROCESS_CPUTIME_ID);
    struct message message = {.sequence = sequence, .published = clock_ns(CLOCK_MONOTONIC)};
    for (int i = 0; i < consumers; i++) check(send(sockets[i].fd, &message, sizeof message, 0) > 0, "send");
    read_releases_until(start + (sequence + 1) * interval, sockets, consumers);
  }
  cpu = clock_ns(CLOCK_PROCESS_CPUTIME_ID) - cpu;
  for (int i = 0; i < consumers; i++) shutdown(sockets[i].fd, SHUT_WR);
  while (wait(NULL) > 0) continue;

  printf("{\"cpu\":%.1f,\"latencies\":[", (double)cpu / 1000 / (total - warm_up));
  for (int i = warm_up; i < total; i++) printf("%s%.1f", i > warm_up ? "," : "", (double)latencies[i] / 1000);
  puts("]}");
  return 0;
}
