#include "dmaheap/allocate.h"

#include <fcntl.h>
#include <linux/udmabuf.h>
#include <sys/ioctl.h>
#include <sys/mman.h>

#include "../../core/core.h"
#include "../../core/dma-heap.h"
#include "common/js.h"
#include "dmaheap/ion.h"

namespace framewire {
namespace {

UniqueFd MakeMemfd(const char* name, size_t size) { return UniqueFd(Check(fwc_memfd_new(name, size), "memfd")); }

Napi::Value AllocateMemfd(Info info) {
  auto work = [name = Text(info[0]), size = Size(info[1])] { return MakeMemfd(name.c_str(), size); };
  return InPool(info.Env(), work, GiveFd);
}

Napi::Value AllocateFromHeap(Info info) {
  auto work = [path = Text(info[0]), size = Size(info[1]), writable = Bool(info[2])] {
    UniqueFd heap(Check(open(path.c_str(), O_RDONLY | O_CLOEXEC), "open"));
    fwc_heap_request request{};
    request.length = size;
    request.open_flags = (writable ? O_RDWR : O_RDONLY) | O_CLOEXEC;
    Check(Uninterrupted([&] { return ioctl(heap.Get(), FWC_HEAP_ALLOCATE, &request); }), "DMA_HEAP_IOCTL_ALLOC");
    return UniqueFd(static_cast<int>(request.fd));
  };
  return InPool(info.Env(), work, GiveFd);
}

Napi::Value ListIonHeaps(Info info) {
  return Now(info.Env(), [&] {
    UniqueFd ion(Check(open(Text(info[0]).c_str(), O_RDONLY | O_CLOEXEC), "open"));
    std::vector<IonHeap> heaps(kMostIonHeaps);
    IonQuery query{};
    query.count = kMostIonHeaps;
    query.heaps = reinterpret_cast<uintptr_t>(heaps.data());
    Check(Uninterrupted([&] { return ioctl(ion.Get(), kIonQuery, &query); }), "ION_IOC_HEAP_QUERY");
    heaps.resize(std::min(query.count, kMostIonHeaps));
    return List(info.Env(), heaps, [&](const IonHeap& heap) {
      return Record(info.Env())("name", Name(heap.name))("type", heap.type)("id", heap.id);
    });
  });
}

Napi::Value AllocateFromIon(Info info) {
  auto work = [path = Text(info[0]), id = Uint(info[1]), size = Size(info[2])] {
    UniqueFd ion(Check(open(path.c_str(), O_RDONLY | O_CLOEXEC), "open"));
    IonAllocation request{};
    request.length = size;
    request.heap_mask = 1u << id % kMostIonHeaps;
    request.flags = kIonCached;
    int result = Uninterrupted([&] { return ioctl(ion.Get(), kIonAllocate, &request); });
    // ION says ENODEV for a heap that is full. From a camera that error means that it has been unplugged.
    if (result < 0 && errno == ENODEV) errno = ENOMEM;
    Check(result, "ION_IOC_ALLOC");
    return UniqueFd(static_cast<int>(request.fd));
  };
  return InPool(info.Env(), work, GiveFd);
}

Napi::Value AllocateUdmabuf(Info info) {
  auto work = [path = Text(info[0]), size = Size(info[1])] {
    UniqueFd device(Check(open(path.c_str(), O_RDWR | O_CLOEXEC), "open"));
    UniqueFd memory = MakeMemfd("framewire-udmabuf", size);
    udmabuf_create request{};
    request.memfd = static_cast<uint32_t>(memory.Get());
    request.flags = UDMABUF_FLAGS_CLOEXEC;
    request.size = size;
    return UniqueFd(
        Check(Uninterrupted([&] { return ioctl(device.Get(), UDMABUF_CREATE, &request); }), "UDMABUF_CREATE"));
  };
  return InPool(info.Env(), work, GiveFd);
}

Napi::Value Duplicate(Info info) {
  return Now(info.Env(),
             [&] { return Napi::Number::New(info.Env(), Check(fcntl(Int(info[0]), F_DUPFD_CLOEXEC, 0), "dup")); });
}

Napi::Value CloseFd(Info info) {
  UniqueFd owned(Int(info[0]));
  return info.Env().Undefined();
}

}  // namespace

void InitAllocate(Napi::Env env, Napi::Object exports) {
  exports.Set("pageSize", static_cast<double>(sysconf(_SC_PAGESIZE)));
  exports.Set("allocateMemfd", Napi::Function::New<AllocateMemfd>(env));
  exports.Set("allocateFromHeap", Napi::Function::New<AllocateFromHeap>(env));
  exports.Set("listIonHeaps", Napi::Function::New<ListIonHeaps>(env));
  exports.Set("allocateFromIon", Napi::Function::New<AllocateFromIon>(env));
  exports.Set("allocateUdmabuf", Napi::Function::New<AllocateUdmabuf>(env));
  exports.Set("duplicate", Napi::Function::New<Duplicate>(env));
  exports.Set("closeFd", Napi::Function::New<CloseFd>(env));
}

}  // namespace framewire
