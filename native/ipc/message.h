// One message on a SOCK_SEQPACKET socket. It knows nothing of JavaScript.
#pragma once

#include <sys/socket.h>

#include <cerrno>
#include <cstdint>
#include <cstring>

namespace framewire {

constexpr size_t kMaxFds = 4;

// A message's header, with room for its descriptors.
struct Message {
  Message(void* bytes, size_t length) : data{bytes, length} {
    header.msg_iov = &data;
    header.msg_iovlen = 1;
  }
  void MakeRoom(size_t fds) {
    header.msg_control = control;
    header.msg_controllen = CMSG_SPACE(fds * sizeof(int));
  }

  iovec data;
  msghdr header{};
  alignas(cmsghdr) char control[CMSG_SPACE(kMaxFds * sizeof(int))]{};
};

struct Descriptors {
  int32_t count;
  int32_t numbers[kMaxFds];
};

// Returns the whole message's length, which may be more than `room`, or a negative errno: EMFILE for descriptors
// that were not taken. Without `fds` the kernel closes any that came, so a peer cannot fill our table.
inline int32_t ReceiveMessage(int socket, void* into, size_t room, Descriptors* fds) {
  Message message(into, room);
  if (fds) {
    fds->count = 0;
    message.MakeRoom(kMaxFds);
  }
  ssize_t length;
  // A peer that closed with our messages unread causes one ECONNRESET, ahead of the messages that it left us.
  do {
    length = recvmsg(socket, &message.header, MSG_CMSG_CLOEXEC | MSG_TRUNC);
  } while (length < 0 && (errno == EINTR || errno == ECONNRESET));
  if (length < 0) return -errno;

  cmsghdr* rights = CMSG_FIRSTHDR(&message.header);
  if (fds && rights && rights->cmsg_level == SOL_SOCKET && rights->cmsg_type == SCM_RIGHTS) {
    size_t bytes = rights->cmsg_len - CMSG_LEN(0);
    fds->count = static_cast<int32_t>(bytes / sizeof(int));
    std::memcpy(fds->numbers, CMSG_DATA(rights), bytes);
  }
  return message.header.msg_flags & MSG_CTRUNC ? -EMFILE : static_cast<int32_t>(length);
}

}  // namespace framewire
