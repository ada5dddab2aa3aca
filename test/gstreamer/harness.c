// harness PIPELINE
//   state NAME               sets the pipeline's state
//   get ELEMENT PROPERTY
// The pipeline's messages go to standard error.
#include "harness.h"

#include <stdio.h>

static GstBusSyncReply log_message(G_GNUC_UNUSED GstBus* bus, GstMessage* message, G_GNUC_UNUSED gpointer data) {
  g_autoptr(GError) error = NULL;
  if (message->type == GST_MESSAGE_ERROR) gst_message_parse_error(message, &error, NULL);
  if (message->type == GST_MESSAGE_WARNING) gst_message_parse_warning(message, &error, NULL);
  if (message->type == GST_MESSAGE_INFO) gst_message_parse_info(message, &error, NULL);
  if (error) g_printerr("%s: %s\n", GST_MESSAGE_TYPE_NAME(message), error->message);
  if (message->type == GST_MESSAGE_ELEMENT) {
    g_autofree char* text = gst_structure_to_string(gst_message_get_structure(message));
    g_printerr("%s\n", text);
  }
  return GST_BUS_PASS;
}

static gboolean command(GstElement* pipeline, const char* verb, const char* rest) {
  if (g_str_equal(verb, "state")) {
    GstState state = GST_STATE_NULL;
    while (g_ascii_strcasecmp(gst_element_state_get_name(state), rest) != 0) state++;
    return ANSWER("%s", gst_element_set_state(pipeline, state) == GST_STATE_CHANGE_FAILURE ? "false" : "true");
  }
  if (!g_str_equal(verb, "get")) return FALSE;
  g_auto(GStrv) names = g_strsplit(rest, " ", 2);
  g_autoptr(GstElement) element = gst_bin_get_by_name(GST_BIN(pipeline), names[0]);
  g_auto(GValue) value = G_VALUE_INIT;
  g_object_get_property(G_OBJECT(element), names[1], &value);
  g_autofree char* text = gst_value_serialize(&value);
  return ANSWER("%s", text);
}

int main(int argc, char** argv) {
  gst_init(&argc, &argv);
  GError* error = NULL;
  GstElement* pipeline = gst_pipeline_new(NULL);
  GstElement* parts = gst_parse_bin_from_description(argv[1], TRUE, &error);
  if (error) g_error("%s", error->message);
  gst_object_set_name(GST_OBJECT(parts), "parts");
  gst_bin_add(GST_BIN(pipeline), parts);
  GstBus* bus = gst_element_get_bus(pipeline);
  gst_bus_set_sync_handler(bus, log_message, NULL, NULL);
  gst_object_unref(bus);
  upstream_start(parts);
  downstream_start(parts);

  for (char line[4096]; fgets(line, sizeof line, stdin);) {
    g_auto(GStrv) words = g_strsplit(g_strchomp(line), " ", 2);
    const char *verb = words[0], *rest = words[1] ? words[1] : "";
    if (!command(pipeline, verb, rest) && !upstream_command(verb, rest) && !downstream_command(verb, rest)) {
      g_error("There is no command %s", verb);
    }
  }
  gst_element_set_state(pipeline, GST_STATE_NULL);
  upstream_stop();
  gst_object_unref(pipeline);
  downstream_stop();
  gst_deinit();
  return 0;
}
