// framewiresrc: a live source of a Framewire host's frames.
#include "src.h"

#include <errno.h>
#include <gst/allocators/allocators.h>
#include <string.h>

#include "clock.h"
#include "provenance.h"

// A frame's length where the host names no rate.
#define USUAL_FRAME_NS (GST_SECOND / 30)
#define MAX_LATENCY_NS GST_SECOND

G_DEFINE_TYPE(GstFramewireSrc, gst_framewire_src, GST_TYPE_PUSH_SRC)

static void announce(GstFramewireSrc* self, const char* event, const char* text) {
  GstStructure* details =
      gst_structure_new("framewire-event", "event", G_TYPE_STRING, event, "text", G_TYPE_STRING, text, NULL);
  gst_element_post_message(GST_ELEMENT(self), gst_message_new_element(GST_OBJECT(self), details));
}

static void on_event(void* context, framewire_event event, const char* text) {
  static const char* const names[] = {"format", "lost", "back", "disconnect", "reconnect"};
  GstFramewireSrc* self = context;
  if (event < G_N_ELEMENTS(names)) announce(self, names[event], text);
  if (event == FRAMEWIRE_EVENT_RECONNECT) self->next_sequence = G_MAXUINT64;
  if (event == FRAMEWIRE_EVENT_LOST) {
    GST_ELEMENT_WARNING(self, RESOURCE, READ, ("The host has lost its source: %s", text), (NULL));
  }
  if (event == FRAMEWIRE_EVENT_DISCONNECT && self->settings.reconnect) {
    GST_ELEMENT_WARNING(self, RESOURCE, READ, ("%s Waiting for it to come back.", text), (NULL));
  }
}

static gboolean start(GstBaseSrc* source) {
  GstFramewireSrc* self = GST_FRAMEWIRE_SRC(source);
  g_autoptr(GfwLeases) earlier = NULL;
  GST_OBJECT_LOCK(self);
  const GfwSrcSettings* settings = &self->settings;
  framewire_options options = {
      .size = sizeof options,
      .flags = FRAMEWIRE_PROMPT_INTERRUPT | (settings->reconnect ? 0 : FRAMEWIRE_NO_RECONNECT),
      .name = settings->name,
      .mode = settings->mode,
      .hold = settings->hold,
      .queue = settings->queue,
      .memory = settings->memory,
      .on_event = on_event,
      .context = self,
  };
  self->client = framewire_open(settings->socket, &options);
  earlier = self->leases;
  self->leases = gfw_leases_new(GST_ELEMENT(self));
  self->latency = self->skipped = self->copies = 0;
  self->unlocked = FALSE;
  GST_OBJECT_UNLOCK(self);
  self->store = gfw_store_new("auto", NULL);
  self->connected = FALSE;
  self->format = (framewire_format){0};
  self->next_sequence = G_MAXUINT64;
  self->shift = 0;
  self->last_time = GST_CLOCK_TIME_NONE;
  return TRUE;
}

static gboolean stop(GstBaseSrc* source) {
  GstFramewireSrc* self = GST_FRAMEWIRE_SRC(source);
  GST_OBJECT_LOCK(self);
  framewire_client* client = g_steal_pointer(&self->client);
  gst_clear_caps(&self->offer);
  GST_OBJECT_UNLOCK(self);
  framewire_close(client);
  gfw_leases_close(self->leases);
  gfw_store_close(self->store);
  gst_clear_object(&self->store);
  return TRUE;
}

static gboolean interrupt(GstBaseSrc* source, gboolean on) {
  GstFramewireSrc* self = GST_FRAMEWIRE_SRC(source);
  GST_OBJECT_LOCK(self);
  g_atomic_int_set(&self->unlocked, on);
  framewire_interrupt(self->client, on);
  GST_OBJECT_UNLOCK(self);
  return TRUE;
}

static gboolean unlock(GstBaseSrc* source) { return interrupt(source, TRUE); }
static gboolean unlock_stop(GstBaseSrc* source) { return interrupt(source, FALSE); }

static GstCaps* get_caps(GstBaseSrc* source, GstCaps* filter) {
  GstFramewireSrc* self = GST_FRAMEWIRE_SRC(source);
  GST_OBJECT_LOCK(self);
  g_autoptr(GstCaps) caps = self->offer ? gst_caps_ref(self->offer) : gst_pad_get_pad_template_caps(source->srcpad);
  GST_OBJECT_UNLOCK(self);
  return filter ? gst_caps_intersect_full(filter, caps, GST_CAPS_INTERSECT_FIRST) : g_steal_pointer(&caps);
}

// The host decides the format. Until its first frame there is nothing to negotiate.
static gboolean negotiate(GstBaseSrc* source) {
  GstCaps* offer = GST_FRAMEWIRE_SRC(source)->offer;
  if (!offer) return TRUE;
  g_autoptr(GstCaps) wanted = gst_pad_peer_query_caps(source->srcpad, offer);
  for (guint i = 0; i < gst_caps_get_size(offer); i++) {
    g_autoptr(GstCaps) caps = gst_caps_copy_nth(offer, i);
    if (gst_caps_can_intersect(caps, wanted) && gst_pad_peer_query_accept_caps(source->srcpad, caps)) {
      return gst_base_src_set_caps(source, caps);
    }
  }
  return FALSE;
}

// Downstream's pool is left alone: activating it would allocate buffers that nothing fills.
static gboolean decide_allocation(GstBaseSrc* source, GstQuery* query) {
  GST_FRAMEWIRE_SRC(source)->takes_meta = gst_query_find_allocation_meta(query, GST_VIDEO_META_API_TYPE, NULL);
  while (gst_query_get_n_allocation_pools(query) > 0) gst_query_remove_nth_allocation_pool(query, 0);
  return TRUE;
}

static gboolean answer(GstBaseSrc* source, GstQuery* query) {
  if (GST_QUERY_TYPE(query) != GST_QUERY_LATENCY) {
    return GST_BASE_SRC_CLASS(gst_framewire_src_parent_class)->query(source, query);
  }
  GST_OBJECT_LOCK(source);
  gst_query_set_latency(query, TRUE, GST_FRAMEWIRE_SRC(source)->latency, GST_CLOCK_TIME_NONE);
  GST_OBJECT_UNLOCK(source);
  return TRUE;
}

static gboolean is_video(GstCaps* caps) {
  return gst_structure_has_name(gst_caps_get_structure(caps, 0), "video/x-raw");
}

static GstFlowReturn follow_format(GstFramewireSrc* self, const framewire_format* format) {
  GstBaseSrc* source = GST_BASE_SRC(self);
  if (memcmp(format, &self->format, sizeof *format) == 0) return GST_FLOW_OK;
  g_autoptr(GstCaps) offer = gfw_format_to_caps(format);
  framewire_format usual;
  if (!offer || !gfw_format_from_caps(offer, &usual, &self->layout) || !gfw_format_same_shape(format, &usual)) {
    GST_ELEMENT_ERROR(self, STREAM, FORMAT,
                      ("GStreamer has no name for the host's %ux%u %s. Give the host another format, such as NV12.",
                       format->width, format->height, format->name),
                      (NULL));
    return GST_FLOW_ERROR;
  }
  g_autofree char* text = gst_caps_to_string(offer);
  if (is_video(offer) && format->memory == FRAMEWIRE_MEMORY_DMABUF) {
    gst_caps_append_structure_full(offer, gst_structure_copy(gst_caps_get_structure(offer, 0)),
                                   gst_caps_features_new(GST_CAPS_FEATURE_MEMORY_DMABUF, NULL));
  }
  GST_OBJECT_LOCK(self);
  gst_caps_replace(&self->offer, offer);
  GST_OBJECT_UNLOCK(self);
  if (gst_base_src_negotiate(source)) {
    self->format = *format;
    return GST_FLOW_OK;
  }
  if (GST_PAD_IS_FLUSHING(source->srcpad)) return GST_FLOW_FLUSHING;
  GST_ELEMENT_ERROR(self, CORE, NEGOTIATION,
                    ("The host gives %s, which downstream does not take. "
                     "Add a parser, a decoder, videoconvert, videoscale or videorate after this element.",
                     text),
                    (NULL));
  return GST_FLOW_NOT_NEGOTIATED;
}

// Whether an element that knows nothing of video meta would find the planes.
static gboolean has_usual_layout(GstFramewireSrc* self, GstBuffer* buffer, const gsize* offsets) {
  for (guint i = 0; i < self->format.plane_count; i++) {
    if (offsets[i] != self->layout.offset[i] || (gint)self->format.planes[i].stride != self->layout.stride[i]) {
      return FALSE;
    }
  }
  return gst_buffer_get_size(buffer) >= self->layout.size;
}

// Copies a frame into the usual layout. The result is NULL if it was revoked meanwhile.
static GstFlowReturn copy_frame(GstFramewireSrc* self, const framewire_frame* frame, GstBuffer** result) {
  const framewire_format* format = frame->format;
  gsize size = format->compressed ? frame->planes[0].size : self->layout.size;
  gboolean for_devices = format->memory == FRAMEWIRE_MEMORY_DMABUF && !format->compressed;
  g_autoptr(GstBuffer) copy = gst_buffer_new_allocate(for_devices ? GST_ALLOCATOR(self->store) : NULL, size, NULL);
  const uint8_t* planes[FRAMEWIRE_MAX_PLANES];
  GstMapInfo map;
  framewire_status status = FRAMEWIRE_FRAME_UNREADABLE;
  if (copy && gst_buffer_map(copy, &map, GST_MAP_WRITE)) {
    if ((status = framewire_read_begin(frame, planes)) == FRAMEWIRE_OK) {
      gfw_format_copy_planes(format, planes, &self->layout, map.data, size);
      status = framewire_read_end(frame);
    }
    gst_buffer_unmap(copy, &map);
  }
  *result = status == FRAMEWIRE_OK ? g_steal_pointer(&copy) : NULL;
  if (status != FRAMEWIRE_FRAME_UNREADABLE) return GST_FLOW_OK;
  GST_ELEMENT_ERROR(self, RESOURCE, READ,
                    ("Cannot copy a frame: %s. To need no copy, raise \"hold\" and use elements that take video meta.",
                     format->secure ? "it is in secure memory" : g_strerror(errno)),
                    (NULL));
  return GST_FLOW_ERROR;
}

static GstClockTime running_time(GstFramewireSrc* self, const framewire_frame* frame) {
  GstClockTimeDiff offset;
  if (!gfw_clock_offset(GST_ELEMENT(self), &offset)) return GST_CLOCK_TIME_NONE;
  GstClockTimeDiff time = (GstClockTimeDiff)frame->timestamp - offset;
  // The first frame may be older than the pipeline. Moving all by as much keeps their spacing.
  if (!GST_CLOCK_TIME_IS_VALID(self->last_time)) self->shift = MIN(MAX(-time, 0), (GstClockTimeDiff)MAX_LATENCY_NS);
  // Frames that were captured during a pause have no running time of their own. B-frames rightly go back in time.
  gboolean in_order = GST_CLOCK_TIME_IS_VALID(self->last_time) && frame->keyframe;
  return self->last_time = MAX(time + self->shift, in_order ? (GstClockTimeDiff)self->last_time + 1 : 0);
}

static void stamp(GstFramewireSrc* self, const framewire_frame* frame, GstBuffer* buffer) {
  const framewire_format* format = frame->format;
  GstClockTime length = USUAL_FRAME_NS;
  if (format->rate_numerator > 0) {
    length = gst_util_uint64_scale(GST_SECOND, format->rate_denominator, format->rate_numerator);
    GST_BUFFER_DURATION(buffer) = length;
  }
  GST_BUFFER_PTS(buffer) = running_time(self, frame);
  GST_BUFFER_OFFSET(buffer) = frame->sequence;
  GST_BUFFER_OFFSET_END(buffer) = frame->sequence + 1;
  if (!frame->keyframe) GST_BUFFER_FLAG_SET(buffer, GST_BUFFER_FLAG_DELTA_UNIT);
  if (frame->sequence != self->next_sequence) GST_BUFFER_FLAG_SET(buffer, GST_BUFFER_FLAG_DISCONT);
  self->next_sequence = frame->sequence + 1;
  self->lost += frame->lost;
  gfw_provenance_add(buffer, frame, self->lost, framewire_skipped(self->client));

  // The latency covers the longest that the host has taken to publish a frame, with one frame to spare.
  GstClockTime age = frame->published - MIN(frame->timestamp, frame->published);
  GST_OBJECT_LOCK(self);
  gboolean rises = MIN(age, MAX_LATENCY_NS - 1) >= self->latency;
  if (rises) self->latency = MIN(age + length, MAX_LATENCY_NS);
  self->skipped = framewire_skipped(self->client);
  GST_OBJECT_UNLOCK(self);
  if (rises) gst_element_post_message(GST_ELEMENT(self), gst_message_new_latency(GST_OBJECT(self)));
}

// Takes the frame. The result is NULL if it was revoked before it could be passed on.
static GstFlowReturn make_buffer(GstFramewireSrc* self, const framewire_frame* frame, GstBuffer** result) {
  const framewire_format* format = frame->format;
  gsize offsets[GST_VIDEO_MAX_PLANES] = {0};
  g_autoptr(GstBuffer) leased = gfw_leases_wrap(self->leases, frame, offsets);
  GstFlowReturn flow = follow_format(self, format);
  if (flow != GST_FLOW_OK) return flow;

  gboolean usual = format->compressed || has_usual_layout(self, leased, offsets);
  // With the last lease kept back, downstream cannot stop the stream by waiting for more before it lets go.
  gboolean last =
      self->settings.copy_at_limit && !format->secure && gfw_leases_held(self->leases) >= self->settings.hold;
  if (last || !(usual || (self->takes_meta && is_video(self->offer)))) {
    if ((flow = copy_frame(self, frame, result)) != GST_FLOW_OK || !*result) return flow;
    usual = TRUE;
    GST_OBJECT_LOCK(self);
    self->copies++;
    GST_OBJECT_UNLOCK(self);
  } else {
    if (usual && !format->compressed) gst_buffer_set_size(leased, self->layout.size);
    *result = g_steal_pointer(&leased);
  }
  if (is_video(self->offer)) {
    gint strides[GST_VIDEO_MAX_PLANES] = {0};
    for (guint i = 0; i < format->plane_count; i++) strides[i] = format->planes[i].stride;
    gst_buffer_add_video_meta_full(*result, GST_VIDEO_FRAME_FLAG_NONE, GST_VIDEO_INFO_FORMAT(&self->layout),
                                   format->width, format->height, format->plane_count,
                                   usual ? self->layout.offset : offsets, usual ? self->layout.stride : strides);
  }
  stamp(self, frame, *result);
  return GST_FLOW_OK;
}

static framewire_status next_frame(GstFramewireSrc* self, const framewire_frame** frame) {
  if (!self->connected) {
    guint timeout = self->settings.timeout;
    framewire_status status = framewire_connect(self->client, timeout ? (int)timeout : FRAMEWIRE_FOREVER);
    if (status != FRAMEWIRE_OK) return status;
    self->connected = TRUE;
    announce(self, "connect", "");
  }
  GST_OBJECT_LOCK(self);
  guint patience = self->settings.stall_timeout;
  GST_OBJECT_UNLOCK(self);
  return framewire_next(self->client, patience ? (int)patience : FRAMEWIRE_FOREVER, frame);
}

static GstResourceError error_for(framewire_status status) {
  if (status == FRAMEWIRE_NO_HOST) return GST_RESOURCE_ERROR_NOT_FOUND;
  if (status == FRAMEWIRE_ACCESS_DENIED) return GST_RESOURCE_ERROR_NOT_AUTHORIZED;
  if (status == FRAMEWIRE_REFUSED) return GST_RESOURCE_ERROR_BUSY;
  if (status == FRAMEWIRE_INVALID_ARGUMENT || status == FRAMEWIRE_SOCKET_UNUSABLE) return GST_RESOURCE_ERROR_SETTINGS;
  return GST_RESOURCE_ERROR_READ;
}

static GstFlowReturn create(GstPushSrc* source, GstBuffer** result) {
  GstFramewireSrc* self = GST_FRAMEWIRE_SRC(source);
  GstFlowReturn flow = GST_FLOW_OK;
  for (*result = NULL; flow == GST_FLOW_OK && !*result;) {
    const framewire_frame* frame = NULL;
    framewire_status status = next_frame(self, &frame);
    if (status == FRAMEWIRE_OK) {
      flow = make_buffer(self, frame, result);
    } else if (status == FRAMEWIRE_END) {
      flow = GST_FLOW_EOS;
    } else if (status == FRAMEWIRE_TIMEOUT && self->connected) {
      announce(self, "stall", framewire_error(self->client));
    } else if (status == FRAMEWIRE_INTERRUPTED) {
      // A signal handler has the same effect.
      if (g_atomic_int_get(&self->unlocked)) flow = GST_FLOW_FLUSHING;
    } else {
      GstStructure* details = gst_structure_new("details", "code", G_TYPE_STRING, framewire_status_name(status), NULL);
      gst_element_message_full_with_details(GST_ELEMENT(self), GST_MESSAGE_ERROR, GST_RESOURCE_ERROR, error_for(status),
                                            g_strdup(framewire_error(self->client)), NULL, __FILE__, GST_FUNCTION,
                                            __LINE__, details);
      flow = GST_FLOW_ERROR;
    }
  }
  return flow;
}

static void finalize(GObject* object) {
  GstFramewireSrc* self = GST_FRAMEWIRE_SRC(object);
  g_free(self->settings.socket);
  g_free(self->settings.name);
  gst_clear_object(&self->leases);
  G_OBJECT_CLASS(gst_framewire_src_parent_class)->finalize(object);
}

static void gst_framewire_src_init(GstFramewireSrc* self) {
  gst_base_src_set_live(GST_BASE_SRC(self), TRUE);
  gst_base_src_set_format(GST_BASE_SRC(self), GST_FORMAT_TIME);
}

static void gst_framewire_src_class_init(GstFramewireSrcClass* klass) {
  GObjectClass* object = G_OBJECT_CLASS(klass);
  object->finalize = finalize;
  gfw_src_install_properties(object);
  gfw_provenance_register();

  GstElementClass* element = GST_ELEMENT_CLASS(klass);
  g_autoptr(GstCaps) caps = gfw_format_template();
  gst_element_class_add_pad_template(element, gst_pad_template_new("src", GST_PAD_SRC, GST_PAD_ALWAYS, caps));
  gst_element_class_set_static_metadata(element, "Framewire source", "Source/Video",
                                        "Receives frames from a Framewire host", "Framewire");

  GstBaseSrcClass* source = GST_BASE_SRC_CLASS(klass);
  source->start = start;
  source->stop = stop;
  source->unlock = unlock;
  source->unlock_stop = unlock_stop;
  source->get_caps = get_caps;
  source->negotiate = negotiate;
  source->decide_allocation = decide_allocation;
  source->query = answer;
  GST_PUSH_SRC_CLASS(klass)->create = create;
}
