// Turns leased frames into buffers. A lease ends when the last piece of its memory is freed, on whatever thread.
#pragma once

#include "format.h"

G_DECLARE_FINAL_TYPE(GfwLeases, gfw_leases, GFW, LEASES, GstObject)

// Revocations are posted on `owner` for as long as it lives.
GfwLeases* gfw_leases_new(GstElement* owner);

// Takes the frame. The buffer has one read-only memory for each descriptor, and its planes start at `offsets`.
GstBuffer* gfw_leases_wrap(GfwLeases* leases, const framewire_frame* frame, gsize offsets[FRAMEWIRE_MAX_PLANES]);

// Frames that have been wrapped and are still in use; and those of all such frames that were revoked.
guint gfw_leases_held(GfwLeases* leases);
guint64 gfw_leases_revoked(GfwLeases* leases);

// Buffers that are out stay valid.
void gfw_leases_close(GfwLeases* leases);

gboolean gfw_is_leased(GstMemory* memory);
