// framewiresink: shares a pipeline's frames with Framewire consumers.
#include "sink.h"

#include "clock.h"
#include "picture.h"

#define DEFAULT_BUDGET (256 << 20)
// The default budget rises to fit this many frames.
#define DEFAULT_LEAST_FRAMES 8
// At the end of the stream, consumers get this long to take the frames that wait for them.
#define DRAIN_NS (2 * GST_SECOND)
#define POLL_US 5000
// Buffers that a pool of fixed size must keep: one to fill, and one on its way here.
#define POOL_RESERVE 2

G_DEFINE_TYPE(GstFramewireSink, gst_framewire_sink, GST_TYPE_BASE_SINK)

static gboolean fail(GstFramewireSink* self, GError* error) {
  gst_element_message_full(GST_ELEMENT(self), GST_MESSAGE_ERROR, error->domain, error->code, g_strdup(error->message),
                           NULL, __FILE__, GST_FUNCTION, __LINE__);
  g_error_free(error);
  return FALSE;
}

// An element that fails sends EOS too. Only its message tells consumers to wait for a new host.
static void on_pipeline_error(G_GNUC_UNUSED GstBus* bus, GstMessage* message, GstFramewireSink* self) {
  g_autoptr(GError) error = NULL;
  gst_message_parse_error(message, &error, NULL);
  GST_OBJECT_LOCK(self);
  if (!self->failure) self->failure = g_strdup(error->message);
  GST_OBJECT_UNLOCK(self);
}

static char* take_failure(GstFramewireSink* self) {
  GST_OBJECT_LOCK(self);
  char* failure = g_steal_pointer(&self->failure);
  GST_OBJECT_UNLOCK(self);
  return failure;
}

static void watch_for_errors(GstFramewireSink* self) {
  g_autoptr(GstObject) top = gst_object_ref(self);
  for (GstObject* parent; (parent = gst_object_get_parent(top)); top = parent) gst_object_unref(top);
  self->bus = gst_element_get_bus(GST_ELEMENT(top));
  if (!self->bus) return;
  gst_bus_enable_sync_message_emission(self->bus);
  g_signal_connect_object(self->bus, "sync-message::error", G_CALLBACK(on_pipeline_error), self, 0);
}

static gboolean start(GstBaseSink* sink) {
  GstFramewireSink* self = GST_FRAMEWIRE_SINK(sink);
  GError* error = NULL;
  g_autoptr(GfwStore) store = gfw_store_new(self->settings.memory ? self->settings.memory : "auto", &error);
  GfwHost* host = store ? gfw_host_new(GST_ELEMENT(self), store, &self->settings.host, &error) : NULL;
  if (!host) return fail(self, error);
  GST_OBJECT_LOCK(self);
  self->host = host;
  self->store = g_steal_pointer(&store);
  GST_OBJECT_UNLOCK(self);
  self->announced = self->forewarned = FALSE;
  self->frames = 0;
  self->next_number = GST_BUFFER_OFFSET_NONE;
  watch_for_errors(self);
  return TRUE;
}

static gboolean stop(GstBaseSink* sink) {
  GstFramewireSink* self = GST_FRAMEWIRE_SINK(sink);
  if (self->bus) {
    g_signal_handlers_disconnect_by_data(self->bus, self);
    gst_bus_disable_sync_message_emission(self->bus);
    gst_clear_object(&self->bus);
  }
  GST_OBJECT_LOCK(self);
  GfwHost* host = g_steal_pointer(&self->host);
  g_autoptr(GfwStore) store = g_steal_pointer(&self->store);
  if (host) self->last_counts = gfw_host_counts(host);
  self->last_counts.consumers = 0;
  GST_OBJECT_UNLOCK(self);
  g_autofree char* failure = take_failure(self);
  if (host) gfw_host_free(host, failure ? FW_END_FAILED : FW_END_STOPPED, failure ? failure : "");
  g_clear_pointer(&self->parser, fwc_parser_free);
  return TRUE;
}

static gboolean set_caps(GstBaseSink* sink, GstCaps* caps) {
  GstFramewireSink* self = GST_FRAMEWIRE_SINK(sink);
  guint32 earlier = self->format.fourcc;
  if (!gfw_format_from_caps(caps, &self->format, &self->layout)) return FALSE;
  if (self->format.fourcc != earlier) g_clear_pointer(&self->parser, fwc_parser_free);
  gboolean annex_b = self->format.fourcc == GST_STR_FOURCC("H264") || self->format.fourcc == GST_STR_FOURCC("HEVC");
  if (annex_b && !self->parser && !(self->parser = fwc_parser_new(self->format.fourcc))) return FALSE;
  guint64 frame = self->format.compressed ? 0 : GST_ROUND_UP_N((guint64)self->layout.size, 4096);
  self->budget = self->settings.budget ? self->settings.budget : MAX(DEFAULT_BUDGET, DEFAULT_LEAST_FRAMES * frame);
  self->announced = FALSE;
  if (self->budget >= 2 * frame) return TRUE;
  GST_ELEMENT_ERROR(self, RESOURCE, SETTINGS,
                    ("The budget of %" G_GUINT64_FORMAT " bytes is too small for two frames. Raise it to at least "
                     "%" G_GUINT64_FORMAT ", or choose a smaller picture.",
                     self->budget, 2 * frame),
                    (NULL));
  return FALSE;
}

static gboolean propose_allocation(GstBaseSink* sink, GstQuery* query) {
  GstFramewireSink* self = GST_FRAMEWIRE_SINK(sink);
  GstCaps* caps;
  gboolean wants_pool;
  framewire_format format;
  GstVideoInfo layout;
  gst_query_parse_allocation(query, &caps, &wants_pool);
  if (!caps || !gst_caps_is_fixed(caps) || !gfw_format_from_caps(caps, &format, &layout)) return FALSE;
  gboolean raw = gst_structure_has_name(gst_caps_get_structure(caps, 0), "video/x-raw");
  guint size = format.compressed ? 0 : layout.size;
  g_autoptr(GstBufferPool) pool = raw && wants_pool ? gfw_store_pool_new(self->store) : NULL;
  if (pool) {
    GstStructure* config = gst_buffer_pool_get_config(pool);
    gst_buffer_pool_config_set_params(config, caps, size, 0, 0);
    if (!gst_buffer_pool_set_config(pool, config)) return FALSE;
  }
  // An element that keeps to its own pool adds this minimum to what it needs for itself.
  gst_query_add_allocation_pool(query, pool, size, self->settings.max_borrowed, 0);
  if (raw) gst_query_add_allocation_meta(query, GST_VIDEO_META_API_TYPE, NULL);
  self->forewarned = TRUE;
  return TRUE;
}

// How many different buffers have come from this one's pool. The count is kept on the pool, and a mark on each buffer.
static guint count_seen(GstBuffer* buffer) {
  GQuark seen = g_quark_from_static_string("framewire-seen");
  guint count = GPOINTER_TO_UINT(g_object_get_qdata(G_OBJECT(buffer->pool), seen));
  if (gst_mini_object_get_qdata(GST_MINI_OBJECT(buffer), seen)) return count;
  gst_mini_object_set_qdata(GST_MINI_OBJECT(buffer), seen, GUINT_TO_POINTER(TRUE), NULL);
  g_object_set_qdata(G_OBJECT(buffer->pool), seen, GUINT_TO_POINTER(count + 1));
  return count + 1;
}

// How many buffers this one's pool can do without, for as long as consumers like.
static guint spare_buffers(GstFramewireSink* self, GstBuffer* buffer) {
  if (!buffer->pool) return G_MAXUINT;
  guint size = 0, most = 0;
  g_autoptr(GstStructure) config = gst_buffer_pool_get_config(buffer->pool);
  gst_buffer_pool_config_get_params(config, NULL, &size, NULL, &most);
  // libcamerasrc never configures its pool, which so claims to have no limit. It has the camera's few buffers.
  if (size == 0) return MAX(count_seen(buffer), POOL_RESERVE) - POOL_RESERVE;
  if (most == 0) return G_MAXUINT;
  return self->forewarned ? MAX(most, POOL_RESERVE) - POOL_RESERVE : 0;
}

static gboolean can_borrow(GstFramewireSink* self, GstBuffer* buffer) {
  guint spare = spare_buffers(self, buffer);
  return gfw_host_counts(self->host).borrowed < MIN(self->settings.max_borrowed, spare);
}

// Finds the planes, and decides whether they are to be copied.
static gboolean locate(GstFramewireSink* self, GstBuffer* buffer, GfwPicture* picture, GfwOffsets offsets) {
  *picture = (GfwPicture){.format = self->format, .info.keyframe = TRUE};
  if (gfw_picture_locate(picture, buffer, &self->layout, self->store, offsets)) {
    picture->copied = picture->memory_count == 0 || (picture->borrowed && !can_borrow(self, buffer));
    if (picture->copied) picture->format.memory = gfw_store_kind(self->store, picture->format.memory);
    return TRUE;
  }
  GST_ELEMENT_ERROR(self, STREAM, FORMAT,
                    ("A buffer of %" G_GSIZE_FORMAT " bytes does not hold the frame that its caps and video meta "
                     "describe. Put a parser such as rawvideoparse, or videoconvert, before this element.",
                     gst_buffer_get_size(buffer)),
                    (NULL));
  return FALSE;
}

// Sleeps for a moment without the preroll lock, so that state changes go ahead. False once the pad is flushing.
static gboolean doze(GstBaseSink* sink) {
  GST_BASE_SINK_PREROLL_WAIT_UNTIL(sink, g_get_monotonic_time() + POLL_US);
  GST_OBJECT_LOCK(sink->sinkpad);
  gboolean flushing = GST_PAD_IS_FLUSHING(sink->sinkpad);
  GST_OBJECT_UNLOCK(sink->sinkpad);
  return !flushing;
}

// Runs ahead of preroll, so that the pipeline's clock does not start while it waits for consumers.
static GstFlowReturn prepare(GstBaseSink* sink, GstBuffer* buffer) {
  GstFramewireSink* self = GST_FRAMEWIRE_SINK(sink);
  if (self->announced || gst_buffer_get_size(buffer) == 0) return GST_FLOW_OK;
  if (self->format.plane_count == 0) return GST_FLOW_NOT_NEGOTIATED;
  GError* error = NULL;
  GfwPicture picture;
  GfwOffsets offsets;
  if (!(gfw_host_resume(self->host, &error) || fail(self, error))) return GST_FLOW_ERROR;
  if (!locate(self, buffer, &picture, offsets)) return GST_FLOW_ERROR;
  gfw_host_announce(self->host, &picture.format, self->budget);
  while (self->frames == 0 && gfw_host_counts(self->host).consumers < self->settings.wait_for) {
    if (!doze(sink)) return GST_FLOW_FLUSHING;
  }
  self->announced = TRUE;
  return GST_FLOW_OK;
}

static guint64 capture_time(GstBaseSink* sink, GstBuffer* buffer) {
  GstClockTime running = GST_CLOCK_TIME_NONE;
  GstClockTimeDiff offset;
  if (sink->segment.format == GST_FORMAT_TIME) {
    running = gst_segment_to_running_time(&sink->segment, GST_FORMAT_TIME, GST_BUFFER_PTS(buffer));
  }
  if (!GST_CLOCK_TIME_IS_VALID(running) || !gfw_clock_offset(GST_ELEMENT(sink), &offset)) return fwc_now();
  return MAX((GstClockTimeDiff)running + offset, 0);
}

// The buffer that keeps the picture's memory unchanged: the one given, or a copy. NULL if there can be none.
static GstBuffer* make_shareable(GstFramewireSink* self, GstBuffer* buffer, GfwPicture* picture, GfwOffsets offsets) {
  if (!picture->copied) return gst_buffer_ref(buffer);
  GstBuffer* copy;
  gboolean unreadable = FALSE;
  do {
    copy = gfw_picture_copy(picture, buffer, offsets, self->store, &unreadable);
  } while (!copy && !unreadable && gfw_host_revoke(self->host));
  if (unreadable) {
    GST_ELEMENT_ERROR(self, RESOURCE, READ,
                      ("A frame has to be copied, and its memory cannot be mapped. For dma-bufs, raise max-borrowed."),
                      (NULL));
  }
  return copy;
}

// An access unit with the parameter sets that a keyframe needs, or NULL if it has no picture.
static GstBuffer* parse(fwc_parser* parser, GstBuffer* unit, gboolean* keyframe) {
  GstMapInfo map;
  if (!gst_buffer_map(unit, &map, GST_MAP_READ)) return NULL;
  size_t size = map.size + FWC_PARSER_HEADROOM;
  g_autofree guint8* bytes = g_malloc(size);
  fwc_parsed parsed = fwc_parser_parse(parser, map.data, map.size, bytes, &size);
  gboolean unchanged = size == map.size;
  gst_buffer_unmap(unit, &map);
  *keyframe = parsed == FWC_KEYFRAME;
  if (parsed != FWC_KEYFRAME && parsed != FWC_DELTA_FRAME) return NULL;
  return unchanged ? gst_buffer_ref(unit) : gst_buffer_new_wrapped(g_steal_pointer(&bytes), size);
}

// A buffer's offset is its frame's number where the end is one more, as from v4l2src, or the same, as from
// libcamerasrc. Other elements count bytes there, or nothing.
static guint64 number_of(GstBuffer* buffer) {
  guint64 offset = GST_BUFFER_OFFSET(buffer), end = GST_BUFFER_OFFSET_END(buffer);
  return end == offset + 1 || end == offset ? offset : GST_BUFFER_OFFSET_NONE;
}

// The frames that upstream has skipped just before the one of this number.
static guint32 count_gap(GstFramewireSink* self, guint64 number) {
  guint64 expected = self->next_number;
  gboolean known = number != GST_BUFFER_OFFSET_NONE;
  self->next_number = known ? number + 1 : GST_BUFFER_OFFSET_NONE;
  return known && number > expected ? MIN(number - expected, G_MAXINT32) : 0;
}

static gboolean on_event(GstBaseSink* sink, GstEvent* event) {
  // The frames that a seek passes over are not lost.
  if (GST_EVENT_TYPE(event) == GST_EVENT_SEGMENT) {
    GST_FRAMEWIRE_SINK(sink)->next_number = GST_BUFFER_OFFSET_NONE;
    GST_FRAMEWIRE_SINK(sink)->passed_on.known = FALSE;
  }
  return GST_BASE_SINK_CLASS(gst_framewire_sink_parent_class)->event(sink, event);
}

static GstFlowReturn render(GstBaseSink* sink, GstBuffer* given) {
  GstFramewireSink* self = GST_FRAMEWIRE_SINK(sink);
  if (gst_buffer_get_size(given) == 0) return GST_FLOW_OK;
  gboolean keyframe = !self->format.inter_frame || !GST_BUFFER_FLAG_IS_SET(given, GST_BUFFER_FLAG_DELTA_UNIT);
  g_autoptr(GstBuffer) buffer = self->parser ? parse(self->parser, given, &keyframe) : gst_buffer_ref(given);
  if (!buffer) return GST_FLOW_OK;

  GfwPicture picture;
  GfwOffsets offsets;
  if (!locate(self, buffer, &picture, offsets)) return GST_FLOW_ERROR;
  guint64 number = self->format.inter_frame ? GST_BUFFER_OFFSET_NONE : number_of(given);
  picture.info.lost = count_gap(self, number);
  picture.info.keyframe = keyframe;
  picture.info.timestamp = capture_time(sink, given);
  picture.info.source_sequence = number != GST_BUFFER_OFFSET_NONE ? number : self->frames;
  picture.info.wall_clock = fwc_wall_clock(picture.info.timestamp);
  gfw_provenance_keep(given, &picture, &self->passed_on);
  self->frames++;

  gboolean wanted = gfw_host_counts(self->host).consumers > 0;
  g_autoptr(GstBuffer) shared = wanted ? make_shareable(self, buffer, &picture, offsets) : NULL;
  if (!wanted) picture.memory_count = 0;
  if (gfw_host_publish(self->host, &picture, shared)) {
    gst_pad_push_event(sink->sinkpad, gst_video_event_new_upstream_force_key_unit(GST_CLOCK_TIME_NONE, TRUE, 0));
  }
  return GST_FLOW_OK;
}

static GstFlowReturn wait_event(GstBaseSink* sink, GstEvent* event) {
  GstFramewireSink* self = GST_FRAMEWIRE_SINK(sink);
  GstFlowReturn result = GST_BASE_SINK_CLASS(gst_framewire_sink_parent_class)->wait_event(sink, event);
  if (result != GST_FLOW_OK || GST_EVENT_TYPE(event) != GST_EVENT_EOS) return result;
  g_autofree char* failure = take_failure(self);
  gfw_host_end(self->host, failure ? FW_END_FAILED : FW_END_FINISHED, failure ? failure : "");
  self->announced = FALSE;
  for (guint64 began = fwc_now(); fwc_now() - began < DRAIN_NS;) {
    GfwHostCounts counts = gfw_host_counts(self->host);
    if (counts.consumers == 0 && counts.borrowed == 0) break;
    if (!doze(sink)) return GST_FLOW_FLUSHING;
  }
  return GST_FLOW_OK;
}

static void finalize(GObject* object) {
  GstFramewireSink* self = GST_FRAMEWIRE_SINK(object);
  gfw_sink_free_properties(self);
  g_free(self->failure);
  G_OBJECT_CLASS(gst_framewire_sink_parent_class)->finalize(object);
}

static void gst_framewire_sink_init(GstFramewireSink* self) {
  // It would keep one more of upstream's buffers.
  gst_base_sink_set_last_sample_enabled(GST_BASE_SINK(self), FALSE);
}

static void gst_framewire_sink_class_init(GstFramewireSinkClass* klass) {
  GObjectClass* object = G_OBJECT_CLASS(klass);
  object->finalize = finalize;
  gfw_sink_install_properties(object);

  GstElementClass* element = GST_ELEMENT_CLASS(klass);
  g_autoptr(GstCaps) caps = gfw_format_template();
  gst_element_class_add_pad_template(element, gst_pad_template_new("sink", GST_PAD_SINK, GST_PAD_ALWAYS, caps));
  gst_element_class_set_static_metadata(element, "Framewire sink", "Sink/Video",
                                        "Shares frames with Framewire consumers", "Framewire");

  GstBaseSinkClass* sink = GST_BASE_SINK_CLASS(klass);
  sink->start = start;
  sink->stop = stop;
  sink->set_caps = set_caps;
  sink->propose_allocation = propose_allocation;
  sink->prepare = prepare;
  sink->render = render;
  sink->event = on_event;
  sink->wait_event = wait_event;
}
