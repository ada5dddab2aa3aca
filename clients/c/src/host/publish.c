// Checks what a program says of a frame, and offers the frame to the consumers.
#include <string.h>

#include "state.h"

/// Puts the frame's details into its block's format. Returns NULL, or else a sentence that says what is wrong.
static const char* take_details(framewire_host* host, framewire_writable_frame* frame) {
  fw_block* block = (fw_block*)frame;
  if (!frame || block->host != host || block->published) {
    return "Only a frame that was acquired from this host can be published, and only once";
  }
  if (frame->source && *frame->source && !fw_is_valid_name(frame->source)) {
    return "A frame's source must be up to 64 bytes of printable UTF-8";
  }
  if (block->format.compressed && (frame->sizes[0] < 1 || frame->sizes[0] > block->picture.sizes[0])) {
    return "A compressed frame's size must be from 1 byte to max_frame_size";
  }
  if (!fw_is_view(frame->view)) return "A frame's view must be six finite numbers that map it onto an area";
  if (!fw_set_calibration(&block->format, &frame->calibration)) return FW_BAD_CALIBRATION;
  memcpy(block->format.view, frame->view, sizeof frame->view);
  block->format.undistorted = frame->undistorted;
  return NULL;
}

framewire_status framewire_host_publish(framewire_host* host, framewire_writable_frame* frame, uint64_t* sequence) {
  framewire_status status = fw_host_require_open(host);
  if (status != FRAMEWIRE_OK) return status;
  const char* fault = take_details(host, frame);
  if (fault) return fw_fail(host->error, FRAMEWIRE_INVALID_ARGUMENT, "%s.", fault);
  fw_block* block = (fw_block*)frame;
  framewire_format* format = &block->format;
  host->unpaced |= frame->unpaced;
  format->unpaced = host->unpaced;
  if (!fw_listener_set_format(host->listener, format, frame->source ? frame->source : ""))
    return fw_host_shortage(host);
  while (frame->unpaced && fw_listener_backlog(host->listener) > 1 && fw_pause()) continue;

  fwc_frame_info info = {
      .timestamp = frame->timestamp,
      .wall_clock = frame->wall_clock ? frame->wall_clock : fwc_wall_clock(frame->timestamp),
      .source_sequence = frame->source_sequence,
      .keyframe = frame->keyframe || !format->inter_frame,
      .lost = frame->lost + fw_host_settle(host, &block->ledger),
  };
  for (uint32_t i = 0; i < format->plane_count; i++) {
    info.planes[i].offset = block->picture.offsets[i];
    info.planes[i].size = format->compressed ? frame->sizes[0] : block->picture.sizes[i];
  }
  fw_block_seal(block);
  int64_t number = fwc_stream_publish(fw_listener_stream(host->listener), block->buffer, &info);
  if (sequence) *sequence = (uint64_t)number;
  return FRAMEWIRE_OK;
}
