#include "sink.h"
#include "src.h"

static gboolean register_elements(GstPlugin* plugin) {
  return gst_element_register(plugin, "framewiresrc", GST_RANK_NONE, gst_framewire_src_get_type()) &&
         gst_element_register(plugin, "framewiresink", GST_RANK_NONE, gst_framewire_sink_get_type());
}

// GStreamer 1.22 loads no plugin whose licence is not on its list, and Apache 2.0 is not.
#define PACKAGE "framewire"
GST_PLUGIN_DEFINE(GST_VERSION_MAJOR, GST_VERSION_MINOR, framewire, "Shares frames between processes with no copy",
                  register_elements, VERSION, GST_LICENSE_UNKNOWN, "Framewire (Apache-2.0)", "Framewire")
