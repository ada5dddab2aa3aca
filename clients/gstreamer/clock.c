#include "clock.h"

#include <time.h>

guint64 gfw_now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return (guint64)time.tv_sec * GST_SECOND + time.tv_nsec;
}

gboolean gfw_clock_offset(GstElement* element, GstClockTimeDiff* offset) {
  g_autoptr(GstClock) clock = gst_element_get_clock(element);
  if (!clock) return FALSE;
  GstClockTime before = gfw_now(), theirs = gst_clock_get_time(clock), after = gfw_now();
  // The usual clock is CLOCK_MONOTONIC itself, and times then cross exactly.
  gboolean same = theirs >= before && theirs <= after;
  *offset = gst_element_get_base_time(element) + (same ? 0 : GST_CLOCK_DIFF(theirs, before + (after - before) / 2));
  return TRUE;
}
