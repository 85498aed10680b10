"""The socket through which a program for lights or buttons follows the satellite's state, and starts or stops a run.

It has the daemon's framing of JSON lines, so `kwsd.Client` can be its client. See docs/reference/satellite.md.
"""

import asyncio
import json
import socket
import time
from collections.abc import Callable, Mapping
from typing import Any

from kwsd import KwsdError
from kwsd.token_bucket import TokenBucket

# These limits were set by hand.
MAX_CLIENTS, MAX_LINE_BYTES, MAX_UNREAD_BYTES = 16, 4096, 64 << 10
MAX_REQUEST_BURST, MAX_REQUESTS_PER_SECOND = 100, 20


class ControlServer:
    """Sends the state to each client as it connects and at each change, and runs `actions` by name on request."""

    def __init__(self, actions: Mapping[str, Callable[[], None]]) -> None:
        self._actions = actions
        self._state: dict[str, Any] = {}
        self._clients: set[asyncio.StreamWriter] = set()

    def publish(self, state: str, problem: str | None) -> None:
        if (event := {"event": "state", "state": state, "problem": problem}) != self._state:
            self._state = event
            for writer in self._clients:
                _send(writer, event)

    async def start(self, listener: socket.socket) -> asyncio.Server:
        return await asyncio.start_server(self._serve, sock=listener, limit=MAX_LINE_BYTES)

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        rate_limit = TokenBucket(MAX_REQUESTS_PER_SECOND, MAX_REQUEST_BURST)
        try:
            if len(self._clients) >= MAX_CLIENTS:
                raise KwsdError(f"the satellite has its limit of {MAX_CLIENTS} clients; close some")
            self._clients.add(writer)
            _send(writer, self._state)
            while line := await reader.readline():
                if rate_limit.take(time.monotonic()) < 0:
                    raise KwsdError(f"over {MAX_REQUESTS_PER_SECOND} requests a second; ask less often")
                _send(writer, self._reply(line))
        except KwsdError as error:
            _send(writer, {"event": "error", "message": str(error)})
        except ValueError:
            _send(writer, {"event": "error", "message": f"a line may have {MAX_LINE_BYTES} bytes at most"})
        except (OSError, asyncio.CancelledError):
            pass
        finally:
            self._clients.discard(writer)
            writer.transport.abort()

    def _reply(self, line: bytes) -> dict[str, Any]:
        try:
            request = dict(json.loads(line))
        except (ValueError, TypeError, RecursionError):
            request = {}
        name, reply = request.get("request"), {"id": request["id"]} if isinstance(request.get("id"), str | int) else {}
        try:
            if not isinstance(name, str) or name not in self._actions:
                raise KwsdError(f'a request is a line such as {{"request": "stop"}}; use {" or ".join(self._actions)}')
            self._actions[name]()
        except KwsdError as error:
            return {"event": "error", "message": str(error)} | reply
        return {"event": "ok", "request": name} | reply


def _send(writer: asyncio.StreamWriter, event: dict[str, Any]) -> None:
    if writer.transport.get_write_buffer_size() > MAX_UNREAD_BYTES:
        writer.transport.abort()
    if not writer.is_closing():
        writer.write(json.dumps(event).encode() + b"\n")
