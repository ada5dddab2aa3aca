// What the two GStreamer contenders share.
#pragma once

#include <gst/gst.h>

#include "harness.h"

static GstPad* source;
static GstBuffer* frame;

static void publish(G_GNUC_UNUSED uint64_t sequence) { check(gst_pad_push(source, frame) == GST_FLOW_OK, "push"); }

// Does what a source element does ahead of its first buffer. Returns the caps.
static GstCaps* link_source(GstElement* sink) {
  GstCaps* caps = gst_caps_new_simple("video/x-raw", "format", G_TYPE_STRING, "NV12", "width", G_TYPE_INT, setup.width,
                                      "height", G_TYPE_INT, setup.height, NULL);
  GstSegment segment;
  gst_segment_init(&segment, GST_FORMAT_TIME);
  source = gst_pad_new("source", GST_PAD_SRC);
  gst_pad_set_active(source, TRUE);
  check(gst_pad_link(source, gst_element_get_static_pad(sink, "sink")) == GST_PAD_LINK_OK, "gst_pad_link");
  gst_pad_push_event(source, gst_event_new_stream_start("bench"));
  gst_pad_push_event(source, gst_event_new_caps(caps));
  gst_pad_push_event(source, gst_event_new_segment(&segment));
  return caps;
}

// Runs the source element of that name until its host goes.
static void consume(const char* element, void (*on_frame)(GstElement*, GstBuffer*)) {
  g_autofree char* text = g_strdup_printf(
      "%s name=in ! fakesink name=out sync=false signal-handoffs=true enable-last-sample=false", element);
  GstElement* pipeline = gst_parse_launch(text, NULL);
  g_object_set(gst_bin_get_by_name(GST_BIN(pipeline), "in"), "socket-path", setup.address, NULL);
  g_signal_connect(gst_bin_get_by_name(GST_BIN(pipeline), "out"), "handoff", G_CALLBACK(on_frame), NULL);
  gst_element_set_state(pipeline, GST_STATE_PLAYING);
  gst_message_unref(gst_bus_timed_pop_filtered(gst_element_get_bus(pipeline), GST_CLOCK_TIME_NONE,
                                               GST_MESSAGE_ERROR | GST_MESSAGE_EOS));
}
