// File system calls on a thread of their own. src/native/files.ts documents each.
#include "system/files.h"

#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/uio.h>

#include <algorithm>

#include "common/arrays.h"
#include "common/job_thread.h"

namespace framewire {
namespace {

Napi::Value StatusToJs(Napi::Env env, const struct stat& status) {
  return Record(env)("device", static_cast<double>(status.st_dev))("inode", static_cast<double>(status.st_ino))(
      "links", static_cast<double>(status.st_nlink))("size", static_cast<double>(status.st_size))(
      "modified", static_cast<double>(status.st_mtim.tv_sec) * 1e3 + static_cast<double>(status.st_mtim.tv_nsec) / 1e6)(
      "regular", S_ISREG(status.st_mode) != 0);
}

Napi::Value TextToJs(Napi::Env env, const std::string& text) { return Napi::String::New(env, text); }

off_t FileOffset(Napi::Value value) { return static_cast<off_t>(value.As<Napi::Number>().Int64Value()); }

// Reads until `length` bytes have come, or the file ends.
std::vector<uint8_t> ReadFully(int fd, off_t position, size_t length) {
  std::vector<uint8_t> bytes(length);
  size_t done = 0;
  while (done < length) {
    ssize_t count = Check(pread(fd, bytes.data() + done, length - done, position + static_cast<off_t>(done)), "read");
    if (count == 0) break;
    done += static_cast<size_t>(count);
  }
  bytes.resize(done);
  return bytes;
}

void WriteFully(int fd, std::vector<iovec>& pieces, off_t position) {
  for (size_t first = 0; first < pieces.size();) {
    int count = static_cast<int>(std::min<size_t>(pieces.size() - first, IOV_MAX));
    size_t written = static_cast<size_t>(Check(pwritev(fd, &pieces[first], count, position), "write"));
    position += static_cast<off_t>(written);
    while (first < pieces.size() && written >= pieces[first].iov_len) written -= pieces[first++].iov_len;
    if (first == pieces.size()) break;
    pieces[first].iov_base = static_cast<char*>(pieces[first].iov_base) + written;
    pieces[first].iov_len -= written;
  }
}

char TypeOfEntry(DIR* folder, const dirent& entry) {
  unsigned type = entry.d_type;
  struct stat status;
  if (type == DT_UNKNOWN && fstatat(dirfd(folder), entry.d_name, &status, AT_SYMLINK_NOFOLLOW) == 0) {
    type = IFTODT(status.st_mode);
  }
  return type == DT_REG ? 'f' : type == DT_DIR ? 'd' : type == DT_LNK ? 'l' : '?';
}

std::string ListFolder(const std::string& path) {
  std::unique_ptr<DIR, int (*)(DIR*)> folder(opendir(path.c_str()), closedir);
  if (!folder) throw SystemError{errno, "opendir"};
  std::string listing;
  for (;;) {
    errno = 0;
    const dirent* entry = readdir(folder.get());
    if (!entry && errno != 0) throw SystemError{errno, "readdir"};
    if (!entry) return listing;
    std::string name = entry->d_name;
    if (name != "." && name != "..") listing += TypeOfEntry(folder.get(), *entry) + name + '/';
  }
}

struct FileStart {
  std::optional<SystemError> failure;
  struct stat status {};
  std::vector<uint8_t> bytes;
};

FileStart ReadStart(const std::string& path, size_t length) {
  FileStart start;
  try {
    UniqueFd fd(Check(open(path.c_str(), O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC), "open"));
    Check(fstat(fd.Get(), &start.status), "fstat");
    start.bytes = ReadFully(fd.Get(), 0, length);
  } catch (const SystemError& failure) {
    start.failure = failure;
  }
  return start;
}

class FileThread : public Napi::ObjectWrap<FileThread> {
 public:
  explicit FileThread(Info info) : ObjectWrap(info) {
    Now(info.Env(), [&] { thread_.emplace(info.Env()); });
  }

  Napi::Value Open(Info info) {
    auto work = [path = Text(info[0]), flags = Int(info[1]), mode = Uint(info[2])] {
      return UniqueFd(Check(open(path.c_str(), flags | O_CLOEXEC, mode), "open"));
    };
    return Submit(info, work, GiveFd);
  }

  Napi::Value Close(Info info) {
    return Submit(info, [fd = Int(info[0])] { Check(close(fd), "close"); });
  }

  Napi::Value Read(Info info) {
    auto work = [fd = Int(info[0]), position = FileOffset(info[1]), length = Size(info[2])] {
      return ReadFully(fd, position, length);
    };
    return Submit(info, work, [](Napi::Env env, const std::vector<uint8_t>& bytes) {
      return Napi::Buffer<uint8_t>::Copy(env, bytes.data(), bytes.size());
    });
  }

  Napi::Value Write(Info info) {
    auto views = info[1].As<Napi::Array>();
    std::vector<iovec> pieces(views.Length());
    for (uint32_t i = 0; i < pieces.size(); i++) {
      auto view = ArrayOf<uint8_t>(views.Get(i), napi_uint8_array);
      pieces[i] = {view.Data(), view.ByteLength()};
    }
    auto work = [fd = Int(info[0]), pieces, position = FileOffset(info[2])]() mutable {
      WriteFully(fd, pieces, position);
    };
    return Submit(info, work);
  }

  Napi::Value Sync(Info info) {
    return Submit(info, [fd = Int(info[0])] { Check(fsync(fd), "fsync"); });
  }

  Napi::Value SyncData(Info info) {
    return Submit(info, [fd = Int(info[0])] { Check(fdatasync(fd), "fdatasync"); });
  }

  Napi::Value Truncate(Info info) {
    return Submit(info, [fd = Int(info[0]), size = FileOffset(info[1])] { Check(ftruncate(fd, size), "ftruncate"); });
  }

  Napi::Value StatOpen(Info info) {
    auto work = [fd = Int(info[0])] {
      struct stat status;
      Check(fstat(fd, &status), "fstat");
      return status;
    };
    return Submit(info, work, StatusToJs);
  }

  Napi::Value Stat(Info info) {
    auto work = [path = Text(info[0]), follow = Bool(info[1])] {
      struct stat status;
      Check(follow ? stat(path.c_str(), &status) : lstat(path.c_str(), &status), "stat");
      return status;
    };
    return Submit(info, work, StatusToJs);
  }

  Napi::Value Space(Info info) {
    auto work = [path = Text(info[0])] {
      struct statvfs status;
      Check(statvfs(path.c_str(), &status), "statvfs");
      return status;
    };
    return Submit(info, work, [](Napi::Env env, const struct statvfs& status) -> Napi::Value {
      auto bytes = [&](fsblkcnt_t blocks) {
        return static_cast<double>(blocks) * static_cast<double>(status.f_frsize);
      };
      return Record(env)("free", bytes(status.f_bavail))("unused", bytes(status.f_bfree))("total",
                                                                                          bytes(status.f_blocks));
    });
  }

  Napi::Value CheckWritable(Info info) {
    return Submit(info, [path = Text(info[0])] { Check(access(path.c_str(), W_OK), "access"); });
  }

  Napi::Value RealPath(Info info) {
    auto work = [path = Text(info[0])] {
      char resolved[PATH_MAX];
      if (!realpath(path.c_str(), resolved)) throw SystemError{errno, "realpath"};
      return std::string(resolved);
    };
    return Submit(info, work, TextToJs);
  }

  Napi::Value MakeFolder(Info info) {
    return Submit(info, [path = Text(info[0]), mode = Uint(info[1])] { Check(mkdir(path.c_str(), mode), "mkdir"); });
  }

  Napi::Value RemoveFolder(Info info) {
    return Submit(info, [path = Text(info[0])] { Check(rmdir(path.c_str()), "rmdir"); });
  }

  Napi::Value Remove(Info info) {
    return Submit(info, [path = Text(info[0])] { Check(unlink(path.c_str()), "unlink"); });
  }

  Napi::Value Rename(Info info) {
    return Submit(info,
                  [from = Text(info[0]), to = Text(info[1])] { Check(rename(from.c_str(), to.c_str()), "rename"); });
  }

  Napi::Value ListEntries(Info info) {
    return Submit(
        info, [path = Text(info[0])] { return ListFolder(path); }, TextToJs);
  }

  Napi::Value ReadStarts(Info info) {
    auto names = info[0].As<Napi::Array>();
    std::vector<std::string> paths(names.Length());
    for (uint32_t i = 0; i < paths.size(); i++) paths[i] = Text(names.Get(i));
    auto target = ArrayOf<uint8_t>(info[1], napi_uint8_array);
    size_t each = Size(info[2]);
    if (paths.size() * each > target.ByteLength()) throw Napi::RangeError::New(info.Env(), "the buffer is too small");
    auto work = [paths, each] {
      std::vector<FileStart> starts;
      for (const auto& path : paths) starts.push_back(ReadStart(path, each));
      return starts;
    };
    return Submit(info, work, [into = target.Data(), each](Napi::Env env, const std::vector<FileStart>& starts) {
      return List(env, starts, [&](const FileStart& start) -> Napi::Value {
        if (start.failure) return ToJs(env, *start.failure).Value();
        std::copy(start.bytes.begin(), start.bytes.end(), into + each * static_cast<size_t>(&start - starts.data()));
        return StatusToJs(env, start.status);
      });
    });
  }

  void End(Info) { thread_.reset(); }

 private:
  template <typename... Steps>
  Napi::Value Submit(Info info, Steps... steps) {
    if (!thread_) throw ToJs(info.Env(), SystemError{EBADF, "thread"});
    return thread_->Submit(info.Env(), Job(info.Env(), steps...));
  }

  std::optional<JobThread> thread_;
};

}  // namespace

void InitFiles(Napi::Env env, Napi::Object exports) {
  using T = FileThread;
  exports.Set("FileThread", T::DefineClass(env, "FileThread",
                                           {
                                               T::InstanceMethod<&T::Open>("open"),
                                               T::InstanceMethod<&T::Close>("close"),
                                               T::InstanceMethod<&T::Read>("read"),
                                               T::InstanceMethod<&T::Write>("write"),
                                               T::InstanceMethod<&T::Sync>("sync"),
                                               T::InstanceMethod<&T::SyncData>("syncData"),
                                               T::InstanceMethod<&T::Truncate>("truncate"),
                                               T::InstanceMethod<&T::StatOpen>("statOpen"),
                                               T::InstanceMethod<&T::Stat>("stat"),
                                               T::InstanceMethod<&T::Space>("space"),
                                               T::InstanceMethod<&T::CheckWritable>("checkWritable"),
                                               T::InstanceMethod<&T::RealPath>("realPath"),
                                               T::InstanceMethod<&T::MakeFolder>("makeFolder"),
                                               T::InstanceMethod<&T::RemoveFolder>("removeFolder"),
                                               T::InstanceMethod<&T::Remove>("remove"),
                                               T::InstanceMethod<&T::Rename>("rename"),
                                               T::InstanceMethod<&T::ListEntries>("list"),
                                               T::InstanceMethod<&T::ReadStarts>("readStarts"),
                                               T::InstanceMethod<&T::End>("end"),
                                           }));
}

}  // namespace framewire
