// What every contender in C shares: the clock, the pacing, the work on a frame, and the talk with the benchmark.
// bench/script.ts is the same for Node, and bench/hosts.ts and bench/rig.ts describe the talk.
#pragma once

#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

enum { MAX_CONSUMERS = 256, MAX_FRAMES = 1 << 22, PAGE = 4096 };

static inline double microseconds(clockid_t clock) {
  struct timespec time;
  clock_gettime(clock, &time);
  return (double)time.tv_sec * 1e6 + (double)time.tv_nsec / 1e3;
}

static inline double now(void) { return microseconds(CLOCK_MONOTONIC); }

static inline void check(int ok, const char* what) {
  if (ok) return;
  perror(what);
  exit(1);
}

static inline void say_ready(void) {
  puts("{}");
  fflush(stdout);
}

// A memfd whose pages exist, and its mapping.
static inline int make_memory(size_t size, uint8_t** mapping) {
  int fd = memfd_create("bench", 0);
  check(fd >= 0 && ftruncate(fd, (off_t)size) == 0, "memfd");
  *mapping = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
  check(*mapping != MAP_FAILED, "mmap");
  memset(*mapping, 128, size);
  return fd;
}

static inline void touch_every_page(const volatile uint8_t* bytes, size_t size) {
  for (size_t at = 0; at < size; at += PAGE) (void)bytes[at];
}

static struct {
  const char *address, *result;
  int reading, consumers, width, height;
  size_t frame_bytes;
} setup;

static double* done_at;
static size_t done_count;

static inline void mark_done(uint64_t sequence) {
  double time = now();
  if (sequence >= MAX_FRAMES) return;
  done_at[sequence] = time;
  if (sequence >= done_count) done_count = sequence + 1;
}

static inline int write_times(const char* path, const double* times) {
  ssize_t size = (ssize_t)(done_count * sizeof *times);
  return write(open(path, O_WRONLY | O_CREAT, 0600), times, (size_t)size) == size;
}

// Ends a consumer. It is also the handler of SIGTERM, for transports that have no end of stream.
static inline _Noreturn void report(int unused) {
  (void)unused;
  sigset_t all;
  sigfillset(&all);
  sigprocmask(SIG_BLOCK, &all, NULL);
  _exit(!write_times(setup.result, done_at));
}

// Reads "host ADDRESS CONSUMERS WIDTH HEIGHT" or "consumer ADDRESS READING RESULT", and says whether it is the first.
static inline int is_host(int argc, char** argv) {
  int host = argc == 6 && strcmp(argv[1], "host") == 0;
  if (!host && (argc != 5 || strcmp(argv[1], "consumer") != 0)) exit(2);
  setup.address = argv[2];
  if (host) {
    setup.consumers = atoi(argv[3]);
    setup.width = atoi(argv[4]);
    setup.height = atoi(argv[5]);
    setup.frame_bytes = (size_t)setup.width * (size_t)setup.height * 3 / 2;
    if (setup.consumers > MAX_CONSUMERS) exit(2);
  } else {
    setup.reading = atoi(argv[3]);
    setup.result = argv[4];
    done_at = calloc(MAX_FRAMES, sizeof *done_at);
    check(done_at != NULL, "calloc");
    signal(SIGTERM, report);
  }
  return host;
}

struct host {
  // Gets a frame ready, before the clock starts. Optional.
  void (*prepare)(uint64_t sequence);
  void (*publish)(uint64_t sequence);
  // For a host that has no thread to do it: handles the sockets that are readable.
  void (*service)(void);
  struct pollfd sockets[MAX_CONSUMERS + 1];
  nfds_t socket_count;
};

static inline void serve_until(struct host* host, double deadline) {
  for (double left; (left = deadline - now()) > 0;) {
    struct timespec timeout = {(time_t)(left / 1e6), (long)((int64_t)(left * 1e3) % 1000000000)};
    if (ppoll(host->sockets, host->socket_count, &timeout, NULL) > 0) host->service();
  }
}

static inline int await_turn(struct host* host, int* frames, int* interval_ms, int* lead_in) {
  struct pollfd* input = &host->sockets[host->socket_count];
  *input = (struct pollfd){.fd = STDIN_FILENO, .events = POLLIN};
  while (poll(host->sockets, host->socket_count + 1, -1) < 0 || !input->revents) {
    if (host->service) host->service();
  }
  char line[64];
  return fgets(line, sizeof line, stdin) && sscanf(line, "%d %d %d", frames, interval_ms, lead_in) == 3;
}

static inline void take_turns(struct host* host) {
  uint64_t sequence = 0;
  say_ready();
  for (int frames, interval_ms, lead_in; await_turn(host, &frames, &interval_ms, &lead_in);) {
    double* stamps = calloc((size_t)frames, sizeof *stamps);
    check(stamps != NULL, "calloc");
    double due = now(), cpu = 0;
    for (int i = 0; i < frames; i++, sequence++) {
      if (i == lead_in) cpu = microseconds(CLOCK_PROCESS_CPUTIME_ID);
      if (host->prepare) host->prepare(sequence);
      stamps[i] = now();
      host->publish(sequence);
      serve_until(host, due += interval_ms * 1e3);
    }
    printf("[%.2f", microseconds(CLOCK_PROCESS_CPUTIME_ID) - cpu);
    for (int i = 0; i < frames; i++) printf(",%.2f", stamps[i]);
    puts("]");
    fflush(stdout);
    free(stamps);
  }
}
