// framewire-gst: runs one pipeline into a framewiresink, for the daemon's gst: source (src/sources/gstreamer).
//
// The arguments are the sink's properties. The first line of standard input is the pipeline, which may hold a password
// that other users could read among the arguments. A second line starts a pipeline that is not live, and the end of
// the input stops any. Each line on descriptor 3 is an event: a word, a space, and a text.
//
//   ready [live]      the sink listens. It has its format, or for a live source will have it with the first frame
//   copies COUNT      the frames that the sink has had to copy
//   warning TEXT
//   finished          the stream is over
//   KIND TEXT         a failure: missing (an element's name), quoting, syntax, property, link, sink (it ends in one),
//                     format (the sink does not take what it gives), negotiation, busy, absent, forbidden or failed
#include <fcntl.h>
#include <glib-unix.h>
#include <gst/gst.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

#define EVENTS 3
#define SINK_NAME "framewire-output"
#define COUNT_EVERY_MS 250

GST_PLUGIN_STATIC_DECLARE(framewire);

static GMainLoop* loop;
static GstElement *pipeline, *sink;
static gboolean ready;

static void say(const char* kind, const char* text) {
  g_autofree char* line = g_strdelimit(g_strdup(text), "\r\n", ' ');
  dprintf(EVENTS, "%s %s\n", kind, line);
}

static const char* kind_of(const GError* error, const GstStructure* details) {
  gint flow = GST_FLOW_OK;
  if (details) gst_structure_get_int(details, "flow-return", &flow);
  if (flow == GST_FLOW_NOT_NEGOTIATED || g_error_matches(error, GST_CORE_ERROR, GST_CORE_ERROR_NEGOTIATION)) {
    return "negotiation";
  }
  if (error->domain == GST_PARSE_ERROR) {
    gboolean property =
        error->code == GST_PARSE_ERROR_NO_SUCH_PROPERTY || error->code == GST_PARSE_ERROR_COULD_NOT_SET_PROPERTY;
    return property ? "property" : "syntax";
  }
  if (error->domain != GST_RESOURCE_ERROR) return "failed";
  if (error->code == GST_RESOURCE_ERROR_BUSY) return "busy";
  if (error->code == GST_RESOURCE_ERROR_NOT_FOUND) return "absent";
  return error->code == GST_RESOURCE_ERROR_NOT_AUTHORIZED ? "forbidden" : "failed";
}

// Says an error or a warning, with the element's name and its details, whose first line is only a place in the source.
static void say_message(GstMessage* message) {
  g_autoptr(GError) error = NULL;
  g_autofree char* debug = NULL;
  const GstStructure* details = NULL;
  gboolean fatal = GST_MESSAGE_TYPE(message) == GST_MESSAGE_ERROR;
  (fatal ? gst_message_parse_error : gst_message_parse_warning)(message, &error, &debug);
  if (fatal) gst_message_parse_error_details(message, &details);
  const char* more = debug ? strchr(debug, '\n') : NULL;
  const char* name = GST_MESSAGE_SRC_NAME(message);
  g_autofree char* text = more ? g_strdup_printf("%s: %s (%s)", name, error->message, more + 1)
                               : g_strdup_printf("%s: %s", name, error->message);
  say(fatal ? kind_of(error, details) : "warning", text);
}

static gboolean say_copies(G_GNUC_UNUSED gpointer data) {
  static guint64 said;
  guint64 copies;
  g_object_get(sink, "copies", &copies, NULL);
  if (copies != said) dprintf(EVENTS, "copies %" G_GUINT64_FORMAT "\n", copies);
  said = copies;
  return G_SOURCE_CONTINUE;
}

static void become_ready(const char* how) {
  if (!ready) say("ready", how);
  ready = TRUE;
}

static gboolean on_message(G_GNUC_UNUSED GstBus* bus, GstMessage* message, G_GNUC_UNUSED gpointer data) {
  GstMessageType type = GST_MESSAGE_TYPE(message);
  if (type == GST_MESSAGE_ASYNC_DONE) become_ready("");
  if (type == GST_MESSAGE_LATENCY) gst_bin_recalculate_latency(GST_BIN(pipeline));
  if (type == GST_MESSAGE_WARNING || type == GST_MESSAGE_ERROR) say_message(message);
  if (type != GST_MESSAGE_ERROR && type != GST_MESSAGE_EOS) return G_SOURCE_CONTINUE;
  say_copies(NULL);
  if (type == GST_MESSAGE_EOS) say("finished", "");
  g_main_loop_quit(loop);
  return G_SOURCE_REMOVE;
}

static gboolean on_input(int fd, G_GNUC_UNUSED GIOCondition condition, G_GNUC_UNUSED gpointer data) {
  char byte;
  if (read(fd, &byte, 1) == 1) {
    gst_element_set_state(pipeline, GST_STATE_PLAYING);
    return G_SOURCE_CONTINUE;
  }
  g_main_loop_quit(loop);
  return G_SOURCE_REMOVE;
}

// Reads no further than the line, so that the main loop sees what follows.
static char* read_line(void) {
  GString* line = g_string_new("");
  for (char byte; read(STDIN_FILENO, &byte, 1) == 1 && byte != '\n';) g_string_append_c(line, byte);
  return g_string_free(line, FALSE);
}

static GstElement* launch(char** words, char** ending, GstParseContext* context, GError** error) {
  g_autoptr(GPtrArray) all = g_ptr_array_new();
  for (char** word = words; *word; word++) g_ptr_array_add(all, *word);
  for (char** word = ending; *word; word++) g_ptr_array_add(all, *word);
  g_ptr_array_add(all, NULL);
  return gst_parse_launchv_full((const char**)all->pdata, context, GST_PARSE_FLAG_FATAL_ERRORS, error);
}

static gboolean links_with(char** words, char** ending) {
  g_autoptr(GError) error = NULL;
  g_autoptr(GstElement) parsed = launch(words, ending, NULL, &error);
  return parsed && !error;
}

// GStreamer has one error for every link that fails. Other endings show whether this program's sink is the cause.
static const char* kind_of_link_failure(char** words) {
  if (links_with(words, (char*[]){"!", "fakesink", NULL})) return "format";
  return links_with(words, (char*[]){NULL}) ? "sink" : "link";
}

// Quotes mean what they do around gst-launch-1.0's arguments in a shell, and nothing is expanded.
static GstElement* parse(const char* description, char** properties) {
  g_autoptr(GError) error = NULL;
  g_auto(GStrv) words = NULL;
  if (!g_shell_parse_argv(description, NULL, &words, &error)) {
    // GLib's own message has all of the text, with its passwords.
    gboolean empty = error->code == G_SHELL_ERROR_EMPTY_STRING;
    say(empty ? "syntax" : "quoting", empty ? "The pipeline is empty" : "A quote or a backslash is left open");
    return NULL;
  }
  g_autoptr(GstParseContext) context = gst_parse_context_new();
  g_autoptr(GPtrArray) ending = g_ptr_array_new();
  char* own[] = {"!", "framewiresink", "name=" SINK_NAME};
  for (guint i = 0; i < G_N_ELEMENTS(own); i++) g_ptr_array_add(ending, own[i]);
  for (char** word = properties; *word; word++) g_ptr_array_add(ending, *word);
  g_ptr_array_add(ending, NULL);
  GstElement* parsed = launch(words, (char**)ending->pdata, context, &error);
  if (parsed && !error) return parsed;
  // An element that lacks a property is also listed as missing.
  gboolean lacks_element = g_error_matches(error, GST_PARSE_ERROR, GST_PARSE_ERROR_NO_SUCH_ELEMENT);
  g_auto(GStrv) missing = lacks_element ? gst_parse_context_get_missing_elements(context) : NULL;
  gboolean unlinked = g_error_matches(error, GST_PARSE_ERROR, GST_PARSE_ERROR_LINK);
  const char* kind = unlinked ? kind_of_link_failure(words) : kind_of(error, NULL);
  say(missing ? "missing" : kind, missing ? missing[0] : error->message);
  return NULL;
}

int main(G_GNUC_UNUSED int count, char** arguments) {
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  // systemd and terminals signal all of a job's processes at once. The daemon decides when this one ends.
  signal(SIGTERM, SIG_IGN);
  signal(SIGINT, SIG_IGN);
  signal(SIGPIPE, SIG_IGN);
  fcntl(EVENTS, F_SETFD, FD_CLOEXEC);
  g_autofree char* description = read_line();
  gst_init(NULL, NULL);
  // These elements take the place of an installed plugin's, which may be of another release. But where GStreamer has
  // just loaded that plugin to list it, the names of the types are taken, and its elements have to do.
  if (!g_type_from_name("GstFramewireSink")) GST_PLUGIN_STATIC_REGISTER(framewire);
  if (!(pipeline = parse(description, arguments + 1))) return 1;
  sink = gst_bin_get_by_name(GST_BIN(pipeline), SINK_NAME);
  loop = g_main_loop_new(NULL, FALSE);
  g_autoptr(GstBus) bus = gst_element_get_bus(pipeline);

  GstStateChangeReturn result = gst_element_set_state(pipeline, GST_STATE_PAUSED);
  gboolean live = result == GST_STATE_CHANGE_NO_PREROLL;
  if (live) {
    // A live source's frames are shared at once. Any other plays in real time.
    g_object_set(sink, "sync", FALSE, NULL);
    result = gst_element_set_state(pipeline, GST_STATE_PLAYING);
  }
  if (result == GST_STATE_CHANGE_FAILURE) {
    g_autoptr(GstMessage) message = gst_bus_pop_filtered(bus, GST_MESSAGE_ERROR);
    message ? say_message(message) : say("failed", "An element would not start, and gave no reason.");
  } else {
    if (live) become_ready("live");
    gst_bus_add_watch(bus, on_message, NULL);
    g_unix_fd_add(STDIN_FILENO, G_IO_IN | G_IO_HUP, on_input, NULL);
    g_timeout_add(COUNT_EVERY_MS, say_copies, NULL);
    g_main_loop_run(loop);
  }
  gst_element_set_state(pipeline, GST_STATE_NULL);
  return 0;
}
