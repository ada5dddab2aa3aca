// Framewire's times are CLOCK_MONOTONIC nanoseconds. A pipeline's clock may be any other.
#pragma once

#include <gst/gst.h>

#include "core.h"

// What to add to the element's running time to get Framewire's. False if it has no clock.
gboolean gfw_clock_offset(GstElement* element, GstClockTimeDiff* offset);
