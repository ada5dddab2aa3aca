"""Socket names: paths, abstract names, and the default that hosts and consumers agree on."""

from __future__ import annotations

import os
import stat
from typing import NamedTuple

from ._errors import FramewireError
from ._wire import printable

#: sun_path less its terminator.
MAX_NAME_BYTES = 107


class Address(NamedTuple):
    #: As the program gave it, in quotes.
    quoted: str
    #: As the kernel takes it. Absolute where that fits, so that a change of directory does not move it.
    name: bytes


def unusable(quoted: str, why: str) -> FramewireError:
    return FramewireError("SOCKET_UNUSABLE", f"Cannot use the socket {quoted}: {why}")


def _is_ours(directory: str) -> bool:
    try:
        return os.path.isabs(directory) and os.stat(f"{directory}/.").st_uid == os.geteuid()
    except OSError:
        return False


def default_socket() -> str:
    """The socket that is used when none is named."""
    for base in (os.environ.get("XDG_RUNTIME_DIR", ""), f"/run/user/{os.geteuid()}"):
        if _is_ours(base):
            return os.path.join(base, "framewire", "default.sock")
    return f"/tmp/framewire-{os.geteuid()}/default.sock"


def _ensure_private(directory: str, quoted: str) -> None:
    """In /tmp another user could have made the directory first, and would then choose what we connect to."""
    try:
        os.mkdir(directory, 0o700)
    except FileExistsError:
        pass
    except OSError as error:
        raise unusable(quoted, f"{error.strerror}. Name a socket elsewhere.") from error
    status = os.lstat(directory)
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.geteuid() or status.st_mode & stat.S_IWOTH:
        raise unusable(quoted, f"{directory} is not a private directory of this user. Remove it, or name another.")


def parse_address(given: str | os.PathLike[str] | None) -> Address:
    name = os.fsencode(default_socket() if given is None else given)
    quoted = f'"{printable(os.fsdecode(name[:200]))}"'
    if name in (b"", b"@") or b"\0" in name or name.endswith(b"/"):
        raise unusable(quoted, "it is not a name. Give a path such as /tmp/camera.sock, or @name for an abstract one.")
    if len(name) > MAX_NAME_BYTES:
        raise unusable(quoted, f"it has {len(name)} bytes, and Linux allows {MAX_NAME_BYTES}. Choose a shorter one.")
    if given is None:
        _ensure_private(os.path.dirname(os.fsdecode(name)), quoted)
    if name.startswith(b"@"):
        return Address(quoted, b"\0" + name[1:])
    absolute = os.path.abspath(name)
    return Address(quoted, absolute if len(absolute) <= MAX_NAME_BYTES else name)
