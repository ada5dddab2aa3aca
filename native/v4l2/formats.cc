// Formats, sizes, frame intervals and timings.
#include <algorithm>

#include "v4l2/device.h"

namespace framewire {
namespace {

// Ends an enumeration that a broken driver would not.
constexpr uint32_t kMaxEntries = 1024;

// Collects entries until the driver has no more. `next` makes the ioctl.
template <typename Entry, typename Call>
std::vector<Entry> Enumerate(Entry entry, Call next) {
  std::vector<Entry> entries;
  for (entry.index = 0; entry.index < kMaxEntries && next(&entry); entry.index++) entries.push_back(entry);
  return entries;
}

// The fields that the single- and multi-planar structs name alike.
template <typename Pix>
void ReadPicture(Napi::Object from, Pix& pix) {
  pix.width = Uint(from.Get("width"));
  pix.height = Uint(from.Get("height"));
  pix.pixelformat = Uint(from.Get("fourcc"));
  pix.field = V4L2_FIELD_NONE;
  pix.colorspace = Uint(from.Get("colorspace"));
  pix.xfer_func = static_cast<uint8_t>(Uint(from.Get("transfer")));
  pix.ycbcr_enc = static_cast<uint8_t>(Uint(from.Get("matrix")));
  pix.quantization = static_cast<uint8_t>(Uint(from.Get("range")));
}

template <typename Plane>
void ReadPlane(Napi::Value from, Plane& plane) {
  plane.bytesperline = Uint(from.As<Napi::Object>().Get("stride"));
  plane.sizeimage = Uint(from.As<Napi::Object>().Get("size"));
}

template <typename Pix, typename Plane>
Napi::Value PictureToJs(Napi::Env env, const Pix& pix, const std::vector<Plane>& planes) {
  Record format(env);
  format("width", pix.width)("height", pix.height)("fourcc", pix.pixelformat)("field", pix.field);
  format("colorspace", pix.colorspace)("transfer", pix.xfer_func)("matrix", pix.ycbcr_enc)("range", pix.quantization);
  return format("planes", List(env, planes, [&](const Plane& plane) {
                  return Record(env)("stride", plane.bytesperline)("size", plane.sizeimage);
                }));
}

Napi::Value FormatToJs(Napi::Env env, const v4l2_format& format) {
  if (!V4L2_TYPE_IS_MULTIPLANAR(format.type)) return PictureToJs(env, format.fmt.pix, std::vector{format.fmt.pix});
  const auto& pix = format.fmt.pix_mp;
  size_t count = std::min<size_t>(pix.num_planes, VIDEO_MAX_PLANES);
  return PictureToJs(env, pix, std::vector<v4l2_plane_pix_format>(pix.plane_fmt, pix.plane_fmt + count));
}

v4l2_fract& Interval(v4l2_streamparm& parameters) {
  return V4L2_TYPE_IS_OUTPUT(parameters.type) ? parameters.parm.output.timeperframe
                                              : parameters.parm.capture.timeperframe;
}

}  // namespace

Napi::Value VideoDevice::ListFormats(Info info) {
  v4l2_fmtdesc first{};
  first.type = Uint(info[0]);
  // Its field mbus_code, which older headers have as reserved.
  const uint32_t code = info[1].IsNumber() ? Uint(info[1]) : 0;
  std::memcpy(reinterpret_cast<char*>(&first) + offsetof(v4l2_fmtdesc, pixelformat) + 4, &code, sizeof code);
  auto work = [first](int fd) {
    return Enumerate(first, [&](v4l2_fmtdesc* entry) { return V4L2_NEXT(fd, VIDIOC_ENUM_FMT, entry); });
  };
  return Later(info.Env(), work, [](Napi::Env env, const std::vector<v4l2_fmtdesc>& formats) {
    return List(env, formats, [&](const v4l2_fmtdesc& format) {
      return Record(env)("fourcc", format.pixelformat)("description", Name(format.description))("flags", format.flags);
    });
  });
}

Napi::Value VideoDevice::ListSizes(Info info) {
  v4l2_frmsizeenum first{};
  first.pixel_format = Uint(info[0]);
  auto work = [first](int fd) {
    return Enumerate(first, [&](v4l2_frmsizeenum* entry) { return V4L2_NEXT(fd, VIDIOC_ENUM_FRAMESIZES, entry); });
  };
  return Later(info.Env(), work, [](Napi::Env env, const std::vector<v4l2_frmsizeenum>& sizes) {
    return List(env, sizes, [&](const v4l2_frmsizeenum& size) {
      const auto& one = size.discrete;
      auto range = size.type == V4L2_FRMSIZE_TYPE_DISCRETE
                       ? v4l2_frmsize_stepwise{one.width, one.width, 1, one.height, one.height, 1}
                       : size.stepwise;
      Record result(env);
      result("minWidth", range.min_width)("maxWidth", range.max_width)("stepWidth", range.step_width);
      return result("minHeight", range.min_height)("maxHeight", range.max_height)("stepHeight", range.step_height);
    });
  });
}

Napi::Value VideoDevice::ListIntervals(Info info) {
  v4l2_frmivalenum first{};
  first.pixel_format = Uint(info[0]);
  first.width = Uint(info[1]);
  first.height = Uint(info[2]);
  auto work = [first](int fd) {
    return Enumerate(first, [&](v4l2_frmivalenum* entry) { return V4L2_NEXT(fd, VIDIOC_ENUM_FRAMEINTERVALS, entry); });
  };
  return Later(info.Env(), work, [](Napi::Env env, const std::vector<v4l2_frmivalenum>& intervals) {
    return List(env, intervals, [&](const v4l2_frmivalenum& interval) {
      bool discrete = interval.type == V4L2_FRMIVAL_TYPE_DISCRETE;
      Record result(env);
      result("min", FractionToJs(env, discrete ? interval.discrete : interval.stepwise.min));
      return result("max", FractionToJs(env, discrete ? interval.discrete : interval.stepwise.max));
    });
  });
}

Napi::Value VideoDevice::GetFormat(Info info) {
  auto work = [type = Uint(info[0])](int fd) {
    v4l2_format format{};
    format.type = type;
    V4L2_CALL(fd, VIDIOC_G_FMT, &format);
    return format;
  };
  return Later(info.Env(), work, FormatToJs);
}

Napi::Value VideoDevice::GetPixelAspect(Info info) {
  auto work = [type = Uint(info[0])](int fd) {
    v4l2_cropcap limits{};
    limits.type = type;
    V4L2_CALL(fd, VIDIOC_CROPCAP, &limits);
    return limits;
  };
  return Later(info.Env(), work, [](Napi::Env env, const v4l2_cropcap& limits) -> Napi::Value {
    // V4L2 gives a pixel's height over its width.
    Record result(env);
    result("across", limits.pixelaspect.denominator)("down", limits.pixelaspect.numerator);
    return result("width", limits.defrect.width)("height", limits.defrect.height);
  });
}

Napi::Value VideoDevice::SetFormat(Info info) {
  v4l2_format format{};
  format.type = Uint(info[0]);
  auto from = info[1].As<Napi::Object>();
  auto planes = from.Get("planes").As<Napi::Array>();
  if (V4L2_TYPE_IS_MULTIPLANAR(format.type)) {
    auto& pix = format.fmt.pix_mp;
    ReadPicture(from, pix);
    pix.num_planes = static_cast<uint8_t>(std::min<uint32_t>(planes.Length(), VIDEO_MAX_PLANES));
    for (uint32_t i = 0; i < pix.num_planes; i++) ReadPlane(planes.Get(i), pix.plane_fmt[i]);
  } else {
    ReadPicture(from, format.fmt.pix);
    format.fmt.pix.priv = V4L2_PIX_FMT_PRIV_MAGIC;  // Without it the kernel zeroes the colorimetry fields.
    if (planes.Length() > 0) ReadPlane(planes.Get(0u), format.fmt.pix);
  }
  auto work = [format](int fd) mutable {
    V4L2_CALL(fd, VIDIOC_S_FMT, &format);
    return format;
  };
  return Later(info.Env(), work, FormatToJs);
}

Napi::Value VideoDevice::GetInterval(Info info) {
  auto work = [type = Uint(info[0])](int fd) {
    v4l2_streamparm parameters{};
    parameters.type = type;
    V4L2_CALL(fd, VIDIOC_G_PARM, &parameters);
    return Interval(parameters);
  };
  return Later(info.Env(), work, FractionToJs);
}

Napi::Value VideoDevice::SetInterval(Info info) {
  v4l2_streamparm parameters{};
  parameters.type = Uint(info[0]);
  Interval(parameters) = {Uint(info[1]), Uint(info[2])};
  return Later(info.Env(), [parameters](int fd) mutable { V4L2_CALL(fd, VIDIOC_S_PARM, &parameters); });
}

Napi::Value VideoDevice::FollowTimings(Info info) {
  // A sub-device's two calls have the same numbers.
  auto work = [](int fd) {
    v4l2_dv_timings timings{};
    V4L2_CALL(fd, VIDIOC_QUERY_DV_TIMINGS, &timings);
    V4L2_CALL(fd, VIDIOC_S_DV_TIMINGS, &timings);
    const double pixels =
        static_cast<double>(V4L2_DV_BT_FRAME_WIDTH(&timings.bt)) * V4L2_DV_BT_FRAME_HEIGHT(&timings.bt);
    return v4l2_fract{1000, pixels > 0 ? static_cast<uint32_t>(1000.0 * timings.bt.pixelclock / pixels + 0.5) : 0};
  };
  return Later(info.Env(), work, FractionToJs);
}

}  // namespace framewire
