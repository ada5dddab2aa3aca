"""Plays a pipeline whose rtspsrc is named `source` to its end, then sends PAUSE and TEARDOWN. Any error fails it.

gst-launch-1.0 does not wait between those two. The second then sometimes cancels the writing of the first, which
rtspsrc reports as an error, whatever the server.
"""
import sys

import gi

gi.require_version("Gst", "1.0")
from gi.repository import Gst  # noqa: E402


def change_state(state, is_done):
    pipeline.set_state(state)
    while True:
        message = pipeline.get_bus().timed_pop(Gst.CLOCK_TIME_NONE)
        if message.type == Gst.MessageType.ERROR:
            sys.exit("{}\n{}".format(*message.parse_error()))
        if is_done(message):
            return


def completes(text):
    def is_done(message):
        if message.type != Gst.MessageType.PROGRESS:
            return False
        kind, _, said = message.parse_progress()
        return kind == Gst.ProgressType.COMPLETE and said == text

    return is_done


Gst.init(None)
pipeline = Gst.parse_launch(sys.argv[1])
# By default rtspsrc gives TEARDOWN only 100 ms.
pipeline.get_by_name("source").set_property("teardown-timeout", 60 * Gst.SECOND)
change_state(Gst.State.PLAYING, lambda message: message.type == Gst.MessageType.EOS)
change_state(Gst.State.PAUSED, completes("Sent PAUSE request"))
change_state(Gst.State.READY, completes("Closed Stream"))
pipeline.set_state(Gst.State.NULL)
