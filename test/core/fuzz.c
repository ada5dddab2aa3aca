// Feeds damaged input to all that the core and the C host parse: a consumer's RELEASE, its HELLO, and a camera's
// compressed frames. "fuzz ROUNDS" runs seeded mutations. LLVMFuzzerTestOneInput also suits libFuzzer, with
// -DLIBFUZZER.
#include <linux/videodev2.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "core.h"
#include "error.h"
#include "parser.h"

#define CHECK(condition) ((condition) ? (void)0 : (fprintf(stderr, "line %d: %s\n", __LINE__, #condition), abort()))

static const uint32_t FOURCCS[] = {V4L2_PIX_FMT_MJPEG, V4L2_PIX_FMT_H264, V4L2_PIX_FMT_HEVC, V4L2_PIX_FMT_FWHT};
static unsigned keyframes, hellos, releases, expulsions;

static void parse_frames(const uint8_t* bytes, size_t length) {
  static fwc_parser* parsers[4];
  for (int i = 0; i < 4; i++) {
    if (!parsers[i]) parsers[i] = fwc_parser_new(FOURCCS[i]);
    // Exactly as large as it says, and now and then too small, so that the sanitizer sees any overrun.
    size_t room = length % 7 == 0 ? length / 2 : length + FWC_PARSER_HEADROOM, size = room;
    uint8_t* to = malloc(room + !room);
    fwc_parsed parsed = fwc_parser_parse(parsers[i], bytes, length, to, &size);
    CHECK(size <= room);
    keyframes += i < 3 && parsed == FWC_KEYFRAME;
    free(to);
  }
}

/// A consumer that holds one frame sends the bytes. They cost it at most its own connection.
static void send_as_release(const uint8_t* bytes, size_t length) {
  static fwc_core* core;
  if (!core) core = fwc_core_new();
  fwc_stream* stream = fwc_stream_new(core, 0);
  fwc_socket* socket = fwc_socket_new(core, 0);
  fwc_buffer* buffer = fwc_buffer_new(core, NULL, &(fwc_memory){.count = 1, .regions = {{.fd = STDERR_FILENO}}}, 0);
  fwc_stream_set_format(stream, (uint8_t[FW_LEAST_FORMAT_BYTES]){FW_FORMAT}, FW_LEAST_FORMAT_BYTES, "");
  fwc_socket_link(socket, stream);
  int ends[2][2];
  char why[FWC_MAX_REASON];
  fwc_consumer* consumers[2];
  for (int i = 0; i < 2; i++) {
    CHECK(socketpair(AF_UNIX, SOCK_SEQPACKET, 0, ends[i]) == 0);
    CHECK(consumers[i] = fwc_socket_adopt(socket, ends[i][0], &(fwc_policy){.hold = 2, .memory = 3}, "", 0, why));
  }
  fwc_buffer_pin(buffer);
  fwc_stream_publish(stream, buffer, &(fwc_frame_info){.keyframe = true});
  fwc_buffer_unpin(buffer);
  send(ends[0][1], bytes, length, MSG_NOSIGNAL);

  fwc_consumer_status sender, bystander;
  fwc_consumer_read(consumers[0], &sender);
  fwc_consumer_read(consumers[1], &bystander);
  bool valid = length >= 16 && length <= FW_MAX_MESSAGE && fw_get32(bytes) == FW_RELEASE && fw_get64(bytes + 8) == 0;
  CHECK(sender.left == !valid && sender.held_count == 0);
  CHECK(!bystander.left && bystander.held_count == 1 && fwc_buffer_state(buffer) == FWC_IN_USE);
  *(valid ? &releases : &expulsions) += 1;
  for (fwc_event event; fwc_core_next_event(core, &event);) continue;
  fwc_socket_free(socket);
  for (int i = 0; i < 2; i++) fwc_consumer_free(consumers[i]), close(ends[i][1]);
  fwc_buffer_free(buffer);
  fwc_stream_free(stream);
}

int LLVMFuzzerTestOneInput(const uint8_t* bytes, size_t length) {
  fw_hello hello;
  if (!fw_decode_hello(bytes, length, &hello)) {
    CHECK(hello.hold >= 1 && hello.hold <= FW_MAX_HOLD && fw_is_valid_name(hello.name));
    hellos++;
  }
  parse_frames(bytes, length);
  send_as_release(bytes, length);
  return 0;
}

#ifndef LIBFUZZER
#define SAMPLE(text) \
  { text, sizeof text - 1 }

static const struct {
  const char* bytes;
  size_t length;
} SAMPLES[] = {
    SAMPLE("\2\0\0\0\1\0\0\0\0\0\0\0\0\0\0\0"),
    SAMPLE("\1\0\0\0FWIR\1\0\0\1\2\0\0\0\3\0\0\0\4\0\1\0\0\0\0\0\0\0\0\0n\xc3\xa9o"),
    SAMPLE("\xff\xd8\xff\xdb\0\4ab\xff\xc4\0\3x\xff\xda\0\2scan\xff\xd9\0\0"),
    SAMPLE("\0\0\0\1\x09\x10\0\0\0\1\x67sps\0\0\1\x68pps\0\0\1\x06\x05\4\0\0\3\1x\x06\1z\x80\0\0\1\x65slice"),
    SAMPLE("\0\0\1\x65slice"),
    SAMPLE("\0\0\0\1\x40\1vps\0\0\1\x42\1sps\0\0\1\x44\1pps\0\0\1\x26\1slice"),
};

/// A camera may send each parameter set once, and at different times. A later keyframe needs the latest of every id.
static void check_parameter_sets(uint32_t fourcc, const char* const* frames, const size_t* lengths) {
  fwc_parser* parser = fwc_parser_new(fourcc);
  uint8_t to[256];
  size_t size = 0;
  for (int i = 0; i < 3; i++) {
    size = sizeof to;
    CHECK(fwc_parser_parse(parser, (const uint8_t*)frames[i], lengths[i], to, &size) == FWC_KEYFRAME);
  }
  CHECK(size == lengths[3] && memcmp(to, frames[3], size) == 0);
  fwc_parser_free(parser);
}

#define CHECK_SETS(fourcc, a, b, c, expected)                      \
  check_parameter_sets(fourcc, (const char*[]){a, b, c, expected}, \
                       (size_t[]){sizeof a - 1, sizeof b - 1, sizeof c - 1, sizeof expected - 1})
#define UNIT "\0\0\0\1"
#define H264_SPS UNIT "\x67\x42\xc0\x1e\x8c"
#define H264_SLICE UNIT "\x65\x88"
#define H265_VPS UNIT "\x40\1\x0c"
/// The profile and the level, with an emulation prevention byte among them, and then the id.
#define H265_SPS(id) UNIT "\x42\1\1\1\x60\0\0\3\1\x90\x11\x11\x11\x11\x11\x5d" id
#define H265_SLICE UNIT "\x26\1\xaf"

int main(int argc, char** argv) {
  CHECK_SETS(V4L2_PIX_FMT_H264, H264_SPS UNIT "\x68\xce" H264_SLICE, UNIT "\x68\x53" UNIT "\x68\xcf" H264_SLICE,
             H264_SLICE, H264_SPS UNIT "\x68\xcf" UNIT "\x68\x53" H264_SLICE);
  CHECK_SETS(V4L2_PIX_FMT_HEVC, H265_VPS H265_SPS("\xa0") UNIT "\x44\1\xc1" H265_SLICE,
             H265_SPS("\x48") UNIT "\x44\1\x49" H265_SLICE, H265_SLICE,
             H265_VPS H265_SPS("\xa0") H265_SPS("\x48") UNIT "\x44\1\xc1" UNIT "\x44\1\x49" H265_SLICE);
  static const uint8_t TELLING[] = {0, 0, 0, 1, 2, 3, 0x20, 0x7f, 0x80, 0xd9, 0xda, 0xff};
  unsigned seed = 1;
  for (int round = argc > 1 ? atoi(argv[1]) : 0; round > 0; round--) {
    size_t which = (size_t)rand_r(&seed) % (sizeof SAMPLES / sizeof *SAMPLES), length = SAMPLES[which].length;
    if (round % 3 == 0) length = (size_t)rand_r(&seed) % (round % 99 == 0 ? 6000 : 2 * length);
    uint8_t* bytes = malloc(length + !length);
    for (size_t i = 0; i < length; i++) bytes[i] = (uint8_t)SAMPLES[which].bytes[i % SAMPLES[which].length];
    for (int changes = rand_r(&seed) % 4; changes > 0 && length > 0; changes--) {
      int value = rand_r(&seed);
      bytes[(size_t)rand_r(&seed) % length] =
          value % 2 ? TELLING[(size_t)value / 2 % sizeof TELLING] : (uint8_t)(value / 2);
    }
    LLVMFuzzerTestOneInput(bytes, length);
    free(bytes);
  }
  CHECK(keyframes > 0 && hellos > 0 && releases > 0 && expulsions > 0);
  puts("passed");
}
#endif
