"""Talking to systemd. With no systemd above the process, all of this does nothing."""

import contextlib
import os
import socket
from typing import Any

from kwsd.errors import KwsdError


def _library() -> Any:
    try:
        from systemd import daemon
    except ImportError:
        raise KwsdError("under systemd, kwsd needs its systemd extra; run tools/start, which installs it") from None
    return daemon


def notify(*assignments: str) -> None:
    if "NOTIFY_SOCKET" in os.environ:
        # A service of another type inherits the variable, and must not fail for want of the extra.
        with contextlib.suppress(OSError, KwsdError):
            _library().notify("\n".join(" ".join(assignment.splitlines()) for assignment in assignments))


def inherited_socket() -> socket.socket | None:
    """The listening socket, if systemd holds it for us."""
    if os.environ.get("LISTEN_PID") != str(os.getpid()):
        return None
    return socket.socket(fileno=_library().listen_fds()[0])


def watchdog_seconds() -> float | None:
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    return int(microseconds) / 1e6 if microseconds.isdigit() else None
