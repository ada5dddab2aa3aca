#include "format.h"

#include <gst/allocators/allocators.h>
#include <linux/videodev2.h>
#include <string.h>

#define MAX_DIMENSION 16384
#define ANNEX_B ",stream-format=byte-stream,alignment=au"

typedef struct {
  const char* v4l2;
  // NULL where DRM has none.
  const char* drm;
  // For Bayer, a format with the same layout. ENCODED for compressed data.
  GstVideoFormat video;
  // The caps, if they are not video/x-raw.
  const char* caps;
} Row;

#define RAW(v4l2, drm, video) \
  { v4l2, drm, GST_VIDEO_FORMAT_##video, NULL }
#define BAYER(v4l2, order) \
  { v4l2, NULL, GST_VIDEO_FORMAT_GRAY8, "video/x-bayer,format=" order }
#define CODEC(v4l2, caps) \
  { v4l2, NULL, GST_VIDEO_FORMAT_ENCODED, caps }

// In order of preference. Of two rows with the same caps, the sink uses the first.
// clang-format off
static const Row ROWS[] = {
    RAW("NV12", "NV12", NV12),      RAW("NM12", "NV12", NV12),  RAW("YUYV", "YUYV", YUY2),
    RAW("YU12", "YU12", I420),      RAW("YM12", "YU12", I420),  RAW("UYVY", "UYVY", UYVY),
    RAW("YVYU", "YVYU", YVYU),      RAW("VYUY", "VYUY", VYUY),  RAW("NV21", "NV21", NV21),
    RAW("NM21", "NV21", NV21),      RAW("YV12", "YV12", YV12),  RAW("YM21", "YV12", YV12),
    RAW("NV16", "NV16", NV16),      RAW("NM16", "NV16", NV16),  RAW("NV61", "NV61", NV61),
    RAW("NM61", "NV61", NV61),      RAW("422P", "YU16", Y42B),  RAW("YM16", "YU16", Y42B),
    RAW("NV24", "NV24", NV24),      RAW("YU24", "YU24", Y444),  RAW("YM24", "YU24", Y444),
    RAW("YUV3", "VU24", v308),      RAW("VUYA", "AYUV", VUYA),  RAW("AYUV", NULL, AYUV),
    RAW("P010", "P010", P010_10LE), RAW("RGB3", "BG24", RGB),   RAW("BGR3", "RG24", BGR),
    RAW("AB24", "AB24", RGBA),      RAW("XB24", "XB24", RGBx),  RAW("AR24", "AR24", BGRA),
    RAW("XR24", "XR24", BGRx),      RAW("BA24", "BA24", ARGB),  RAW("BX24", "BX24", xRGB),
    RAW("RA24", "RA24", ABGR),      RAW("RX24", "RX24", xBGR),  RAW("BGR4", "XR24", BGRx),
    RAW("RGB4", "BX24", xRGB),      RAW("RGBP", "RG16", RGB16), RAW("XR15", "XR15", RGB15),
    RAW("GREY", "R8  ", GRAY8),     RAW("Y16 ", "R16 ", GRAY16_LE),
    BAYER("RGGB", "rggb"), BAYER("BA81", "bggr"), BAYER("GRBG", "grbg"), BAYER("GBRG", "gbrg"),
    CODEC("MJPG", "image/jpeg"),           CODEC("JPEG", "image/jpeg"),
    CODEC("H264", "video/x-h264" ANNEX_B), CODEC("HEVC", "video/x-h265" ANNEX_B),
    CODEC("FWHT", "video/x-fwht"),
};
// clang-format on

typedef struct {
  guint v4l2, gst;
} Pair;

// Each table ends with V4L2's "default", and is searched from the top in both directions.
static const Pair PRIMARIES[] = {
    {V4L2_COLORSPACE_REC709, GST_VIDEO_COLOR_PRIMARIES_BT709},
    {V4L2_COLORSPACE_SRGB, GST_VIDEO_COLOR_PRIMARIES_BT709},
    {V4L2_COLORSPACE_JPEG, GST_VIDEO_COLOR_PRIMARIES_BT709},
    {V4L2_COLORSPACE_SMPTE170M, GST_VIDEO_COLOR_PRIMARIES_SMPTE170M},
    {V4L2_COLORSPACE_SMPTE240M, GST_VIDEO_COLOR_PRIMARIES_SMPTE240M},
    {V4L2_COLORSPACE_470_SYSTEM_M, GST_VIDEO_COLOR_PRIMARIES_BT470M},
    {V4L2_COLORSPACE_470_SYSTEM_BG, GST_VIDEO_COLOR_PRIMARIES_BT470BG},
    {V4L2_COLORSPACE_OPRGB, GST_VIDEO_COLOR_PRIMARIES_ADOBERGB},
    {V4L2_COLORSPACE_BT2020, GST_VIDEO_COLOR_PRIMARIES_BT2020},
    {V4L2_COLORSPACE_DCI_P3, GST_VIDEO_COLOR_PRIMARIES_SMPTERP431},
    {0, GST_VIDEO_COLOR_PRIMARIES_UNKNOWN},
};
static const Pair TRANSFERS[] = {
    {V4L2_XFER_FUNC_709, GST_VIDEO_TRANSFER_BT709},           {V4L2_XFER_FUNC_709, GST_VIDEO_TRANSFER_BT601},
    {V4L2_XFER_FUNC_709, GST_VIDEO_TRANSFER_BT2020_10},       {V4L2_XFER_FUNC_709, GST_VIDEO_TRANSFER_BT2020_12},
    {V4L2_XFER_FUNC_SRGB, GST_VIDEO_TRANSFER_SRGB},           {V4L2_XFER_FUNC_OPRGB, GST_VIDEO_TRANSFER_ADOBERGB},
    {V4L2_XFER_FUNC_SMPTE240M, GST_VIDEO_TRANSFER_SMPTE240M}, {V4L2_XFER_FUNC_NONE, GST_VIDEO_TRANSFER_GAMMA10},
    {V4L2_XFER_FUNC_SMPTE2084, GST_VIDEO_TRANSFER_SMPTE2084}, {0, GST_VIDEO_TRANSFER_UNKNOWN},
};
static const Pair MATRICES[] = {
    {V4L2_YCBCR_ENC_601, GST_VIDEO_COLOR_MATRIX_BT601},
    {V4L2_YCBCR_ENC_XV601, GST_VIDEO_COLOR_MATRIX_BT601},
    {V4L2_YCBCR_ENC_709, GST_VIDEO_COLOR_MATRIX_BT709},
    {V4L2_YCBCR_ENC_XV709, GST_VIDEO_COLOR_MATRIX_BT709},
    {V4L2_YCBCR_ENC_BT2020, GST_VIDEO_COLOR_MATRIX_BT2020},
    {V4L2_YCBCR_ENC_BT2020_CONST_LUM, GST_VIDEO_COLOR_MATRIX_BT2020},
    {V4L2_YCBCR_ENC_SMPTE240M, GST_VIDEO_COLOR_MATRIX_SMPTE240M},
    {0, GST_VIDEO_COLOR_MATRIX_UNKNOWN},
};
static const Pair RANGES[] = {
    {V4L2_QUANTIZATION_FULL_RANGE, GST_VIDEO_COLOR_RANGE_0_255},
    {V4L2_QUANTIZATION_LIM_RANGE, GST_VIDEO_COLOR_RANGE_16_235},
    {0, GST_VIDEO_COLOR_RANGE_UNKNOWN},
};

static guint to_gst(const Pair* pair, guint v4l2) {
  while (pair->v4l2 && pair->v4l2 != v4l2) pair++;
  return pair->gst;
}

static guint to_v4l2(const Pair* pair, guint gst, guint otherwise) {
  while (pair->v4l2 && pair->gst != gst) pair++;
  return pair->v4l2 ? pair->v4l2 : otherwise;
}

static guint32 code_of(const char* fourcc) { return fourcc ? GST_READ_UINT32_LE(fourcc) : 0; }
static gboolean is_compressed(const Row* row) { return row->video == GST_VIDEO_FORMAT_ENCODED; }
static gboolean is_bayer(const Row* row) { return row->caps && !is_compressed(row); }
static gboolean is_jpeg(const Row* row) { return g_strcmp0(row->caps, "image/jpeg") == 0; }
static gboolean is_rgb(const Row* row) { return GST_VIDEO_FORMAT_INFO_IS_RGB(gst_video_format_get_info(row->video)); }

static GstStructure* structure_of(const Row* row) {
  if (row->caps) return gst_structure_new_from_string(row->caps);
  return gst_structure_new("video/x-raw", "format", G_TYPE_STRING, gst_video_format_to_string(row->video), NULL);
}

GstCaps* gfw_format_template(void) {
  GValue names = G_VALUE_INIT;
  gst_value_list_init(&names, 0);
  GstCaps* others = gst_caps_new_empty();
  gboolean listed[256] = {FALSE};
  for (const Row* row = ROWS; row < ROWS + G_N_ELEMENTS(ROWS); row++) {
    if (row->caps) {
      others = gst_caps_merge_structure(others, structure_of(row));
    } else if (!listed[row->video]) {
      GValue name = G_VALUE_INIT;
      g_value_set_static_string(g_value_init(&name, G_TYPE_STRING), gst_video_format_to_string(row->video));
      gst_value_list_append_and_take_value(&names, &name);
      listed[row->video] = TRUE;
    }
  }
  GstStructure* raw = gst_structure_new_empty("video/x-raw");
  gst_structure_take_value(raw, "format", &names);
  GstCaps* caps = gst_caps_new_full(gst_structure_copy(raw), NULL);
  gst_caps_append_structure_full(caps, raw, gst_caps_features_new(GST_CAPS_FEATURE_MEMORY_DMABUF, NULL));
  gst_caps_append(caps, others);
  gst_caps_set_simple(caps, "width", GST_TYPE_INT_RANGE, 1, MAX_DIMENSION, "height", GST_TYPE_INT_RANGE, 1,
                      MAX_DIMENSION, NULL);
  return caps;
}

// What the caps leave out gets the value that Framewire's own host would give it.
static void read_colours(const Row* row, const GstVideoColorimetry* given, framewire_format* format) {
  guint usual = format->height > 576 ? V4L2_COLORSPACE_REC709 : V4L2_COLORSPACE_SMPTE170M;
  if (is_bayer(row)) usual = V4L2_COLORSPACE_RAW;
  if (is_rgb(row)) usual = V4L2_COLORSPACE_SRGB;
  if (is_jpeg(row)) usual = V4L2_COLORSPACE_JPEG;
  guint space = to_v4l2(PRIMARIES, given->primaries, usual);
  if (space == V4L2_COLORSPACE_REC709 && given->transfer == GST_VIDEO_TRANSFER_SRGB) space = V4L2_COLORSPACE_SRGB;
  gboolean full = is_rgb(row) || is_bayer(row) || is_jpeg(row);
  format->colorspace = space;
  format->transfer = to_v4l2(TRANSFERS, given->transfer, V4L2_MAP_XFER_FUNC_DEFAULT(space));
  format->matrix = to_v4l2(MATRICES, given->matrix, V4L2_MAP_YCBCR_ENC_DEFAULT(space));
  format->range = to_v4l2(RANGES, given->range, full ? V4L2_QUANTIZATION_FULL_RANGE : V4L2_QUANTIZATION_LIM_RANGE);
}

static void read_planes(const GstVideoInfo* layout, framewire_format* format) {
  const GstVideoFormatInfo* shape = layout->finfo;
  format->plane_count = shape->n_planes;
  // A plane's widest component decides, so that half a YUYV pair counts as a whole one.
  for (guint component = 0; component < shape->n_components; component++) {
    framewire_layout* plane = &format->planes[shape->plane[component]];
    guint32 bytes = GST_VIDEO_INFO_COMP_WIDTH(layout, component) * shape->pixel_stride[component];
    plane->row_bytes = MAX(plane->row_bytes, bytes);
    plane->rows = GST_VIDEO_INFO_COMP_HEIGHT(layout, component);
    plane->stride = layout->stride[shape->plane[component]];
  }
}

gboolean gfw_format_from_caps(const GstCaps* caps, framewire_format* format, GstVideoInfo* layout) {
  const GstStructure* given = gst_caps_get_structure(caps, 0);
  const Row* row = NULL;
  for (const Row* candidate = ROWS; !row && candidate < ROWS + G_N_ELEMENTS(ROWS); candidate++) {
    g_autoptr(GstStructure) structure = structure_of(candidate);
    if (gst_structure_is_subset(given, structure)) row = candidate;
  }
  gint width, height, numerator, denominator;
  if (!row || !gst_structure_get(given, "width", G_TYPE_INT, &width, "height", G_TYPE_INT, &height, NULL)) return FALSE;
  *format = (framewire_format){
      .compressed = is_compressed(row),
      .inter_frame = is_compressed(row) && !is_jpeg(row),
      .width = width,
      .height = height,
      .fourcc = code_of(row->v4l2),
      .drm_fourcc = code_of(row->drm),
      .plane_count = 1,
  };
  memcpy(format->name, row->v4l2, strcspn(row->v4l2, " "));
  if (gst_structure_get_fraction(given, "framerate", &numerator, &denominator) && numerator > 0) {
    format->rate_numerator = numerator;
    format->rate_denominator = denominator;
  }
  GstVideoColorimetry colours = {0};
  if (row->caps) {
    const char* text = gst_structure_get_string(given, "colorimetry");
    if (text) gst_video_colorimetry_from_string(&colours, text);
    if (!gst_video_info_set_format(layout, row->video, width, height)) return FALSE;
  } else {
    if (!gst_video_info_from_caps(layout, caps)) return FALSE;
    colours = layout->colorimetry;
  }
  read_colours(row, &colours, format);
  if (!format->compressed) read_planes(layout, format);
  return TRUE;
}

static char* colorimetry_of(const Row* row, const framewire_format* format) {
  GstVideoColorimetry colours = {
      .range = to_gst(RANGES, format->range),
      .matrix = is_rgb(row) ? GST_VIDEO_COLOR_MATRIX_RGB : to_gst(MATRICES, format->matrix),
      .transfer = to_gst(TRANSFERS, format->transfer),
      .primaries = to_gst(PRIMARIES, format->colorspace),
  };
  // GStreamer names one curve after each standard that uses it.
  if (format->transfer == V4L2_XFER_FUNC_709) {
    if (format->colorspace == V4L2_COLORSPACE_SMPTE170M) colours.transfer = GST_VIDEO_TRANSFER_BT601;
    if (format->colorspace == V4L2_COLORSPACE_BT2020) colours.transfer = GST_VIDEO_TRANSFER_BT2020_12;
  }
  return gst_video_colorimetry_to_string(&colours);
}

GstCaps* gfw_format_to_caps(const framewire_format* format) {
  const Row* row = NULL;
  for (const Row* candidate = ROWS; !row && candidate < ROWS + G_N_ELEMENTS(ROWS); candidate++) {
    if (code_of(candidate->v4l2) == format->fourcc) row = candidate;
  }
  if (!row || format->width - 1 >= MAX_DIMENSION || format->height - 1 >= MAX_DIMENSION) return NULL;
  gboolean paced = format->rate_numerator <= G_MAXINT && format->rate_denominator - 1 < G_MAXINT;
  GstCaps* caps = gst_caps_new_full(structure_of(row), NULL);
  gst_caps_set_simple(caps, "width", G_TYPE_INT, format->width, "height", G_TYPE_INT, format->height, "framerate",
                      GST_TYPE_FRACTION, paced ? format->rate_numerator : 0, paced ? format->rate_denominator : 1,
                      "pixel-aspect-ratio", GST_TYPE_FRACTION, 1, 1, NULL);
  if (!row->caps) gst_caps_set_simple(caps, "interlace-mode", G_TYPE_STRING, "progressive", NULL);
  g_autofree char* colours = is_bayer(row) ? NULL : colorimetry_of(row, format);
  if (colours) gst_caps_set_simple(caps, "colorimetry", G_TYPE_STRING, colours, NULL);
  return caps;
}

gboolean gfw_format_same_shape(const framewire_format* a, const framewire_format* b) {
  gboolean same = a->compressed == b->compressed && a->plane_count == b->plane_count;
  for (guint i = 0; same && i < a->plane_count; i++) {
    same = a->planes[i].row_bytes == b->planes[i].row_bytes && a->planes[i].rows == b->planes[i].rows;
  }
  return same;
}

void gfw_format_copy_planes(const framewire_format* format, const guint8* const* planes, const GstVideoInfo* layout,
                            guint8* to, gsize size) {
  if (format->compressed) {
    memcpy(to, planes[0], size);
    return;
  }
  guint8* filled = to;
  for (guint i = 0; i < format->plane_count; i++) {
    const framewire_layout* plane = &format->planes[i];
    for (gsize row = 0; row < plane->rows; row++) {
      guint8* start = to + layout->offset[i] + row * layout->stride[i];
      memset(filled, 0, start - filled);
      filled = mempcpy(start, planes[i] + row * plane->stride, plane->row_bytes);
    }
  }
  memset(filled, 0, to + size - filled);
}
