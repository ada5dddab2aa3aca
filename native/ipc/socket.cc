#include "ipc/socket.h"

#include <grp.h>
#include <sys/file.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/un.h>

#include <cstddef>

#include "ipc/message.h"
#include "ipc/prepared.h"

namespace framewire {
namespace {

constexpr int kFlags = SOCK_NONBLOCK | SOCK_CLOEXEC;

// A name that starts with NUL is in the abstract namespace.
struct Address {
  explicit Address(const std::string& name) {
    if (name.size() >= sizeof value.sun_path) throw SystemError{ENAMETOOLONG, "sockaddr_un"};
    value.sun_family = AF_UNIX;
    name.copy(value.sun_path, name.size());
    length = static_cast<socklen_t>(offsetof(sockaddr_un, sun_path) + name.size());
  }
  const sockaddr* Get() const { return reinterpret_cast<const sockaddr*>(&value); }

  sockaddr_un value{};
  socklen_t length;
};

iovec BytesOf(Napi::Value bytes) {
  iovec data{};
  if (napi_get_typedarray_info(bytes.Env(), bytes, nullptr, &data.iov_len, &data.iov_base, nullptr, nullptr) !=
      napi_ok) {
    throw Napi::TypeError::New(bytes.Env(), "a message must be a Uint8Array");
  }
  return data;
}

std::vector<gid_t> PeerGroups(int fd) {
  std::vector<gid_t> groups;
  socklen_t length = 0;
  if (getsockopt(fd, SOL_SOCKET, SO_PEERGROUPS, nullptr, &length) == 0 || errno != ERANGE) return groups;
  groups.resize(length / sizeof(gid_t));
  Check(getsockopt(fd, SOL_SOCKET, SO_PEERGROUPS, groups.data(), &length), "getsockopt");
  return groups;
}

Napi::Value TryLock(Info info) {
  return Now(info.Env(), [&] {
    bool locked = flock(Int(info[0]), LOCK_EX | LOCK_NB) == 0;
    if (!locked && errno != EWOULDBLOCK) throw SystemError{errno, "flock"};
    return Napi::Boolean::New(info.Env(), locked);
  });
}

Napi::Value DescriptorLimit(Info info) {
  return Now(info.Env(), [&] {
    rlimit limit{};
    Check(getrlimit(RLIMIT_NOFILE, &limit), "getrlimit");
    return Napi::Number::New(info.Env(), static_cast<double>(limit.rlim_cur));
  });
}

Napi::Value GroupId(Info info) {
  std::string name = Text(info[0]);
  std::vector<char> strings(4096);
  group entry{};
  group* found = nullptr;
  while (getgrnam_r(name.c_str(), &entry, strings.data(), strings.size(), &found) == ERANGE) {
    strings.resize(strings.size() * 2);
  }
  return found ? Napi::Number::New(info.Env(), found->gr_gid) : info.Env().Undefined();
}

}  // namespace

void Socket::Init(Napi::Env env, Napi::Object exports) {
  exports.Set("Socket", DefineClass(env, "Socket",
                                    {
                                        InstanceMethod<&Socket::Bind>("bind"),
                                        InstanceMethod<&Socket::Listen>("listen"),
                                        InstanceMethod<&Socket::Accept>("accept"),
                                        InstanceMethod<&Socket::Connect>("connect"),
                                        InstanceMethod<&Socket::Peer>("peer"),
                                        InstanceMethod<&Socket::SetSendBuffer>("setSendBuffer"),
                                        InstanceMethod<&Socket::Send>("send"),
                                        InstanceMethod<&Socket::Receive>("receive"),
                                        InstanceMethod<&Socket::OnEvents>("onEvents"),
                                        InstanceMethod<&Socket::Watch>("watch"),
                                        InstanceMethod<&Socket::Detach>("detach"),
                                        InstanceMethod<&Socket::Close>("close"),
                                    }));
  exports.Set("tryLock", Napi::Function::New<TryLock>(env));
  exports.Set("descriptorLimit", Napi::Function::New<DescriptorLimit>(env));
  exports.Set("groupId", Napi::Function::New<GroupId>(env));
  InitPrepared(env, exports);
}

Socket::Socket(Info info) : ObjectWrap(info) {
  Now(info.Env(), [&] {
    const int type = info[0].IsString() ? SOCK_STREAM : SOCK_SEQPACKET;
    fd_.Reset(info[0].IsNumber() ? Int(info[0]) : Check(socket(AF_UNIX, type | kFlags, 0), "socket"));
  });
  info.This().As<Napi::Object>().Set("fd", fd_.Get());
}

Napi::Value Socket::Bind(Info info) {
  return Now(info.Env(), [&] {
    Address address(Text(info[0]));
    Check(bind(fd_.Get(), address.Get(), address.length), "bind");
  });
}

Napi::Value Socket::Listen(Info info) {
  return Now(info.Env(), [&] { Check(listen(fd_.Get(), SOMAXCONN), "listen"); });
}

Napi::Value Socket::Accept(Info info) {
  int fd = Uninterrupted([&] { return accept4(fd_.Get(), nullptr, nullptr, kFlags); });
  return Napi::Number::New(info.Env(), fd < 0 ? -errno : fd);
}

Napi::Value Socket::Connect(Info info) {
  return Now(info.Env(), [&] {
    Address address(Text(info[0]));
    Check(Uninterrupted([&] { return connect(fd_.Get(), address.Get(), address.length); }), "connect");
  });
}

Napi::Value Socket::Peer(Info info) {
  Napi::Env env = info.Env();
  return Now(env, [&]() -> Napi::Value {
    ucred peer{};
    socklen_t length = sizeof peer;
    Check(getsockopt(fd_.Get(), SOL_SOCKET, SO_PEERCRED, &peer, &length), "getsockopt");
    auto groups = List(env, PeerGroups(fd_.Get()), [&](gid_t gid) { return Napi::Number::New(env, gid); });
    return Record(env)("pid", peer.pid)("uid", peer.uid)("gid", peer.gid)("groups", groups);
  });
}

Napi::Value Socket::SetSendBuffer(Info info) {
  return Now(info.Env(), [&] {
    int bytes = Int(info[0]);
    Check(setsockopt(fd_.Get(), SOL_SOCKET, SO_SNDBUF, &bytes, sizeof bytes), "setsockopt");
  });
}

Napi::Value Socket::Send(Info info) {
  iovec data = BytesOf(info[0]);
  Message message(data.iov_base, data.iov_len);
  if (info.Length() > 1 && info[1].IsArray()) {
    auto fds = info[1].As<Napi::Array>();
    uint32_t count = fds.Length();
    if (count == 0 || count > kMaxFds) return Napi::Number::New(info.Env(), -EINVAL);
    message.MakeRoom(count);
    cmsghdr* rights = CMSG_FIRSTHDR(&message.header);
    rights->cmsg_level = SOL_SOCKET;
    rights->cmsg_type = SCM_RIGHTS;
    rights->cmsg_len = CMSG_LEN(count * sizeof(int));
    for (uint32_t i = 0; i < count; i++) {
      int fd = Int(fds.Get(i));
      std::memcpy(CMSG_DATA(rights) + i * sizeof fd, &fd, sizeof fd);
    }
  }
  ssize_t sent = Uninterrupted([&] { return sendmsg(fd_.Get(), &message.header, MSG_NOSIGNAL); });
  return Napi::Number::New(info.Env(), sent < 0 ? -errno : 0);
}

Napi::Value Socket::Receive(Info info) {
  iovec data = BytesOf(info[0]);
  Descriptors fds{};
  int32_t length = ReceiveMessage(fd_.Get(), data.iov_base, data.iov_len, info.Length() > 1 ? &fds : nullptr);
  for (int32_t i = 0; i < fds.count; i++) info[1].As<Napi::Array>().Set(static_cast<uint32_t>(i), fds.numbers[i]);
  return Napi::Number::New(info.Env(), length > 0 && static_cast<size_t>(length) > data.iov_len ? -EMSGSIZE : length);
}

Napi::Value Socket::OnEvents(Info info) {
  return Now(info.Env(), [&] { poller_.emplace(info[0].As<Napi::Function>(), fd_.Get()); });
}

void Socket::Watch(Info info) {
  if (poller_) poller_->Watch(Int(info[0]));
}

Napi::Value Socket::Detach(Info info) {
  poller_.reset();
  info.This().As<Napi::Object>().Set("fd", -1);
  return GiveFd(info.Env(), fd_);
}

void Socket::Close(Info info) {
  poller_.reset();
  fd_.Reset();
  info.This().As<Napi::Object>().Set("fd", -1);
}

}  // namespace framewire
