// Takes a socket name for a host, and decides who may connect. The only files that it deletes are Framewire's own.
#pragma once

#include <gst/gst.h>
#include <sys/socket.h>

// As the user gave them. NULL is the default of each.
typedef struct {
  char *socket, *mode, *group, *allow_uids, *allow_gids;
} GfwBindingOptions;

typedef struct GfwBinding GfwBinding;

GfwBinding* gfw_binding_new(const GfwBindingOptions* options, GError** error);
void gfw_binding_free(GfwBinding* binding);

// Returns the listening socket, which the binding owns, or -1.
int gfw_binding_open(GfwBinding* binding, GError** error);
// Gives the name up. It can be opened again.
void gfw_binding_close(GfwBinding* binding);

const char* gfw_binding_name(const GfwBinding* binding);
gboolean gfw_binding_admits(const GfwBinding* binding, int socket, const struct ucred* peer);
