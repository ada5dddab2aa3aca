from __future__ import annotations


class FramewireError(Exception):
    """Every error that Framewire raises on purpose. The message says what failed, why, and what to do."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        #: What went wrong, for programs, such as "NO_HOST". Later releases may add codes.
        self.code = code

    def __str__(self) -> str:
        return str(self.args[1])


class Timeout(FramewireError):
    """Nothing came in time. The client can be used again."""


class FrameRevoked(FramewireError):
    """The host ran out of memory and took a frame's buffer back. What was read from it must be discarded."""


class Malformed(Exception):
    """Its text completes "The host sent ..."."""


def invalid(message: str) -> FramewireError:
    return FramewireError("INVALID_ARGUMENT", message)
