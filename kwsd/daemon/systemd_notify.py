"""systemd's sd_notify protocol, watchdog and socket activation. Outside systemd, no notification is sent."""

import contextlib
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any, NoReturn

from kwsd.errors import KwsdError

_LISTEN_FDS_START = 3  # the descriptor at which systemd hands over sockets
_EXTENSION_SECONDS = 30.0  # by which a timeout is extended if there is no watchdog; set by hand


def _import_systemd() -> Any:
    try:
        from systemd import daemon
    except ImportError:
        raise KwsdError(
            "under systemd, kwsd needs its systemd extra; install that, as docs/guides/first-wake-word.md shows"
        ) from None
    return daemon


def notify(*assignments: str) -> None:
    if "NOTIFY_SOCKET" in os.environ:
        # A service of another type inherits the variable, and must not fail if the systemd extra is missing.
        with contextlib.suppress(OSError, KwsdError):
            _import_systemd().notify("\n".join(" ".join(assignment.splitlines()) for assignment in assignments))


def inherited_socket() -> socket.socket | None:
    """Return the listening socket that systemd passed to this process, if there is one."""
    if os.environ.get("LISTEN_PID") != str(os.getpid()):
        return None
    return socket.socket(fileno=os.dup(_import_systemd().listen_fds()[0]))  # `restart_process` passes on the original.


def invocation_id() -> str | None:
    """Return systemd's id for this run of the unit, if this is its main process. A terminal's shell inherits one."""
    return os.environ.get("INVOCATION_ID") if os.environ.get("SYSTEMD_EXEC_PID") == str(os.getpid()) else None


def watchdog_seconds() -> float | None:
    """Return the watchdog's timeout, unless there is none or it was inherited from the process that it is meant for."""
    microseconds, pid = os.environ.get("WATCHDOG_USEC", ""), str(os.getpid())
    return int(microseconds) / 1e6 if microseconds.isdecimal() and os.environ.get("WATCHDOG_PID", pid) == pid else None


def ping_watchdog(seconds: float) -> None:
    """Reset the watchdog, and extend the timeout of a start or a reload, which may have code to compile."""
    notify("WATCHDOG=1", f"EXTEND_TIMEOUT_USEC={round(seconds * 1e6)}")


@contextlib.contextmanager
def extend_timeouts() -> Iterator[None]:
    """Extend systemd's timeouts for as long as the block uses the CPU. A block that hangs still times out."""
    done, limit = threading.Event(), watchdog_seconds() or _EXTENSION_SECONDS

    def keep_alive() -> None:
        cpu_seconds = 0.0  # used by the other threads
        while not done.wait(limit / 4):
            before, cpu_seconds = cpu_seconds, time.process_time() - time.thread_time()
            if cpu_seconds - before > limit / 1000:
                ping_watchdog(limit)

    if "NOTIFY_SOCKET" in os.environ:
        threading.Thread(target=keep_alive, name="working", daemon=True).start()
    try:
        yield
    finally:
        done.set()


def restart_process() -> NoReturn:
    """Run the same command again in place of this program. The process id stays, and so does systemd's socket."""
    if os.environ.get("LISTEN_PID") == str(os.getpid()):
        os.set_inheritable(_LISTEN_FDS_START, True)
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    ping_watchdog(watchdog_seconds() or _EXTENSION_SECONDS)
    os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], os.environ)
