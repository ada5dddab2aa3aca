// Plays a host that damages its messages at random, to the parser alone and to a whole client.
// Usage: fuzz SOCKET SEED ROUNDS MOST_FDS. It prints counts as JSON, and aborts if a check fails.
#include <assert.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "wire.h"

enum { WORDS = 32, MEMORY_BYTES = 8192 };

typedef struct {
  size_t length;
  uint32_t fds;
  uint32_t words[WORDS];
} sample;

/// A valid conversation: 64x48 NV12 in two descriptors.
static const sample SAMPLES[] = {
    {12, 1, {FW_WELCOME, 0x52495746, 0x10001}},
    {112, 0, {FW_FORMAT, 0, 64, 48, 0x3231564e, [10] = 0x01010101, 0x0201, 0, 64, 64, 48, 1, 64, 64, 24}},
    {8, 2, {FW_BUFFER, 0}},
    {80, 0, {FW_FRAME, 1, [12] = 0, 3072, 6656, 1536}},
    {80, 0, {FW_FRAME, 0, 1, [12] = 5120, 3072, 0, 1536}},
    {20, 0, {FW_SOURCE, 1, 8, 0x5b1b6162, 0xc29bc20a}},
    {8, 0, {FW_RETIRE, 0}},
    {8, 2, {FW_BUFFER, 0}},
    {80, 0, {FW_FRAME, 1, 2, [12] = 0, 3072, 0, 1536}},
    {16, 0, {FW_END, 2, 4, 0x73706f6f}},
};
enum { SAMPLE_COUNT = sizeof SAMPLES / sizeof *SAMPLES };

static uint32_t state, most_fds;
static unsigned long decoded, rejected, frames, protocol_errors;

static uint32_t below(uint32_t limit) {
  state ^= state << 13;
  state ^= state >> 17;
  state ^= state << 5;
  return state % limit;
}

static void damage(sample* message) {
  static const uint32_t edges[] = {0, 1, 2, 4, 5, 17, 64, 1007, 1008, 1025, 8191, 8192, 8193, INT32_MAX, UINT32_MAX};
  uint32_t* word = &message->words[below((uint32_t)message->length / 4 + 1) % WORDS];
  uint32_t how = below(8);
  if (how < 3) *word = edges[below(sizeof edges / sizeof *edges)];
  if (how == 3) *word ^= 1u << below(32);
  if (how == 4) *word = below(UINT32_MAX);
  if (how == 5) message->length = below(sizeof message->words + 1);
  if (how == 6) message->fds = below(most_fds + 1);
  if (how == 7) *message = SAMPLES[below(SAMPLE_COUNT)];
}

static void fuzz_parser(void) {
  sample message = SAMPLES[below(SAMPLE_COUNT)];
  for (uint32_t count = below(4); count > 0; count--) damage(&message);
  // On the heap at its exact length, so that a read past its end is caught.
  size_t length = below(16) ? message.length : below(FW_MAX_MESSAGE + 1);
  uint8_t* bytes = malloc(length ? length : 1);
  for (size_t i = 0; i < length; i++)
    bytes[i] = i < message.length ? ((uint8_t*)message.words)[i] : (uint8_t)below(256);
  fw_message result;
  if (fw_decode(bytes, length, &result)) {
    rejected++;
  } else {
    decoded++;
    if (result.type == FW_FRAME) assert(result.frame.slot < FW_MAX_SLOTS);
    if (result.type == FW_FORMAT) assert(result.format.plane_count - 1 < FRAMEWIRE_MAX_PLANES);
    if (result.type == FW_SOURCE) assert(strlen(result.notice.text) <= FW_MAX_TEXT && !strchr(result.notice.text, 27));
  }
  free(bytes);
}

static void send_sample(int socket, sample* message, int memory) {
  _Alignas(struct cmsghdr) char control[CMSG_SPACE((FW_MAX_FDS + 1) * sizeof(int))] = {0};
  struct iovec vector = {message->words, message->length};
  struct msghdr header = {.msg_iov = &vector, .msg_iovlen = 1};
  if (message->fds > 0) {
    header.msg_control = control;
    header.msg_controllen = CMSG_SPACE(message->fds * sizeof(int));
    struct cmsghdr* rights = CMSG_FIRSTHDR(&header);
    *rights = (struct cmsghdr){CMSG_LEN(message->fds * sizeof(int)), SOL_SOCKET, SCM_RIGHTS};
    for (uint32_t i = 0; i < message->fds; i++) memcpy(CMSG_DATA(rights) + i * sizeof(int), &memory, sizeof(int));
  }
  assert(sendmsg(socket, &header, MSG_NOSIGNAL) == (ssize_t)message->length);
}

/// Whatever the client hands over must be safe to read, by its size and by its rows.
static void read_frame(const framewire_frame* frame) {
  const uint8_t* planes[FRAMEWIRE_MAX_PLANES];
  if (framewire_read_begin(frame, planes) != FRAMEWIRE_OK) return;
  for (uint32_t i = 0; i < frame->format->plane_count; i++) {
    framewire_layout layout = frame->format->planes[i];
    framewire_plane plane = frame->planes[i];
    assert((uint64_t)plane.offset + plane.size <= MEMORY_BYTES);
    assert(!layout.rows || (uint64_t)layout.stride * (layout.rows - 1) + layout.row_bytes <= plane.size);
    assert(!plane.size || (planes[i][0] == 0 && planes[i][plane.size - 1] == 0));
  }
  assert(framewire_read_end(frame) == FRAMEWIRE_OK);
  frames++;
}

static void fuzz_client(const char* path, int listener, int memory) {
  framewire_options options = FRAMEWIRE_OPTIONS_INIT;
  options.flags = FRAMEWIRE_NO_RECONNECT;
  options.mode = below(3);
  framewire_client* client = framewire_open(path, &options);
  const framewire_frame* held[SAMPLE_COUNT + 1];
  assert(framewire_next(client, 0, &held[0]) == FRAMEWIRE_TIMEOUT);
  int peer = accept(listener, NULL, NULL);
  for (int i = 0; i < SAMPLE_COUNT; i++) {
    sample message = SAMPLES[i];
    while (below(7) == 0) damage(&message);
    send_sample(peer, &message, memory);
  }
  int count = 0;
  framewire_status status;
  while ((status = framewire_next(client, 0, &held[count])) == FRAMEWIRE_OK) count++;
  protocol_errors += status == FRAMEWIRE_PROTOCOL_ERROR;
  assert(*framewire_error(client));
  framewire_close(client);
  while (count-- > 0) {
    read_frame(held[count]);
    framewire_release(held[count]);
  }
  // A client that was sent an empty message may have dialled again.
  for (; peer >= 0; peer = accept(listener, NULL, NULL)) close(peer);
}

static int count_descriptors(void) {
  int count = 0;
  for (int fd = 0; fd < 1024; fd++) count += fcntl(fd, F_GETFD) >= 0;
  return count;
}

int main(int argc, char** argv) {
  assert(argc == 5);
  struct sockaddr_un address = {.sun_family = AF_UNIX};
  snprintf(address.sun_path, sizeof address.sun_path, "%s", argv[1]);
  state = (uint32_t)atoi(argv[2]);
  most_fds = (uint32_t)atoi(argv[4]);
  assert(most_fds <= FW_MAX_FDS + 1);
  int listener = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK, 0), memory = memfd_create("fuzz", MFD_ALLOW_SEALING);
  assert(bind(listener, (struct sockaddr*)&address, sizeof address) == 0 && listen(listener, 16) == 0);
  assert(ftruncate(memory, MEMORY_BYTES) == 0 && fcntl(memory, F_ADD_SEALS, F_SEAL_SHRINK) == 0);
  int before = count_descriptors();
  for (int round = atoi(argv[3]); round > 0; round--) {
    for (int i = 0; i < 50; i++) fuzz_parser();
    fuzz_client(argv[1], listener, memory);
  }
  assert(count_descriptors() == before);
  printf("{\"decoded\":%lu,\"rejected\":%lu,\"frames\":%lu,\"protocolErrors\":%lu}\n", decoded, rejected, frames,
         protocol_errors);
  return 0;
}
