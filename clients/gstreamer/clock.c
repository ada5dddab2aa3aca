#include "clock.h"

gboolean gfw_clock_offset(GstElement* element, GstClockTimeDiff* offset) {
  g_autoptr(GstClock) clock = gst_element_get_clock(element);
  if (!clock) return FALSE;
  GstClockTime before = fwc_now(), theirs = gst_clock_get_time(clock), after = fwc_now();
  // The usual clock is CLOCK_MONOTONIC itself, and times then cross exactly.
  gboolean same = theirs >= before && theirs <= after;
  *offset = gst_element_get_base_time(element) + (same ? 0 : GST_CLOCK_DIFF(theirs, before + (after - before) / 2));
  return TRUE;
}
