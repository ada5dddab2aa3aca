// Properties that are kept in a plain field of their own type.
#pragma once

#include <gst/gst.h>

#define GFW_SETTING (G_PARAM_READWRITE | G_PARAM_CONSTRUCT | G_PARAM_STATIC_STRINGS)
#define GFW_FIGURE (G_PARAM_READABLE | G_PARAM_STATIC_STRINGS)

static inline void gfw_setting_store(gpointer field, const GValue* value) {
  if (G_VALUE_HOLDS_STRING(value)) {
    g_free(*(char**)field);
    *(char**)field = g_value_dup_string(value);
  }
  if (G_VALUE_HOLDS_BOOLEAN(value)) *(gboolean*)field = g_value_get_boolean(value);
  if (G_VALUE_HOLDS_ENUM(value)) *(gint*)field = g_value_get_enum(value);
  if (G_VALUE_HOLDS_UINT(value)) *(guint*)field = g_value_get_uint(value);
  if (G_VALUE_HOLDS_UINT64(value)) *(guint64*)field = g_value_get_uint64(value);
}

static inline void gfw_setting_load(gconstpointer field, GValue* value) {
  if (G_VALUE_HOLDS_STRING(value)) g_value_set_string(value, *(char* const*)field);
  if (G_VALUE_HOLDS_BOOLEAN(value)) g_value_set_boolean(value, *(const gboolean*)field);
  if (G_VALUE_HOLDS_ENUM(value)) g_value_set_enum(value, *(const gint*)field);
  if (G_VALUE_HOLDS_UINT(value)) g_value_set_uint(value, *(const guint*)field);
  if (G_VALUE_HOLDS_UINT64(value)) g_value_set_uint64(value, *(const guint64*)field);
}
