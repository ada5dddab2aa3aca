// What only the C client promises. Usage: scenarios NAME SOCKET. It aborts if a check fails.
#include <assert.h>
#include <fcntl.h>
#include <framewire.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <unistd.h>

/// The linker sends the library's calls through these, to be counted.
#define COUNTED(counter, result, name, parameters, ...) \
  result __real_##name parameters;                      \
  result __wrap_##name parameters {                     \
    counter;                                            \
    return __real_##name(__VA_ARGS__);                  \
  }

static atomic_int allocations, sends, sleeps, wakes, reads, empty_reads;

// clang-format off
COUNTED(allocations++, void*, malloc, (size_t size), size)
COUNTED(allocations++, void*, calloc, (size_t count, size_t size), count, size)
COUNTED(allocations++, void*, realloc, (void* old, size_t size), old, size)
COUNTED(allocations++, void*, mmap64, (void* at, size_t size, int how, int flags, int fd, off_t from), at, size, how, flags, fd, from)
COUNTED(sends++, ssize_t, send, (int fd, const void* bytes, size_t size, int flags), fd, bytes, size, flags)
// clang-format on

ssize_t __real_recvmsg(int fd, struct msghdr* header, int flags);
ssize_t __wrap_recvmsg(int fd, struct msghdr* header, int flags) {
  ssize_t length = __real_recvmsg(fd, header, flags);
  reads++;
  empty_reads += length < 0;
  return length;
}

int __real_poll(struct pollfd* fds, nfds_t count, int timeout);
int __wrap_poll(struct pollfd* fds, nfds_t count, int timeout) {
  sleeps++;
  int ready = __real_poll(fds, count, timeout);
  wakes += ready > 0;
  return ready;
}

static const char* path;

static framewire_client* connected(uint32_t hold, uint32_t flags) {
  framewire_options options = FRAMEWIRE_OPTIONS_INIT;
  options.mode = FRAMEWIRE_MODE_QUEUE;
  options.hold = hold;
  options.flags = flags;
  framewire_client* client = framewire_open(path, &options);
  assert(framewire_connect(client, FRAMEWIRE_FOREVER) == FRAMEWIRE_OK);
  return client;
}

static const framewire_frame* take(framewire_client* client) {
  const framewire_frame* frame;
  assert(framewire_next(client, FRAMEWIRE_FOREVER, &frame) == FRAMEWIRE_OK);
  return frame;
}

/// Checks the number in the test pattern's first row, and releases the frame.
static void consume(const framewire_frame* frame) {
  const uint8_t* planes[FRAMEWIRE_MAX_PLANES];
  assert(framewire_read_begin(frame, planes) == FRAMEWIRE_OK);
  uint32_t cell = 2 * (frame->format->width / 64), number = 0;
  for (uint32_t bit = 0; bit < 32; bit++) number = number * 2 + (planes[0][bit * cell + cell / 2] > 128);
  assert(framewire_read_end(frame) == FRAMEWIRE_OK && number == frame->sequence);
  framewire_release(frame);
}

static void steady(void) {
  framewire_client* client = connected(2, 0);
  uint64_t newest_buffer = 0;
  for (int known = 0; known < 200;) {
    allocations = sends = wakes = reads = empty_reads = 0;
    const framewire_frame* frame = take(client);
    uint64_t buffer = frame->buffer_id;
    consume(frame);
    assert(sends == 1 && empty_reads == 0 && wakes == reads && (allocations > 0) == (buffer > newest_buffer));
    known += buffer <= newest_buffer;
    if (buffer > newest_buffer) newest_buffer = buffer;
  }
  framewire_close(client);
}

static void* work(void* ends) {
  for (const framewire_frame* frame; read(*(int*)ends, &frame, sizeof frame) > 0;) consume(frame);
  return NULL;
}

static void threads(void) {
  int ends[2];
  assert(pipe(ends) == 0);
  pthread_t workers[4];
  for (int i = 0; i < 4; i++) pthread_create(&workers[i], NULL, work, ends);
  framewire_client* client = connected(FRAMEWIRE_MAX_HOLD, 0);
  for (int round = 0; round < 10; round++) {
    const framewire_frame* frames[FRAMEWIRE_MAX_HOLD];
    for (int i = 0; i < FRAMEWIRE_MAX_HOLD; i++) frames[i] = take(client);
    // The last frames outlive their client.
    if (round == 9) framewire_close(client);
    assert(write(ends[1], frames, sizeof frames) == sizeof frames);
  }
  close(ends[1]);
  for (int i = 0; i < 4; i++) pthread_join(workers[i], NULL);
}

static void* interrupt_sleeper(void* client) {
  while (sleeps == 0) sched_yield();
  framewire_interrupt(client, true);
  return NULL;
}

static void interrupt(void) {
  for (int prompt = 0; prompt < 2; prompt++) {
    framewire_client* client = connected(1, prompt ? FRAMEWIRE_PROMPT_INTERRUPT : 0);
    // With its one frame in hand, it would wait for ever.
    const framewire_frame *held = take(client), *none;
    pthread_t other;
    sleeps = 0;
    pthread_create(&other, NULL, interrupt_sleeper, client);
    assert(framewire_next(client, FRAMEWIRE_FOREVER, &none) == FRAMEWIRE_INTERRUPTED && !none);
    pthread_join(other, NULL);
    consume(held);
    assert(framewire_next(client, FRAMEWIRE_FOREVER, &none) == FRAMEWIRE_INTERRUPTED);
    framewire_interrupt(client, false);
    consume(take(client));
    framewire_close(client);
  }
}

static void ignore(int number) { (void)number; }

static void signals(void) {
  framewire_client* client = connected(1, 0);
  const framewire_frame *held = take(client), *none;
  sigaction(SIGALRM, &(struct sigaction){.sa_handler = ignore, .sa_flags = SA_RESTART}, NULL);
  setitimer(ITIMER_REAL, &(struct itimerval){{0, 10000}, {0, 10000}}, NULL);
  assert(framewire_next(client, FRAMEWIRE_FOREVER, &none) == FRAMEWIRE_INTERRUPTED);
  signal(SIGALRM, SIG_IGN);
  consume(held);
  framewire_close(client);
}

static void descriptor(void) {
  framewire_client* client = connected(1, 0);
  const framewire_frame* held = take(client);
  struct pollfd readable = {framewire_fd(client), POLLIN, 0};
  const framewire_frame* frame;
  assert(framewire_next(client, 0, &frame) == FRAMEWIRE_TIMEOUT && poll(&readable, 1, 0) == 0);
  assert(fcntl(readable.fd, F_GETFD) == FD_CLOEXEC && fcntl(held->planes[0].fd, F_GETFD) == FD_CLOEXEC);
  consume(held);
  assert(poll(&readable, 1, -1) == 1 && framewire_fd(client) == readable.fd);
  framewire_close(client);
}

static void shortage(void) {
  framewire_client* client = connected(2, 0);
  struct rlimit usual;
  getrlimit(RLIMIT_NOFILE, &usual);
  setrlimit(RLIMIT_NOFILE, &(struct rlimit){3, usual.rlim_max});
  const framewire_frame* frame;
  framewire_status status = framewire_next(client, FRAMEWIRE_FOREVER, &frame);
  setrlimit(RLIMIT_NOFILE, &usual);
  assert(status == FRAMEWIRE_NO_RESOURCES && strstr(framewire_error(client), "ulimit -n"));
  framewire_close(client);
}

static framewire_status try_options(const framewire_options* options) {
  framewire_client* client = framewire_open(path, options);
  framewire_status status = framewire_connect(client, FRAMEWIRE_FOREVER);
  framewire_close(client);
  return status;
}

static void options(void) {
  struct {
    framewire_options known;
    uint64_t added;
  } later = {FRAMEWIRE_OPTIONS_INIT, 0};
  later.known.size = sizeof later;
  assert(try_options(&later.known) == FRAMEWIRE_OK);
  later.added = 1;
  assert(try_options(&later.known) == FRAMEWIRE_INVALID_ARGUMENT);
  assert(try_options(&(framewire_options){0}) == FRAMEWIRE_INVALID_ARGUMENT);

  framewire_options given = FRAMEWIRE_OPTIONS_INIT;
  const char* names[] = {"", "a\n", "\xc3", "\xc0\xaf", "\xed\xa0\x80", "\xf4\x90\x80\x80", "\x80"};
  for (size_t i = 0; i < sizeof names / sizeof *names; i++) {
    given.name = names[i];
    assert(try_options(&given) == FRAMEWIRE_INVALID_ARGUMENT);
  }
  given.name = "\xe2\x82\xac\xf0\x9f\x93\xb7";
  given.modifiers = (const uint64_t[]){7, 0};
  given.modifier_count = 2;
  assert(try_options(&given) == FRAMEWIRE_OK);
  given.modifier_count = 1;
  assert(try_options(&given) == FRAMEWIRE_REFUSED);
}

int main(int argc, char** argv) {
  static const struct {
    const char* name;
    void (*run)(void);
  } all[] = {{"steady", steady},         {"threads", threads},   {"interrupt", interrupt}, {"signals", signals},
             {"descriptor", descriptor}, {"shortage", shortage}, {"options", options}};
  assert(argc == 3);
  path = argv[2];
  for (size_t i = 0; i < sizeof all / sizeof *all; i++) {
    if (strcmp(all[i].name, argv[1]) != 0) continue;
    all[i].run();
    puts("passed");
  }
  return 0;
}
