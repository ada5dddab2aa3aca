#pragma once

#include "common/js.h"
#include "dmaheap/write_trap.h"

namespace framewire {

// A descriptor of shared memory and its one mapping. Work on other threads shares it, which keeps both alive.
class Memory {
 public:
  explicit Memory(UniqueFd fd);
  ~Memory();

  void Map(bool writable, off_t offset, size_t length);
  // Brackets CPU access. `flags` are DMA_BUF_SYNC_*.
  void Sync(uint64_t flags) const;
  // Undoes a store that hit a read-only mapping, and says whether there was one.
  bool UndoWrite();
  // Lets go of the descriptor and its pages, but keeps the addresses readable: a zlib or crypto call that was
  // given a view may still be running on another thread.
  void Abandon();
  // Leaves the addresses reserved for good. Before Node 24 a program can move a view to where nothing tracks it.
  void KeepAddresses() { keep_addresses_ = true; }

  int fd() const { return fd_.Get(); }
  char* address() const { return address_; }
  size_t size() const { return size_; }
  bool is_dmabuf() const { return is_dmabuf_; }

 private:
  UniqueFd fd_;
  size_t size_ = 0;
  bool is_dmabuf_ = false;
  bool keep_addresses_ = false;
  char* address_ = nullptr;
  std::optional<WriteTrap> trap_;
};

class Region : public Napi::ObjectWrap<Region> {
 public:
  static void Init(Napi::Env env, Napi::Object exports);
  explicit Region(Info info);
  void Finalize(Napi::Env env) override;

  // The memory of a JavaScript Region.
  static std::shared_ptr<Memory> Shared(Napi::Value region) { return Unwrap(region.As<Napi::Object>())->memory_; }

 private:
  Napi::Value Map(Info info);
  Napi::Value Seal(Info info);
  Napi::Value Begin(Info info);
  Napi::Value End(Info info);
  void Close(Info info);

  void RequireMapped(Napi::Env env) const;

  std::shared_ptr<Memory> memory_;
  bool closed_ = false;
};

}  // namespace framewire
