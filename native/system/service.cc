#include "system/service.h"

#include <signal.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/timex.h>
#include <sys/un.h>
#include <time.h>

#include <cstddef>

#include "common/js.h"

namespace framewire {
namespace {

constexpr size_t kNameOffset = offsetof(sockaddr_un, sun_path);

Napi::Value SendDatagram(Info info) {
  std::string name = Text(info[0]), text = Text(info[1]);
  return Now(info.Env(), [&] {
    sockaddr_un to{};
    if (name.size() >= sizeof to.sun_path) throw SystemError{ENAMETOOLONG, "sockaddr_un"};
    to.sun_family = AF_UNIX;
    name.copy(to.sun_path, name.size());
    UniqueFd fd(Check(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0), "socket"));
    Check(sendto(fd.Get(), text.data(), text.size(), MSG_NOSIGNAL, reinterpret_cast<const sockaddr*>(&to),
                 static_cast<socklen_t>(kNameOffset + name.size())),
          "sendto");
  });
}

int Option(int fd, int name) {
  int value = 0;
  socklen_t length = sizeof value;
  return getsockopt(fd, SOL_SOCKET, name, &value, &length) == 0 ? value : -1;
}

Napi::Value ListenerName(Info info) {
  int fd = Int(info[0]);
  sockaddr_un own{};
  socklen_t length = sizeof own;
  if (Option(fd, SO_DOMAIN) != AF_UNIX || Option(fd, SO_TYPE) != SOCK_SEQPACKET || Option(fd, SO_ACCEPTCONN) != 1 ||
      getsockname(fd, reinterpret_cast<sockaddr*>(&own), &length) != 0 || length > sizeof own) {
    return info.Env().Undefined();
  }
  return Napi::String::New(info.Env(),
                           own.sun_path[0] ? Name(own.sun_path) : std::string(own.sun_path, length - kNameOffset));
}

double Milliseconds(clockid_t clock) {
  timespec time{};
  clock_gettime(clock, &time);
  return static_cast<double>(time.tv_sec) * 1e3 + static_cast<double>(time.tv_nsec) / 1e6;
}

Napi::Value ReadClocks(Info info) {
  timex discipline{};
  int state = adjtimex(&discipline);
  Napi::Value synchronized = state < 0 ? info.Env().Undefined() : Napi::Boolean::New(info.Env(), state != TIME_ERROR);
  return Record(info.Env())("wall", Milliseconds(CLOCK_REALTIME))("monotonic", Milliseconds(CLOCK_MONOTONIC))(
      "sinceBoot", Milliseconds(CLOCK_BOOTTIME))("synchronized", synchronized);
}

void DieWithParent(Info) { prctl(PR_SET_PDEATHSIG, SIGKILL); }

}  // namespace

void InitService(Napi::Env env, Napi::Object exports) {
  exports.Set("sendDatagram", Napi::Function::New<SendDatagram>(env));
  exports.Set("dieWithParent", Napi::Function::New<DieWithParent>(env));
  exports.Set("readClocks", Napi::Function::New<ReadClocks>(env));
  exports.Set("listenerName", Napi::Function::New<ListenerName>(env));
}

}  // namespace framewire
