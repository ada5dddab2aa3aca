// The least that publishing raw pictures to ROS 2 can cost: one buffer, written by Cyclone DDS at 30 fps.
// It is configured by CYCLONEDDS_URI. Image.h and Image.c are what idlc makes of the message.
#include <dds/dds.h>
#include <stdlib.h>
#include <string.h>

#include "Image.h"

int main(void) {
  enum { WIDTH = 1280, HEIGHT = 720, BYTES = 2 * WIDTH * HEIGHT };
  const dds_entity_t participant = dds_create_participant(0, NULL, NULL);
  const dds_entity_t topic =
      dds_create_topic(participant, &sensor_msgs_msg_dds__Image__desc, "rt/camera/image_raw", NULL, NULL);
  dds_qos_t* qos = dds_create_qos();
  dds_qset_reliability(qos, DDS_RELIABILITY_RELIABLE, 0);
  dds_qset_history(qos, DDS_HISTORY_KEEP_LAST, 5);
  const dds_entity_t writer = dds_create_writer(participant, topic, qos, NULL);
  uint8_t* pixels = malloc(BYTES);
  if (writer < 0 || !pixels) return 1;
  memset(pixels, 128, BYTES);
  const sensor_msgs_msg_dds__Image_ image = {.frame_id = "camera",
                                             .height = HEIGHT,
                                             .width = WIDTH,
                                             .encoding = "yuv422_yuy2",
                                             .step = 2 * WIDTH,
                                             .data = {._length = BYTES, ._buffer = pixels}};
  for (dds_time_t due = dds_time(); dds_write(writer, &image) == 0;) {
    const dds_duration_t early = (due += DDS_SECS(1) / 30) - dds_time();
    if (early > 0) dds_sleepfor(early);
  }
  return 1;
}
