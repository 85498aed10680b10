"""Clients of the daemon's socket, blocking and asyncio. docs/protocol.md lists the requests and events."""

import asyncio
import collections
import contextlib
import grp
import json
import os
import socket
import stat
import time
from collections.abc import AsyncIterator, Iterator
from pathlib import Path
from typing import Any, Self

from kwsd.errors import KwsdError
from kwsd.store.config import load_config

Event = dict[str, Any]

_TIMEOUT = 30.0  # seconds for an answer
_BUILDING = dict.fromkeys(("reload", "wrong", "missed", "drop", "enroll", "import"), 600.0)  # these build keywords
_RETRY = 0.2
_STANDING = ("select", "monitor", "sources")  # requests that a new connection has to repeat


class _Conversation:
    """What both clients share: the protocol, with no input or output."""

    def __init__(self, path: str | os.PathLike[str] | None = None, *, reconnect: bool = True) -> None:
        """With `reconnect`, `events` waits for the daemon, and outlives its restarts."""
        self._path = Path(path) if path else load_config().socket_path
        self._reconnect = reconnect
        self._socket: socket.socket | None = None
        self._partial = b""
        self._events: collections.deque[Event] = collections.deque()
        self._standing: dict[str, Event] = {}
        self._asked = 0

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket, self._partial = None, b""

    def _connected(self) -> socket.socket:
        """The socket, which never blocks. A Unix socket connects, or fails to, at once."""
        if self._socket is None:
            self._socket = socket.socket(socket.AF_UNIX)
            self._socket.setblocking(False)
            self._socket.connect(os.fspath(self._path))
            for request in self._standing.values():
                self._socket.sendall(_encoded(request))
        return self._socket

    def _question(self, request: str, arguments: Event) -> bytes:
        self._asked += 1
        return _encoded({**arguments, "request": request, "id": self._asked})

    def _received(self, data: bytes) -> None:
        if not data:
            raise ConnectionResetError(0, "it hung up")
        *lines, self._partial = (self._partial + data).split(b"\n")
        try:
            self._events.extend(dict(json.loads(line)) for line in lines)
        except (ValueError, TypeError):
            raise KwsdError(f"what answers at {self._path} is not kwsd; check the socket's path") from None

    def _answer(self, request: str, arguments: Event) -> Event | None:
        """Take the answer to the last question from among the events, if it has come."""
        for event in self._events:
            if event.get("id") == self._asked:
                self._events.remove(event)
                del event["id"]
                if event["event"] == "error":
                    raise KwsdError(event["message"])
                if request in _STANDING:
                    self._standing[request] = {**arguments, "request": request}
                return event
        return None

    def _failed(self, error: OSError) -> KwsdError:
        self.close()
        if self._events and self._events[-1].get("event") == "error":  # its reason for hanging up
            return KwsdError(self._events.pop()["message"])
        if isinstance(error, PermissionError):
            return KwsdError(f"this user may not use the daemon's socket {self._path}; {_way_in(self._path)}")
        cure = "start it with `kwsd run`, or name its socket with --socket"
        if isinstance(error, TimeoutError):
            cure = "it may still be starting or building keywords, so see its log, and ask again"
        return KwsdError(f"no daemon answers at {self._path} ({error.strerror or str(error) or 'timed out'}); {cure}")

    def _should_retry(self, error: OSError) -> bool:
        """False when the daemon has ended and that ends the events; raises if it cannot be reached."""
        retry = self._reconnect and isinstance(error, ConnectionError | FileNotFoundError | BlockingIOError)
        if not retry and not isinstance(error, ConnectionResetError):
            raise self._failed(error) from None
        self.close()
        return retry


class Client(_Conversation):
    """A blocking client. It connects on first use, and belongs to one thread."""

    def request(self, request: str, /, **arguments: Any) -> Event:
        """Send a request and return its answer. Events that arrive meanwhile are kept for `events`."""
        timeout = _BUILDING.get(request, _TIMEOUT)
        try:
            self._blocking(timeout).sendall(self._question(request, arguments))
            while (answer := self._answer(request, arguments)) is None:
                self._received(self._blocking(timeout).recv(1 << 16))
        except OSError as error:
            raise self._failed(error) from None
        return answer

    def events(self) -> Iterator[Event]:
        """Every event, starting with `hello`, which comes again after each reconnection."""
        while True:
            while self._events:
                yield self._events.popleft()
            try:
                self._received(self._blocking(None).recv(1 << 16))
            except OSError as error:
                if not self._should_retry(error):
                    return
                time.sleep(_RETRY)

    def _blocking(self, timeout: float | None) -> socket.socket:
        connection = self._connected()
        connection.settimeout(timeout)
        return connection

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class AsyncClient(_Conversation):
    """`Client` for asyncio. One task may make requests while another reads the events."""

    def __init__(self, path: str | os.PathLike[str] | None = None, *, reconnect: bool = True) -> None:
        super().__init__(path, reconnect=reconnect)
        self._asking, self._reading = asyncio.Lock(), asyncio.Lock()
        self._reads = 0

    async def request(self, request: str, /, **arguments: Any) -> Event:
        """Send a request and return its answer. Events that arrive meanwhile are kept for `events`."""
        try:
            async with self._asking, asyncio.timeout(_BUILDING.get(request, _TIMEOUT)):
                await asyncio.get_running_loop().sock_sendall(self._connected(), self._question(request, arguments))
                while (answer := self._answer(request, arguments)) is None:
                    await self._read()
        except OSError as error:
            raise self._failed(error) from None
        return answer

    async def events(self) -> AsyncIterator[Event]:
        """Every event, starting with `hello`, which comes again after each reconnection."""
        while True:
            while event := next((event for event in self._events if "id" not in event), None):
                self._events.remove(event)
                yield event
            try:
                await self._read()
            except OSError as error:
                if not self._should_retry(error):
                    return
                await asyncio.sleep(_RETRY)

    async def _read(self) -> None:
        """Read once, unless another task does so while this one waits its turn."""
        reads = self._reads
        async with self._reading:
            if reads == self._reads:
                self._received(await asyncio.get_running_loop().sock_recv(self._connected(), 1 << 16))
                self._reads += 1

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self.close()


def _way_in(path: Path) -> str:
    with contextlib.suppress(OSError, KeyError):
        if (status := path.stat()).st_mode & stat.S_IWGRP:
            group = grp.getgrgid(status.st_gid).gr_name
            return f"join the group {group} with `sudo usermod -aG {group} $USER`, then log in again"
    return "run as the daemon's user, or set its socket_group, join that group, and let it into the socket's folder"


def _encoded(request: Event) -> bytes:
    return json.dumps(request).encode() + b"\n"
