// Runs a pipeline one step at a time. Each line of input is a command, and gets one line of JSON.
#pragma once

#include <gst/allocators/allocators.h>
#include <gst/video/video.h>

#define ANSWER(...) (g_print(__VA_ARGS__), g_print("\n"), TRUE)

// Each `_command` returns false for a command that is not its own.
void upstream_start(GstElement* pipeline);
gboolean upstream_command(const char* verb, const char* rest);
void upstream_stop(void);

void downstream_start(GstElement* pipeline);
gboolean downstream_command(const char* verb, const char* rest);
void downstream_stop(void);
