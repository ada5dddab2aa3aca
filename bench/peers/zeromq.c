// A copy through ZeroMQ: publish and subscribe over ipc://. The sender hands its buffer over without a copy of its own.
#include <zmq.h>

#include "harness.h"

// Like Framewire's hold limit, it is two frames. The mark counts whole messages.
static const int HIGH_WATER_MARK = 2;

static void* own;
static uint8_t* memory;

static void publish(uint64_t sequence) {
  zmq_msg_t pixels;
  zmq_msg_init_data(&pixels, memory, setup.frame_bytes, NULL, NULL);
  check(zmq_send(own, &sequence, sizeof sequence, ZMQ_SNDMORE) >= 0 && zmq_msg_send(&pixels, own, 0) >= 0, "zmq_send");
}

static void consume(const char* endpoint) {
  zmq_setsockopt(own, ZMQ_RCVHWM, &HIGH_WATER_MARK, sizeof HIGH_WATER_MARK);
  check(zmq_setsockopt(own, ZMQ_SUBSCRIBE, "", 0) == 0 && zmq_connect(own, endpoint) == 0, "zmq_connect");
  for (uint64_t sequence; zmq_recv(own, &sequence, sizeof sequence, 0) >= 0;) {
    zmq_msg_t pixels;
    zmq_msg_init(&pixels);
    check(zmq_msg_recv(&pixels, own, 0) >= 0, "zmq_msg_recv");
    if (setup.reading) touch_every_page(zmq_msg_data(&pixels), zmq_msg_size(&pixels));
    mark_done(sequence);
    zmq_msg_close(&pixels);
  }
}

int main(int argc, char** argv) {
  int hosting = is_host(argc, argv), yes = 1;
  char endpoint[256];
  snprintf(endpoint, sizeof endpoint, "ipc://%s", setup.address);
  // XPUB is PUB, but for telling of each subscription.
  own = zmq_socket(zmq_ctx_new(), hosting ? ZMQ_XPUB : ZMQ_SUB);
  if (!hosting) {
    consume(endpoint);
    report(0);
  }

  make_memory(setup.frame_bytes, &memory);
  zmq_setsockopt(own, ZMQ_SNDHWM, &HIGH_WATER_MARK, sizeof HIGH_WATER_MARK);
  zmq_setsockopt(own, ZMQ_XPUB_VERBOSE, &yes, sizeof yes);
  check(zmq_bind(own, endpoint) == 0, "zmq_bind");
  say_ready();
  char subscription;
  for (int i = 0; i < setup.consumers; i++) check(zmq_recv(own, &subscription, 1, 0) >= 0, "zmq_recv");
  static struct host host = {.publish = publish};
  take_turns(&host);
}
