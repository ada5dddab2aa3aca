#include "formats.h"

#include <linux/videodev2.h>
#include <math.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

enum { MAX_DIMENSION = 16384, MAX_FRAME_BYTES = 1 << 30, MAX_ALIGNMENT = 4096, USUAL_RESULT_BYTES = 1 << 20 };

typedef struct row {
  /// The V4L2 fourcc, and then its aliases.
  const char* names;
  const char* drm;
  enum { YUV, RGB, BAYER, JPEG, VIDEO } family;
  /// Each group of `across` by `down` pixels takes `bytes`.
  struct {
    uint8_t bytes, across, down;
  } planes[FRAMEWIRE_MAX_PLANES];
} row;

/// The one-buffer formats of src/media/formats.ts. A test holds the two tables to one another.
static const row ROWS[] = {
    {"NV12", "NV12", YUV, {{1, 1, 1}, {2, 2, 2}}},
    {"YUYV YUY2 YUYV422", "YUYV", YUV, {{4, 2, 1}}},
    {"YU12 I420 YUV420 YUV420P", "YU12", YUV, {{1, 1, 1}, {1, 2, 2}, {1, 2, 2}}},
    {"UYVY UYVY422", "UYVY", YUV, {{4, 2, 1}}},
    {"YVYU YVYU422", "YVYU", YUV, {{4, 2, 1}}},
    {"VYUY", "VYUY", YUV, {{4, 2, 1}}},
    {"NV21", "NV21", YUV, {{1, 1, 1}, {2, 2, 2}}},
    {"YV12 YVU420", "YV12", YUV, {{1, 1, 1}, {1, 2, 2}, {1, 2, 2}}},
    {"NV16", "NV16", YUV, {{1, 1, 1}, {2, 2, 1}}},
    {"NV61", "NV61", YUV, {{1, 1, 1}, {2, 2, 1}}},
    {"422P YUV422P Y42B", "YU16", YUV, {{1, 1, 1}, {1, 2, 1}, {1, 2, 1}}},
    {"NV24", "NV24", YUV, {{1, 1, 1}, {2, 1, 1}}},
    {"NV42", "NV42", YUV, {{1, 1, 1}, {2, 1, 1}}},
    {"YU24 YUV444P I444", "YU24", YUV, {{1, 1, 1}, {1, 1, 1}, {1, 1, 1}}},
    {"YV24", "YV24", YUV, {{1, 1, 1}, {1, 1, 1}, {1, 1, 1}}},
    {"YV16", "YV16", YUV, {{1, 1, 1}, {1, 2, 1}, {1, 2, 1}}},
    {"YUV3 YUV24", "VU24", YUV, {{3, 1, 1}}},
    {"VUYA VUYA32", "AYUV", YUV, {{4, 1, 1}}},
    {"VUYX VUYX32", "XYUV", YUV, {{4, 1, 1}}},
    {"YUVA YUVA32", "AVUY", YUV, {{4, 1, 1}}},
    {"YUVX YUVX32", "XVUY", YUV, {{4, 1, 1}}},
    {"AYUV AYUV32", "", YUV, {{4, 1, 1}}},
    {"XYUV XYUV32", "", YUV, {{4, 1, 1}}},
    {"P010 P010LE", "P010", YUV, {{2, 1, 1}, {4, 2, 2}}},
    {"RGB3 RGB RGB24", "BG24", RGB, {{3, 1, 1}}},
    {"BGR3 BGR BGR24", "RG24", RGB, {{3, 1, 1}}},
    {"AB24 RGBA", "AB24", RGB, {{4, 1, 1}}},
    {"XB24 RGBX", "XB24", RGB, {{4, 1, 1}}},
    {"AR24 BGRA", "AR24", RGB, {{4, 1, 1}}},
    {"XR24 BGRX", "XR24", RGB, {{4, 1, 1}}},
    {"BA24 ARGB", "BA24", RGB, {{4, 1, 1}}},
    {"BX24 XRGB", "BX24", RGB, {{4, 1, 1}}},
    {"RA24 ABGR", "RA24", RGB, {{4, 1, 1}}},
    {"RX24 XBGR", "RX24", RGB, {{4, 1, 1}}},
    {"BGR4", "XR24", RGB, {{4, 1, 1}}},
    {"RGB4", "BX24", RGB, {{4, 1, 1}}},
    {"RGBP RGB565", "RG16", RGB, {{2, 1, 1}}},
    {"XR15 XRGB555", "XR15", RGB, {{2, 1, 1}}},
    {"GREY GRAY GRAY8 Y8 Y800", "R8", YUV, {{1, 1, 1}}},
    {"Y10", "R10", YUV, {{2, 1, 1}}},
    {"Y12", "R12", YUV, {{2, 1, 1}}},
    {"Y16 GRAY16LE", "R16", YUV, {{2, 1, 1}}},
    {"Z16", "R16", YUV, {{2, 1, 1}}},
    {"Y10P", "", YUV, {{5, 4, 1}}},
    {"JSON", "", JPEG, {{0}}},
    {"MJPG MJPEG", "", JPEG, {{0}}},
    {"JPEG", "", JPEG, {{0}}},
    {"H264 H.264 AVC", "", VIDEO, {{0}}},
    {"HEVC H265 H.265", "", VIDEO, {{0}}},
    {"FWHT", "", VIDEO, {{0}}},
    {"RGGB SRGGB8", "", BAYER, {{1, 1, 1}}},
    {"RG10 SRGGB10", "", BAYER, {{2, 1, 1}}},
    {"RG12 SRGGB12", "", BAYER, {{2, 1, 1}}},
    {"RG16 SRGGB16", "", BAYER, {{2, 1, 1}}},
    {"pRAA SRGGB10P", "", BAYER, {{5, 4, 1}}},
    {"pRCC SRGGB12P", "", BAYER, {{3, 2, 1}}},
    {"BA81 SBGGR8", "", BAYER, {{1, 1, 1}}},
    {"BG10 SBGGR10", "", BAYER, {{2, 1, 1}}},
    {"BG12 SBGGR12", "", BAYER, {{2, 1, 1}}},
    {"BYR2 SBGGR16", "", BAYER, {{2, 1, 1}}},
    {"pBAA SBGGR10P", "", BAYER, {{5, 4, 1}}},
    {"pBCC SBGGR12P", "", BAYER, {{3, 2, 1}}},
    {"GRBG SGRBG8", "", BAYER, {{1, 1, 1}}},
    {"BA10 SGRBG10", "", BAYER, {{2, 1, 1}}},
    {"BA12 SGRBG12", "", BAYER, {{2, 1, 1}}},
    {"GR16 SGRBG16", "", BAYER, {{2, 1, 1}}},
    {"pgAA SGRBG10P", "", BAYER, {{5, 4, 1}}},
    {"pgCC SGRBG12P", "", BAYER, {{3, 2, 1}}},
    {"GBRG SGBRG8", "", BAYER, {{1, 1, 1}}},
    {"GB10 SGBRG10", "", BAYER, {{2, 1, 1}}},
    {"GB12 SGBRG12", "", BAYER, {{2, 1, 1}}},
    {"GB16 SGBRG16", "", BAYER, {{2, 1, 1}}},
    {"pGAA SGBRG10P", "", BAYER, {{5, 4, 1}}},
    {"pGCC SGBRG12P", "", BAYER, {{3, 2, 1}}},
};

static uint32_t fourcc_of(const char* names) {
  uint8_t letters[] = "    ";
  memcpy(letters, names, strcspn(names, " "));
  return *names ? fw_get32(letters) : 0;
}

/// Case matters only where two fourccs differ by nothing else.
static const row* find(const char* name) {
  const row* found = NULL;
  size_t length = strlen(name);
  for (const row* it = ROWS; it < ROWS + sizeof ROWS / sizeof *ROWS; it++) {
    for (const char* word = it->names; *word; word += strspn(word, " ")) {
      size_t letters = strcspn(word, " ");
      if (letters == length && memcmp(word, name, length) == 0) return it;
      if (letters == length && !found && strncasecmp(word, name, length) == 0) found = it;
      word += letters;
    }
  }
  return found;
}

/// Makes the row of a tensor's fourcc, which docs/transforms.md explains. The row's name is kept in `upper`.
static const row* find_tensor(const char* name, char upper[5], row* tensor) {
  static const char* const KINDS[] = {"R3", "B3", "R4", "B4", "Y1", "Y2"};
  if (strlen(name) != 4) return NULL;
  for (size_t i = 0; i < 5; i++) upper[i] = name[i] >= 'a' && name[i] <= 'z' ? (char)(name[i] - 'a' + 'A') : name[i];
  bool known = false;
  for (size_t i = 0; i < sizeof KINDS / sizeof *KINDS; i++) known |= memcmp(upper, KINDS[i], 2) == 0;
  if (!known || !strchr("IP", upper[2]) || !strchr("UIFSR", upper[3])) return NULL;
  int channels = upper[1] - '0', size = strchr("UI", upper[3]) ? 1 : 4;
  bool planar = upper[2] == 'P', yuyv = channels == 2;
  // These have a fourcc of V4L2's, or are the same as their packed kind.
  if ((upper[3] == 'U' && (!planar || yuyv)) || (planar && channels == 1)) return NULL;
  *tensor = (row){.names = upper, .drm = "", .family = upper[0] == 'Y' ? YUV : RGB};
  for (int i = 0; i < (planar ? channels : 1); i++) {
    // U and V take turns, so they come in groups of two pixels.
    int across = yuyv && (!planar || i == 1) ? 2 : 1;
    tensor->planes[i].bytes = (uint8_t)(size * across * (planar ? 1 : channels));
    tensor->planes[i].across = (uint8_t)across;
    tensor->planes[i].down = 1;
  }
  return tensor;
}

bool fw_is_results(const framewire_format* format) { return format->fourcc == fourcc_of("JSON"); }

bool fw_set_calibration(framewire_format* format, const framewire_calibration* calibration) {
  enum { FIRST = offsetof(framewire_calibration, fx) };
  double numbers[(sizeof *calibration - FIRST) / sizeof(double)];
  memset(&format->calibration, 0, sizeof *calibration);
  if (!calibration || calibration->model == FRAMEWIRE_LENS_UNKNOWN) return true;
  memcpy(numbers, (const char*)calibration + FIRST, sizeof numbers);
  memcpy((char*)&format->calibration + FIRST, numbers, sizeof numbers);
  format->calibration.model = calibration->model;
  bool sound = (uint32_t)calibration->model <= FRAMEWIRE_LENS_FISHEYE && calibration->fx > 0 && calibration->fy > 0;
  for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++) sound &= isfinite(numbers[i]) != 0;
  return sound;
}

/// Fills in what is not given, as V4L2 does.
static bool resolve_colorimetry(framewire_format* format, const framewire_host_options* options, const row* it) {
  uint8_t usual = it->family == BAYER    ? V4L2_COLORSPACE_RAW
                  : it->family == RGB    ? V4L2_COLORSPACE_SRGB
                  : it->family == JPEG   ? V4L2_COLORSPACE_JPEG
                  : format->height > 576 ? V4L2_COLORSPACE_REC709
                                         : V4L2_COLORSPACE_SMPTE170M;
  uint8_t space = format->colorspace = options->colorspace ? options->colorspace : usual;
  bool full = it->family == RGB || it->family == BAYER || space == V4L2_COLORSPACE_JPEG;
  format->transfer = options->transfer ? options->transfer : (uint8_t)V4L2_MAP_XFER_FUNC_DEFAULT(space);
  format->matrix = options->matrix ? options->matrix : (uint8_t)V4L2_MAP_YCBCR_ENC_DEFAULT(space);
  format->range = options->range ? options->range : full ? V4L2_QUANTIZATION_FULL_RANGE : V4L2_QUANTIZATION_LIM_RANGE;
  // V4L2 has withdrawn colorspace 4 and matrix 5.
  return space <= V4L2_COLORSPACE_DCI_P3 && space != 4 && format->transfer <= V4L2_XFER_FUNC_SMPTE2084 &&
         format->matrix <= V4L2_YCBCR_ENC_SMPTE240M && format->matrix != 5 &&
         format->range <= V4L2_QUANTIZATION_LIM_RANGE;
}

/// Returns the bytes of all the planes.
static uint64_t lay_out(fw_picture* picture, const row* it, uint32_t max_frame_size, uint32_t alignment) {
  framewire_format* format = &picture->format;
  if (format->compressed) {
    uint32_t usual = (3 * format->width * format->height + 1) / 2;
    uint32_t least = fw_is_results(format) ? USUAL_RESULT_BYTES : 65536;
    format->plane_count = 1;
    return picture->sizes[0] = max_frame_size ? max_frame_size : usual > least ? usual : least;
  }
  uint64_t total = 0;
  for (uint32_t i = 0; i < FRAMEWIRE_MAX_PLANES && it->planes[i].bytes > 0; format->plane_count = ++i) {
    uint32_t row_bytes = (format->width + it->planes[i].across - 1) / it->planes[i].across * it->planes[i].bytes;
    uint32_t rows = (format->height + it->planes[i].down - 1) / it->planes[i].down;
    uint32_t stride = (row_bytes + alignment - 1) / alignment * alignment;
    format->planes[i] = (framewire_layout){0, stride, row_bytes, rows};
    picture->offsets[i] = (uint32_t)total;
    picture->sizes[i] = stride * rows;
    total += (uint64_t)stride * rows;
  }
  return total;
}

framewire_status fw_picture_arrange(fw_picture* picture, const framewire_host_options* options, char* error) {
  framewire_format* format = &picture->format;
  const row* it = options->format ? find(options->format) : NULL;
  row tensor;
  char tensor_name[5];
  if (!it && options->format) it = find_tensor(options->format, tensor_name, &tensor);
  if (!it) {
    return fw_fail(
        error, FRAMEWIRE_INVALID_ARGUMENT,
        "\"%.20s\" is not a format that can be published. Give a V4L2 fourcc such as NV12, YUYV, RGB3, BGR3, "
        "GREY, MJPG or H264, a tensor's such as R3PF, or JSON.",
        options->format ? options->format : "");
  }
  format->fourcc = fourcc_of(it->names);
  picture->follows_origin = fw_is_results(format) && options->width == 0 && options->height == 0;
  format->width = picture->follows_origin ? 1 : options->width;
  format->height = picture->follows_origin ? 1 : options->height;
  if (format->width < 1 || format->width > MAX_DIMENSION || format->height < 1 || format->height > MAX_DIMENSION) {
    return fw_fail(error, FRAMEWIRE_INVALID_ARGUMENT, "The width and the height must be from 1 to %d, not %u and %u.",
                   MAX_DIMENSION, options->width, options->height);
  }
  uint64_t alignment = options->stride_alignment ? options->stride_alignment : 1;
  if (alignment > MAX_ALIGNMENT || (alignment & (alignment - 1))) {
    return fw_fail(error, FRAMEWIRE_INVALID_ARGUMENT, "stride_alignment must be a power of two, up to %d.",
                   MAX_ALIGNMENT);
  }
  if (!fw_set_calibration(format, options->calibration))
    return fw_fail(error, FRAMEWIRE_INVALID_ARGUMENT, "%s.", FW_BAD_CALIBRATION);
  fw_clear_view(format->view);
  format->drm_fourcc = fourcc_of(it->drm);
  memcpy(format->name, it->names, strcspn(it->names, " "));
  format->rate_numerator = options->rate_numerator;
  format->rate_denominator = !options->rate_numerator ? 0 : options->rate_denominator ? options->rate_denominator : 1;
  format->memory = FRAMEWIRE_MEMORY_MEMFD;
  format->compressed = it->family == JPEG || it->family == VIDEO;
  format->inter_frame = it->family == VIDEO;
  if (!resolve_colorimetry(format, options, it)) {
    return fw_fail(error, FRAMEWIRE_INVALID_ARGUMENT,
                   "The colorimetry must be V4L2's numbers. Leave them 0 for the usual.");
  }
  uint64_t bytes = lay_out(picture, it, options->max_frame_size, (uint32_t)alignment),
           page = (uint64_t)sysconf(_SC_PAGESIZE);
  if (bytes > MAX_FRAME_BYTES)
    return fw_fail(error, FRAMEWIRE_INVALID_ARGUMENT, "A frame may have 1 GiB. Choose a smaller one.");
  picture->bytes = (size_t)((bytes + page - 1) / page * page);
  return FRAMEWIRE_OK;
}
