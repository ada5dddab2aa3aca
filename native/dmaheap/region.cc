#include "dmaheap/region.h"

#include <fcntl.h>
#include <linux/dma-buf.h>
#include <linux/magic.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/vfs.h>

#include <algorithm>
#include <atomic>

#include "dmaheap/view.h"

namespace framewire {
namespace {

uint64_t Direction(Napi::Value write) { return Bool(write) ? DMA_BUF_SYNC_RW : DMA_BUF_SYNC_READ; }

}  // namespace

Memory::Memory(UniqueFd fd) : fd_(std::move(fd)) {
  struct statfs file_system {};
  struct stat file {};
  Check(fstatfs(fd_.Get(), &file_system), "fstatfs");
  Check(fstat(fd_.Get(), &file), "fstat");
  is_dmabuf_ = file_system.f_type == DMA_BUF_MAGIC;
  size_ = static_cast<size_t>(file.st_size);
}

Memory::~Memory() {
  if (keep_addresses_) Abandon();
  trap_.reset();
  if (address_ && !keep_addresses_) munmap(address_, size_);
}

void Memory::Map(bool writable, off_t offset, size_t length) {
  if (address_) return;
  int protection = PROT_READ | (writable ? PROT_WRITE : 0);
  void* address = mmap(nullptr, length, protection, MAP_SHARED | MAP_POPULATE, fd_.Get(), offset);
  if (address == MAP_FAILED) throw SystemError{errno, "mmap"};
  address_ = static_cast<char*>(address);
  size_ = length;
  if (!writable) trap_.emplace(address_, size_);
}

void Memory::Sync(uint64_t flags) const {
  // Orders the access against the generation counter, which is read after it or written before it.
  std::atomic_thread_fence(std::memory_order_seq_cst);
  if (!is_dmabuf_) return;
  dma_buf_sync sync{flags};
  while (ioctl(fd_.Get(), DMA_BUF_IOCTL_SYNC, &sync) < 0) {
    if (errno != EINTR && errno != EAGAIN) throw SystemError{errno, "DMA_BUF_IOCTL_SYNC"};
  }
}

bool Memory::UndoWrite() {
  if (!trap_ || !trap_->TakeSprung()) return false;
  if (mmap(address_, size_, PROT_READ, MAP_SHARED | MAP_FIXED, fd_.Get(), 0) == MAP_FAILED) {
    throw SystemError{errno, "mmap"};
  }
  return true;
}

void Memory::Abandon() {
  constexpr int kFlags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_FIXED;
  if (address_ && mmap(address_, size_, PROT_READ | PROT_WRITE, kFlags, -1, 0) != MAP_FAILED) trap_.reset();
  fd_.Reset();
}

void Region::Init(Napi::Env env, Napi::Object exports) {
  exports.Set("viewsAreTransferable", HasV8Views(env));
  exports.Set("Region", DefineClass(env, "Region",
                                    {
                                        InstanceMethod<&Region::Map>("map"),
                                        InstanceMethod<&Region::Seal>("seal"),
                                        InstanceMethod<&Region::Begin>("begin"),
                                        InstanceMethod<&Region::End>("end"),
                                        InstanceMethod<&Region::Close>("close"),
                                    }));
}

Region::Region(Info info) : ObjectWrap(info) {
  Now(info.Env(), [&] { memory_ = std::make_shared<Memory>(UniqueFd(Int(info[0]))); });
  int seals = fcntl(memory_->fd(), F_GET_SEALS);
  auto self = info.This().As<Napi::Object>();
  self.Set("fd", memory_->fd());
  self.Set("size", static_cast<double>(memory_->size()));
  self.Set("mapped", false);
  self.Set("kind", memory_->is_dmabuf() ? "dmabuf" : seals >= 0 && (seals & F_SEAL_SHRINK) ? "memfd" : "other");
}

void Region::Finalize(Napi::Env env) {
  if (closed_ && memory_->address()) {
    Napi::MemoryManagement::AdjustExternalMemory(env, -static_cast<int64_t>(memory_->size()));
  }
}

void Region::RequireMapped(Napi::Env env) const {
  if (closed_ || !memory_->address()) throw ToJs(env, {EBADF, "region"});
}

Napi::Value Region::Map(Info info) {
  return Now(info.Env(), [&] {
    if (closed_) throw SystemError{EBADF, "mmap"};
    bool part = info.Length() > 1;
    memory_->Map(Bool(info[0]), part ? Uint(info[1]) : 0, part ? Size(info[2]) : memory_->size());
    info.This().As<Napi::Object>().Set("mapped", true);
  });
}

Napi::Value Region::Seal(Info info) {
  return Now(info.Env(),
             [&] { Check(fcntl(memory_->fd(), F_ADD_SEALS, F_SEAL_FUTURE_WRITE | F_SEAL_SEAL), "F_ADD_SEALS"); });
}

Napi::Value Region::Begin(Info info) {
  RequireMapped(info.Env());
  return Now(info.Env(), [&] {
    auto view = MakeView(info.Env(), memory_->address(), memory_->size());
    memory_->Sync(DMA_BUF_SYNC_START | Direction(info[0]));
    return view;
  });
}

Napi::Value Region::End(Info info) {
  if (!info[1].IsArrayBuffer()) throw Napi::TypeError::New(info.Env(), "not a view");
  if (!DetachView(info[1].As<Napi::ArrayBuffer>())) memory_->KeepAddresses();
  RequireMapped(info.Env());
  return Now(info.Env(), [&] {
    bool written = memory_->UndoWrite();
    memory_->Sync(DMA_BUF_SYNC_END | Direction(info[0]));
    return Napi::Boolean::New(info.Env(), written);
  });
}

void Region::Close(Info info) {
  if (std::exchange(closed_, true)) return;
  memory_->Abandon();
  // The addresses come back when this object is collected. Telling the collector keeps a 32-bit process supplied.
  if (memory_->address()) {
    Napi::MemoryManagement::AdjustExternalMemory(info.Env(), static_cast<int64_t>(memory_->size()));
  }
}

}  // namespace framewire
