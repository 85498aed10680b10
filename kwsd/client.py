"""Clients of the daemon's socket, blocking and asyncio. docs/reference/socket.md lists the requests and events."""

import asyncio
import collections
import contextlib
import json
import os
import signal
import socket
import stat
import time
from collections.abc import AsyncIterator, Iterator
from pathlib import Path
from typing import Any, Self

from kwsd.errors import KwsdError, advice
from kwsd.store.settings.config import load_config

Event = dict[str, Any]

# The times were set by hand. Requests that may build keywords get a longer timeout.
_TIMEOUT_SECONDS, _RETRY_SECONDS = 30.0, 0.2
_BUILD_TIMEOUT_SECONDS = dict.fromkeys(
    ("reload", "reserve", "wrong", "missed", "drop", "check_takes", "enroll", "import"), 600.0
)
_SUBSCRIPTIONS = ("select", "monitor", "sources", "reserve")  # These requests are sent again after a reconnection.


class NoDaemonError(KwsdError):
    """No daemon runs at the socket, as opposed to one that is busy or refuses the client."""


def require_unix() -> None:
    """Raise if no daemon can run on this platform."""
    if not (hasattr(socket, "AF_UNIX") and hasattr(signal, "SIGHUP")):
        what_works = "the library, scan and enroll work without it"
        raise NoDaemonError(f"the daemon needs Unix sockets, so Linux or macOS; {what_works}")


class _BaseClient:
    """The connection state and the message framing that both clients share."""

    def __init__(self, path: str | os.PathLike[str] | None = None, *, reconnect: bool = True) -> None:
        """With `reconnect`, `events` waits for the daemon to start, and continues across its restarts."""
        self._path = Path(path) if path else load_config().socket_path
        self._reconnect = reconnect
        self._socket: socket.socket | None = None
        self._partial = b""
        self._events: collections.deque[Event] = collections.deque()
        self._subscriptions: dict[str, Event] = {}
        self._request_id = 0

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket, self._partial = None, b""

    def _connect(self) -> socket.socket:
        """Return the socket, connecting if need be. That never blocks: a Unix socket connects or fails at once."""
        if self._socket is None:
            require_unix()
            self._socket = socket.socket(socket.AF_UNIX)
            self._socket.setblocking(False)
            self._socket.connect(os.fspath(self._path))
            for request in self._subscriptions.values():
                self._socket.sendall(_encode(request))
        return self._socket

    def _encode_request(self, request: str, arguments: Event) -> bytes:
        self._request_id += 1
        return _encode({**arguments, "request": request, "id": self._request_id})

    def _parse(self, data: bytes) -> None:
        if not data:
            raise ConnectionResetError(0, "it hung up")
        *lines, self._partial = (self._partial + data).split(b"\n")
        try:
            self._events.extend(dict(json.loads(line)) for line in lines)
        except (ValueError, TypeError):
            raise KwsdError(f"what answers at {self._path} is not kwsd; check the socket's path") from None

    def _pop_reply(self, request: str, arguments: Event) -> Event | None:
        """Remove the reply to the last request from the queued events and return it, if it has arrived."""
        for event in self._events:
            if event.get("id") == self._request_id:
                self._events.remove(event)
                del event["id"]
                if event["event"] == "error":
                    raise KwsdError(event["message"])
                if request in _SUBSCRIPTIONS:
                    self._subscriptions[request] = {**arguments, "request": request}
                return event
        return None

    def _close_with_error(self, error: OSError) -> KwsdError:
        if self._socket and isinstance(error, ConnectionError):  # Sending may fail before the daemon's reason is read.
            with contextlib.suppress(OSError):
                self._socket.setblocking(False)
                while True:
                    self._parse(self._socket.recv(1 << 16))
        self.close()
        if self._events and self._events[-1].get("event") == "error":  # The daemon said why it closed the connection.
            return KwsdError(self._events.pop()["message"])
        if isinstance(error, PermissionError):
            return KwsdError(f"this user may not use the daemon's socket {self._path}; {_access_advice(self._path)}")
        if isinstance(error, TimeoutError | BlockingIOError):
            cause = "timed out" if isinstance(error, TimeoutError) else "too many clients are waiting to connect"
            cure = "it may be starting, busy or suspended, so see its log, and ask again"
            return KwsdError(f"the daemon at {self._path} does not answer ({cause}); {cure}")
        if isinstance(error, ConnectionResetError | BrokenPipeError):
            return KwsdError(f"the daemon at {self._path} hung up before it answered; see its log, and ask again")
        cure = f"start it with `kwsd run`, or name its socket with {advice(command='--socket', python='path=')}"
        return NoDaemonError(f"no daemon answers at {self._path} ({error.strerror or error}); {cure}")

    def _should_retry(self, error: OSError) -> bool:
        """Return whether to reconnect. Without `reconnect`, a daemon's exit gives False; other failures raise."""
        retry = self._reconnect and isinstance(error, ConnectionError | FileNotFoundError | BlockingIOError)
        if not retry and not isinstance(error, ConnectionResetError):
            raise self._close_with_error(error) from None
        self.close()
        return retry


class Client(_BaseClient):
    """A blocking client. It connects on first use, and belongs to one thread."""

    def request(self, request: str, /, **arguments: Any) -> Event:
        """Send a request and return its reply. Events that arrive meanwhile are kept for `events`."""
        timeout = _BUILD_TIMEOUT_SECONDS.get(request, _TIMEOUT_SECONDS)
        try:
            self._blocking_socket(timeout).sendall(self._encode_request(request, arguments))
            while (reply := self._pop_reply(request, arguments)) is None:
                self._parse(self._blocking_socket(timeout).recv(1 << 16))
        except OSError as error:
            raise self._close_with_error(error) from None
        return reply

    def events(self) -> Iterator[Event]:
        """Yield every event, starting with `hello`, which comes again after each reconnection."""
        while True:
            while self._events:
                yield self._events.popleft()
            try:
                self._parse(self._blocking_socket(None).recv(1 << 16))
            except OSError as error:
                if not self._should_retry(error):
                    return
                time.sleep(_RETRY_SECONDS)

    def _blocking_socket(self, timeout: float | None) -> socket.socket:
        connection = self._connect()
        connection.settimeout(timeout)
        return connection

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class AsyncClient(_BaseClient):
    """The asyncio version of `Client`. One task may make requests while another reads the events."""

    def __init__(self, path: str | os.PathLike[str] | None = None, *, reconnect: bool = True) -> None:
        super().__init__(path, reconnect=reconnect)
        self._request_lock, self._read_lock = asyncio.Lock(), asyncio.Lock()
        self._reads = 0

    async def request(self, request: str, /, **arguments: Any) -> Event:
        """Send a request and return its reply. Events that arrive meanwhile are kept for `events`."""
        try:
            async with self._request_lock, asyncio.timeout(_BUILD_TIMEOUT_SECONDS.get(request, _TIMEOUT_SECONDS)):
                await asyncio.get_running_loop().sock_sendall(self._connect(), self._encode_request(request, arguments))
                while (reply := self._pop_reply(request, arguments)) is None:
                    await self._read()
        except OSError as error:
            raise self._close_with_error(error) from None
        return reply

    async def events(self) -> AsyncIterator[Event]:
        """Yield every event, starting with `hello`, which comes again after each reconnection."""
        while True:
            while event := next((event for event in self._events if "id" not in event), None):
                self._events.remove(event)
                yield event
            try:
                await self._read()
            except OSError as error:
                if not self._should_retry(error):
                    return
                await asyncio.sleep(_RETRY_SECONDS)

    async def _read(self) -> None:
        """Read once, unless another task does so while this one waits its turn."""
        reads = self._reads
        async with self._read_lock:
            if reads == self._reads:
                self._parse(await asyncio.get_running_loop().sock_recv(self._connect(), 1 << 16))
                self._reads += 1

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self.close()


def _access_advice(path: Path) -> str:
    with contextlib.suppress(OSError, KeyError):
        if path.stat().st_mode & stat.S_IWGRP:
            group = path.group()
            return f"join the group {group} with `sudo usermod -aG {group} $USER`, then log in again"
    return "run as the daemon's user, or set its socket_group, join that group, and let it into the socket's folder"


def _encode(request: Event) -> bytes:
    return json.dumps(request).encode() + b"\n"
