// The addon holds system calls and kernel structs, and no policy. src/native/ declares and documents it.
#include <napi.h>

#include "common/alarm.h"
#include "core/core.h"
#include "dmaheap/allocate.h"
#include "dmaheap/region.h"
#include "image/steps.h"
#include "ipc/socket.h"
#include "markers/markers.h"
#include "net/tcp.h"
#include "system/files.h"
#include "system/service.h"
#include "v4l2/device.h"
#include "vision/motion.h"
#include "vision/scan.h"
#include "vpu/planes.h"

static Napi::Object Init(Napi::Env env, Napi::Object exports) {
  framewire::Alarm::Init(env, exports);
  framewire::Core::Init(env, exports);
  framewire::InitAllocate(env, exports);
  framewire::Region::Init(env, exports);
  framewire::Socket::Init(env, exports);
  framewire::VideoDevice::Init(env, exports);
  framewire::InitPlanes(env, exports);
  framewire::InitScan(env, exports);
  framewire::InitMotion(env, exports);
  framewire::markers::InitQuads(env, exports);
  framewire::markers::InitPattern(env, exports);
  framewire::markers::InitRings(env, exports);
  framewire::InitFiles(env, exports);
  framewire::InitService(env, exports);
  framewire::InitSteps(env, exports);
  framewire::InitTcp(env, exports);
  return exports;
}

NODE_API_MODULE(framewire, Init)
