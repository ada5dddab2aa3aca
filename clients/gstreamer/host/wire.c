#include "wire.h"

#include <errno.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#define MAX_TEXT 1024
#define PROTOCOL_VERSION 1

static gboolean is_printable(const char* text, gsize length) {
  if (!g_utf8_validate_len(text, length, NULL)) return FALSE;
  for (const char* at = text; at < text + length; at = g_utf8_next_char(at)) {
    if (g_unichar_iscntrl(g_utf8_get_char(at))) return FALSE;
  }
  return TRUE;
}

const char* gfw_wire_read_hello(const guint8* message, gsize length, GfwHello* hello) {
  if (length < 24 || GST_READ_UINT32_LE(message) != GFW_HELLO || memcmp(message + 4, "FWIR", 4) != 0) {
    return "a first message that is not a Framewire HELLO";
  }
  if (GST_READ_UINT16_LE(message + 8) < PROTOCOL_VERSION) return "protocol version 0, where the lowest is 1";
  if (message[10] > 1 || message[11] > FRAMEWIRE_MODE_QUEUE) return "an unknown role or mode";
  gsize name_length = GST_READ_UINT16_LE(message + 20), modifiers = GST_READ_UINT16_LE(message + 22);
  *hello = (GfwHello){
      .wants_status = message[10],
      .mode = message[11],
      .hold = GST_READ_UINT16_LE(message + 12),
      .queue = GST_READ_UINT16_LE(message + 14),
      .memory = GST_READ_UINT32_LE(message + 16),
      .accepts_linear = modifiers == 0,
  };
  if (hello->hold < 1 || hello->hold > FRAMEWIRE_MAX_HOLD)
    return "a hold limit outside 1 to " G_STRINGIFY(FRAMEWIRE_MAX_HOLD);
  if (hello->queue > GFW_MAX_QUEUE) return "a queue length above " G_STRINGIFY(GFW_MAX_QUEUE);
  if (modifiers > GFW_MAX_MODIFIERS) return "more than " G_STRINGIFY(GFW_MAX_MODIFIERS) " modifiers";
  if (length < 24 + 8 * modifiers + name_length) return "a HELLO that is cut short";
  const char* name = (const char*)message + 24 + 8 * modifiers;
  if (name_length < 1 || name_length > GFW_MAX_NAME || !is_printable(name, name_length)) {
    return "a name that is not 1 to " G_STRINGIFY(GFW_MAX_NAME) " bytes of printable UTF-8";
  }
  memcpy(hello->name, name, name_length);
  for (gsize i = 0; i < modifiers; i++) hello->accepts_linear |= GST_READ_UINT64_LE(message + 24 + 8 * i) == 0;
  return NULL;
}

const char* gfw_wire_read_release(const guint8* message, gsize length, guint64* sequence, gboolean* unseen) {
  if (length < 16 || GST_READ_UINT32_LE(message) != GFW_RELEASE) return "a message that is not a RELEASE";
  *unseen = message[4] & 1;
  *sequence = GST_READ_UINT64_LE(message + 8);
  return NULL;
}

static void write_words(guint8* to, const guint32* words, gsize count) {
  for (gsize i = 0; i < count; i++) GST_WRITE_UINT32_LE(to + 4 * i, words[i]);
}

#define WRITE_WORDS(to, ...) \
  write_words(to, (const guint32[]){__VA_ARGS__}, sizeof((const guint32[]){__VA_ARGS__}) / sizeof(guint32))

void gfw_wire_write_frame(guint8 message[GFW_FRAME_BYTES], const GfwContent* content, guint64 sequence,
                          guint64 published, guint32 slot, guint32 generation) {
  WRITE_WORDS(message, GFW_FRAME, content->keyframe ? 1 : 0);
  GST_WRITE_UINT64_LE(message + 8, sequence);
  GST_WRITE_UINT64_LE(message + 16, content->timestamp);
  GST_WRITE_UINT64_LE(message + 24, published);
  WRITE_WORDS(message + 32, content->source_sequence, slot, generation, 0);
  for (int i = 0; i < FRAMEWIRE_MAX_PLANES; i++)
    WRITE_WORDS(message + 48 + 8 * i, content->offsets[i], content->sizes[i]);
}

gssize gfw_wire_receive(int socket, guint8 message[GFW_MAX_MESSAGE], const char** fault) {
  // With no room for descriptors the kernel closes any that came, so a peer cannot fill our table.
  struct iovec data = {message, GFW_MAX_MESSAGE};
  struct msghdr header = {.msg_iov = &data, .msg_iovlen = 1};
  gssize length;
  *fault = NULL;
  // A peer that closed with our messages unread causes one ECONNRESET, ahead of the messages that it left us.
  do {
    length = recvmsg(socket, &header, 0);
  } while (length < 0 && (errno == EINTR || errno == ECONNRESET));
  if (length < 0) return errno == EAGAIN ? -1 : 0;
  if (header.msg_flags & MSG_CTRUNC) *fault = "file descriptors, which a host never takes";
  if (header.msg_flags & MSG_TRUNC) *fault = "a message of more than " G_STRINGIFY(GFW_MAX_MESSAGE) " bytes";
  return length;
}

int gfw_wire_send(int socket, const guint8* message, gsize length, const int* fds, guint fd_count) {
  union {
    struct cmsghdr rights;
    char bytes[CMSG_SPACE(FRAMEWIRE_MAX_PLANES * sizeof(int))];
  } control = {.bytes = {0}};
  struct iovec data = {(void*)message, length};
  struct msghdr header = {.msg_iov = &data, .msg_iovlen = 1};
  if (fd_count > 0) {
    header.msg_control = &control;
    header.msg_controllen = CMSG_SPACE(fd_count * sizeof(int));
    control.rights.cmsg_level = SOL_SOCKET;
    control.rights.cmsg_type = SCM_RIGHTS;
    control.rights.cmsg_len = CMSG_LEN(fd_count * sizeof(int));
    memcpy(CMSG_DATA(&control.rights), fds, fd_count * sizeof(int));
  }
  return TEMP_FAILURE_RETRY(sendmsg(socket, &header, MSG_NOSIGNAL)) < 0 ? errno : 0;
}

int gfw_wire_send_welcome(int socket, gboolean format_follows, int page) {
  const guint8 message[12] = {GFW_WELCOME, 0, 0, 0, 'F', 'W', 'I', 'R', PROTOCOL_VERSION, 0, format_follows ? 1 : 0, 0};
  return gfw_wire_send(socket, message, sizeof message, &page, 1);
}

int gfw_wire_send_format(int socket, const framewire_format* format) {
  guint8 message[112] = {0};
  WRITE_WORDS(message, GFW_FORMAT, format->compressed | format->inter_frame << 1, format->width, format->height,
              format->fourcc, format->drm_fourcc);
  GST_WRITE_UINT64_LE(message + 24, format->modifier);
  WRITE_WORDS(message + 32, format->rate_numerator, format->rate_denominator);
  const guint8 bytes[] = {
      format->colorspace, format->transfer, format->matrix, format->range, format->memory == FRAMEWIRE_MEMORY_MEMFD,
      format->plane_count};
  memcpy(message + 40, bytes, sizeof bytes);
  for (guint i = 0; i < format->plane_count; i++) {
    const framewire_layout* plane = &format->planes[i];
    WRITE_WORDS(message + 48 + 16 * i, plane->descriptor, plane->stride, plane->row_bytes, plane->rows);
  }
  return gfw_wire_send(socket, message, sizeof message, NULL, 0);
}

int gfw_wire_send_number(int socket, GfwType type, guint32 number, const int* fds, guint fd_count) {
  guint8 message[8];
  WRITE_WORDS(message, type, number);
  return gfw_wire_send(socket, message, sizeof message, fds, fd_count);
}

int gfw_wire_send_notice(int socket, GfwType type, guint32 code, const char* text) {
  guint8 message[12 + MAX_TEXT];
  const char* end;
  g_utf8_validate_len(text, strnlen(text, MAX_TEXT), &end);
  WRITE_WORDS(message, type, code, end - text);
  memcpy(message + 12, text, end - text);
  return gfw_wire_send(socket, message, 12 + (end - text), NULL, 0);
}
