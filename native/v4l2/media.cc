// The media controller: a device's topology and links, and the formats on its sub-devices' pads.
#include <linux/media.h>
#include <linux/v4l2-subdev.h>

#include "v4l2/device.h"

namespace framewire {
namespace {

struct Topology {
  std::vector<media_v2_entity> entities;
  std::vector<media_v2_interface> interfaces;
  std::vector<media_v2_pad> pads;
  std::vector<media_v2_link> links;
};

template <typename T>
uint64_t Room(std::vector<T>& list, uint32_t count) {
  list.resize(count);
  return reinterpret_cast<uintptr_t>(list.data());
}

Napi::Value TopologyToJs(Napi::Env env, const Topology& all) {
  Record result(env);
  result("entities", List(env, all.entities, [&](const media_v2_entity& entity) {
           return Record(env)("id", entity.id)("name", Name(entity.name));
         }));
  result("interfaces", List(env, all.interfaces, [&](const media_v2_interface& node) {
           Record described(env);
           described("id", node.id)("subdevice", node.intf_type == MEDIA_INTF_T_V4L_SUBDEV);
           return described("major", node.devnode.major)("minor", node.devnode.minor);
         }));
  result("pads", List(env, all.pads, [&](const media_v2_pad& pad) {
           Record described(env);
           described("id", pad.id)("entity", pad.entity_id)("index", pad.index);
           return described("sink", (pad.flags & MEDIA_PAD_FL_SINK) != 0);
         }));
  return result("links", List(env, all.links, [&](const media_v2_link& link) {
                  Record described(env);
                  described("from", link.source_id)("to", link.sink_id);
                  described("enabled", (link.flags & MEDIA_LNK_FL_ENABLED) != 0);
                  return described("immutable", (link.flags & MEDIA_LNK_FL_IMMUTABLE) != 0);
                }));
}

v4l2_subdev_format ActiveFormat(int fd, uint32_t pad) {
  v4l2_subdev_format format{};
  format.which = V4L2_SUBDEV_FORMAT_ACTIVE;
  format.pad = pad;
  V4L2_CALL(fd, VIDIOC_SUBDEV_G_FMT, &format);
  return format;
}

Napi::Value PadFormatToJs(Napi::Env env, const v4l2_subdev_format& given) {
  const auto& format = given.format;
  return Record(env)("code", format.code)("width", format.width)("height", format.height)("field", format.field);
}

// VIDIOC_SUBDEV_G_ROUTING, which older headers lack. Its argument grew with Linux 6.10, and so did its number.
struct Route {
  uint32_t sink_pad, sink_stream, source_pad, source_stream, flags, reserved[5];
};
struct Routing {
  uint32_t which, room;
  uint64_t routes;
  uint32_t count, reserved[11];
};
struct EarlierRouting {
  uint32_t which, count;
  uint64_t routes;
  uint32_t reserved[6];
};
constexpr uint32_t kMostRoutes = 256, kRouteActive = 1;

std::vector<Route> ActiveRoutes(int fd) {
  std::vector<Route> routes;
  Routing routing{V4L2_SUBDEV_FORMAT_ACTIVE, kMostRoutes, Room(routes, kMostRoutes), 0, {}};
  if (Ioctl(fd, _IOWR('V', 38, Routing), &routing) < 0) {
    EarlierRouting earlier{V4L2_SUBDEV_FORMAT_ACTIVE, kMostRoutes, routing.routes, {}};
    Check(Ioctl(fd, _IOWR('V', 38, EarlierRouting), &earlier), "VIDIOC_SUBDEV_G_ROUTING");
    routing.count = earlier.count;
  }
  std::vector<Route> active;
  for (uint32_t i = 0; i < std::min(routing.count, kMostRoutes); i++) {
    if (routes[i].flags & kRouteActive) active.push_back(routes[i]);
  }
  return active;
}

}  // namespace

Napi::Value VideoDevice::GetTopology(Info info) {
  auto work = [](int fd) {
    Topology all;
    media_v2_topology request{};
    V4L2_CALL(fd, MEDIA_IOC_G_TOPOLOGY, &request);
    request.ptr_entities = Room(all.entities, request.num_entities);
    request.ptr_interfaces = Room(all.interfaces, request.num_interfaces);
    request.ptr_pads = Room(all.pads, request.num_pads);
    request.ptr_links = Room(all.links, request.num_links);
    V4L2_CALL(fd, MEDIA_IOC_G_TOPOLOGY, &request);
    return all;
  };
  return Later(info.Env(), work, TopologyToJs);
}

Napi::Value VideoDevice::SetLink(Info info) {
  media_link_desc link{};
  link.source.entity = Uint(info[0]), link.source.index = static_cast<uint16_t>(Uint(info[1]));
  link.sink.entity = Uint(info[2]), link.sink.index = static_cast<uint16_t>(Uint(info[3]));
  link.flags = Bool(info[4]) ? MEDIA_LNK_FL_ENABLED : 0;
  return Later(info.Env(), [link](int fd) mutable { V4L2_CALL(fd, MEDIA_IOC_SETUP_LINK, &link); });
}

Napi::Value VideoDevice::GetPadFormat(Info info) {
  return Later(
      info.Env(), [pad = Uint(info[0])](int fd) { return ActiveFormat(fd, pad); }, PadFormatToJs);
}

Napi::Value VideoDevice::SetPadFormat(Info info) {
  auto given = info[1].As<Napi::Object>();
  auto work = [pad = Uint(info[0]), code = Uint(given.Get("code")), width = Uint(given.Get("width")),
               height = Uint(given.Get("height")), field = Uint(given.Get("field"))](int fd) {
    auto wanted = ActiveFormat(fd, pad);
    wanted.format.code = code, wanted.format.field = field;
    wanted.format.width = width, wanted.format.height = height;
    V4L2_CALL(fd, VIDIOC_SUBDEV_S_FMT, &wanted);
    return wanted;
  };
  return Later(info.Env(), work, PadFormatToJs);
}

Napi::Value VideoDevice::PadSelection(Info info) {
  v4l2_subdev_selection selection{};
  selection.which = V4L2_SUBDEV_FORMAT_ACTIVE;
  selection.pad = Uint(info[0]);
  selection.target = Uint(info[1]);
  bool sets = info[2].IsObject();
  if (sets) {
    auto given = info[2].As<Napi::Object>();
    selection.r = {Int(given.Get("x")), Int(given.Get("y")), Uint(given.Get("width")), Uint(given.Get("height"))};
  }
  auto work = [selection, sets](int fd) mutable {
    if (sets) {
      V4L2_CALL(fd, VIDIOC_SUBDEV_S_SELECTION, &selection);
    } else {
      V4L2_CALL(fd, VIDIOC_SUBDEV_G_SELECTION, &selection);
    }
    return selection.r;
  };
  return Later(info.Env(), work, [](Napi::Env env, const v4l2_rect& area) {
    return Record(env)("x", area.left)("y", area.top)("width", area.width)("height", area.height);
  });
}

Napi::Value VideoDevice::ListRoutes(Info info) {
  return Later(info.Env(), ActiveRoutes, [](Napi::Env env, const std::vector<Route>& routes) {
    return List(env, routes,
                [&](const Route& route) { return Record(env)("sink", route.sink_pad)("source", route.source_pad); });
  });
}

Napi::Value VideoDevice::ListPadCodes(Info info) {
  auto work = [pad = Uint(info[0])](int fd) {
    std::vector<uint32_t> codes;
    v4l2_subdev_mbus_code_enum entry{};
    entry.pad = pad, entry.which = V4L2_SUBDEV_FORMAT_ACTIVE;
    for (; entry.index < 256 && V4L2_NEXT(fd, VIDIOC_SUBDEV_ENUM_MBUS_CODE, &entry); entry.index++) {
      codes.push_back(entry.code);
    }
    return codes;
  };
  return Later(info.Env(), work, [](Napi::Env env, const std::vector<uint32_t>& codes) {
    return List(env, codes, [&](uint32_t code) { return Napi::Number::New(env, code); });
  });
}

Napi::Value VideoDevice::PadInterval(Info info) {
  v4l2_subdev_frame_interval wanted{};
  wanted.pad = Uint(info[0]);
  wanted.interval = {Uint(info[1]), Uint(info[2])};
  auto work = [wanted](int fd) mutable {
    // Many sensors say their interval, and fewer take one.
    Ioctl(fd, VIDIOC_SUBDEV_S_FRAME_INTERVAL, &wanted);
    V4L2_CALL(fd, VIDIOC_SUBDEV_G_FRAME_INTERVAL, &wanted);
    return wanted.interval;
  };
  return Later(info.Env(), work, FractionToJs);
}

Napi::Value VideoDevice::BusCodes(Napi::Env env) {
  Record codes(env);
#define CODE(name) codes(#name, static_cast<uint32_t>(MEDIA_BUS_FMT_##name))
#define BAYER(rest) CODE(SBGGR##rest), CODE(SGBRG##rest), CODE(SGRBG##rest), CODE(SRGGB##rest)
#define YUV(rest) CODE(UYVY##rest), CODE(VYUY##rest), CODE(YUYV##rest), CODE(YVYU##rest)
  BAYER(8_1X8), BAYER(10_1X10), BAYER(12_1X12), BAYER(14_1X14), BAYER(16_1X16);
  YUV(8_2X8), YUV(8_1X16), YUV(8_1_5X8), YUV(10_1X20), CODE(YUV8_1X24), CODE(Y8_1X8), CODE(Y10_1X10), CODE(Y12_1X12);
  CODE(RGB888_1X24), CODE(BGR888_1X24), CODE(ARGB8888_1X32), CODE(RGB565_1X16), CODE(RGB565_2X8_LE), CODE(JPEG_1X8);
#undef YUV
#undef BAYER
#undef CODE
  return codes;
}

}  // namespace framewire
