#include "net/tcp.h"

#include <arpa/inet.h>
#include <grp.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <pwd.h>
#include <sys/socket.h>

#include "common/job_thread.h"
#include "common/js.h"

namespace framewire {
namespace {

Napi::Value LimitUnsent(Info info) {
  return Now(info.Env(), [&] {
    int bytes = Int(info[1]);
    Check(setsockopt(Int(info[0]), IPPROTO_TCP, TCP_NOTSENT_LOWAT, &bytes, sizeof bytes), "setsockopt");
  });
}

bool AddEnd(Record& ends, const char* address_key, const char* port_key, int fd, decltype(getsockname) query) {
  union {
    sockaddr any;
    sockaddr_in v4;
    sockaddr_in6 v6;
  } end{};
  socklen_t length = sizeof end;
  if (query(fd, &end.any, &length) != 0) return false;
  bool v4 = end.any.sa_family == AF_INET;
  const void* address = v4 ? static_cast<void*>(&end.v4.sin_addr) : &end.v6.sin6_addr;
  char text[INET6_ADDRSTRLEN];
  if (!inet_ntop(end.any.sa_family, address, text, sizeof text)) return false;
  ends(address_key, static_cast<const char*>(text))(port_key, ntohs(v4 ? end.v4.sin_port : end.v6.sin6_port));
  return true;
}

Napi::Value EndsOf(Info info) {
  Record ends(info.Env());
  int fd = Int(info[0]);
  bool connected = AddEnd(ends, "localAddress", "localPort", fd, getsockname) &&
                   AddEnd(ends, "remoteAddress", "remotePort", fd, getpeername);
  return connected ? Napi::Value(ends) : info.Env().Undefined();
}

void ShutDown(Info info) { shutdown(Int(info[0]), SHUT_RDWR); }

std::vector<gid_t> LookUpGroups(uid_t uid) {
  std::vector<char> strings(4096);
  passwd entry{};
  passwd* found = nullptr;
  while (getpwuid_r(uid, &entry, strings.data(), strings.size(), &found) == ERANGE) strings.resize(strings.size() * 2);
  if (!found) return {};
  int count = 0;
  std::vector<gid_t> groups;
  while (getgrouplist(found->pw_name, found->pw_gid, groups.data(), &count) < 0) groups.resize(count);
  groups.resize(count);
  return groups;
}

Napi::Value GroupsOf(Info info) {
  auto convert = [](Napi::Env env, const std::vector<gid_t>& groups) {
    return List(env, groups, [&](gid_t gid) { return Napi::Number::New(env, gid); });
  };
  // A directory service may take long. The thread ends by itself after this one job.
  return Now(info.Env(), [&] {
    auto work = [uid = Uint(info[0])] { return LookUpGroups(uid); };
    return Napi::Value(JobThread(info.Env()).Submit(info.Env(), Job(info.Env(), work, convert)));
  });
}

}  // namespace

void InitTcp(Napi::Env env, Napi::Object exports) {
  exports.Set("limitUnsent", Napi::Function::New<LimitUnsent>(env));
  exports.Set("endsOf", Napi::Function::New<EndsOf>(env));
  exports.Set("shutDown", Napi::Function::New<ShutDown>(env));
  exports.Set("groupsOf", Napi::Function::New<GroupsOf>(env));
}

}  // namespace framewire
