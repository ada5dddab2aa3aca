// EdgeFirst VideoStream. The host attaches a descriptor to a new frame and posts it, as its camera host does.
// A consumer that reads locks and maps the frame, as its README says. One that does not read does neither.
#include <videostream.h>

#include "harness.h"

// A frame lives for 100 ms, so this many buffers are never all in use.
enum { BUFFERS = 16, LIFE_NS = 100000000 };

static struct host host;
static VSLHost* server;
static VSLFrame* frame;
static int buffers[BUFFERS];

static void service(void) { check(vsl_host_process(server) == 0, "vsl_host_process"); }

static void prepare(uint64_t sequence) {
  service();
  frame = vsl_frame_init((uint32_t)setup.width, (uint32_t)setup.height, 0, vsl_fourcc_from_string("NV12"), NULL, NULL);
  check(frame && vsl_frame_attach(frame, buffers[sequence % BUFFERS], setup.frame_bytes, 0) == 0, "vsl_frame_attach");
}

static void publish(uint64_t sequence) {
  check(vsl_host_post(server, frame, vsl_timestamp() + LIFE_NS, -1, (int64_t)sequence, -1) == 0, "vsl_host_post");
}

static void consume(void) {
  VSLClient* client = vsl_client_init(setup.address, NULL, false);
  check(client != NULL, "vsl_client_init");
  vsl_client_set_timeout(client, 3600);
  for (;;) {
    if (!(frame = vsl_frame_wait(client, 0))) {
      // Either a late answer about a frame that has expired, or the host has gone.
      if (access(setup.address, F_OK) != 0) return;
      continue;
    }
    if (!setup.reading) {
      mark_done((uint64_t)vsl_frame_pts(frame));
    } else if (vsl_frame_trylock(frame) == 0) {
      size_t size;
      const uint8_t* bytes = vsl_frame_mmap(frame, &size);
      check(bytes != NULL, "vsl_frame_mmap");
      touch_every_page(bytes, size);
      vsl_frame_munmap(frame);
      mark_done((uint64_t)vsl_frame_pts(frame));
    }
    // This unlocks it too.
    vsl_frame_release(frame);
  }
}

int main(int argc, char** argv) {
  // The library reports every slow call there.
  check(freopen("/dev/null", "w", stderr) != NULL, "freopen");
  signal(SIGPIPE, SIG_IGN);
  if (!is_host(argc, argv)) {
    consume();
    report(0);
  }

  uint8_t* memory;
  for (int i = 0; i < BUFFERS; i++) buffers[i] = make_memory(setup.frame_bytes, &memory);
  check((server = vsl_host_init(setup.address)) != NULL, "vsl_host_init");
  say_ready();
  host = (struct host){.prepare = prepare, .publish = publish, .service = service};
  while (host.socket_count < (nfds_t)setup.consumers) {
    int sockets[MAX_CONSUMERS + 1];
    size_t count;
    vsl_host_poll(server, 1000);
    service();
    check(vsl_host_sockets(server, MAX_CONSUMERS + 1, sockets, &count) == 0, "vsl_host_sockets");
    host.socket_count = 0;
    // The first is the listener.
    for (size_t i = 1; i < count; i++) {
      if (sockets[i] >= 0) host.sockets[host.socket_count++] = (struct pollfd){.fd = sockets[i], .events = POLLIN};
    }
  }
  take_turns(&host);
  vsl_host_release(server);
}
