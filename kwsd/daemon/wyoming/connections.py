"""Wyoming connections, with limits on size, rate and number so that no peer can starve the others."""

import asyncio
import contextlib
import json
import socket
import time
from collections.abc import Awaitable, Callable

from wyoming.error import Error
from wyoming.event import Event, async_write_event

from kwsd.errors import KwsdError
from kwsd.logs import log
from kwsd.token_bucket import TokenBucket

# These limits were set by hand.
MAX_CONNECTIONS = 32
MAX_HEADER_BYTES = 64 << 10  # The same limit applies to a message's data.
MAX_PAYLOAD_BYTES = 1 << 20
BURST, MESSAGES_PER_SECOND = 100, 50  # Audio messages do not count.
_TIMEOUT_SECONDS = 10.0  # for a peer to finish a message, or to read one


class Peer:
    """One Wyoming client's connection, which reads and writes whole messages."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self._writer = reader, writer
        name = writer.get_extra_info("peername")
        self.address: str | None = name[0] if isinstance(name, tuple) else None  # A Unix socket's peer has none.
        self.last_message_at = float("-inf")
        self.busy_since = 0.0  # The latest message began to arrive at this time.
        self._rate_limit = TokenBucket(MESSAGES_PER_SECOND, BURST)

    async def read(self) -> Event | None:
        """Return the next message, or None at the end. A peer may idle between messages, but not within one."""
        if not (first := await self._reader.read(1)):
            return None
        self.busy_since = time.monotonic()
        try:
            async with asyncio.timeout(_TIMEOUT_SECONDS):
                event = await self._read_message(first)
        except TimeoutError:
            raise KwsdError(f"a message must arrive whole within {_TIMEOUT_SECONDS:g} s") from None
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            raise KwsdError(f"that is no Wyoming message, or its header is over {MAX_HEADER_BYTES} bytes") from None
        self.last_message_at = time.monotonic()
        # Sleep even for 0 s: reading buffered messages never yields, and the other peers need their turn.
        await asyncio.sleep(0 if event.type == "audio-chunk" and event.payload else self._throttle_seconds())
        return event

    async def send(self, event: Event) -> None:
        async with asyncio.timeout(_TIMEOUT_SECONDS):
            await async_write_event(event, self._writer)

    async def _read_message(self, first: bytes) -> Event:
        """Parse a message as the wyoming package does, but with limits on its size."""
        header = json.loads(first if first == b"\n" else first + await self._reader.readline())
        data_length, payload_length = header.get("data_length") or 0, header.get("payload_length") or 0
        if not (0 <= data_length <= MAX_HEADER_BYTES and 0 <= payload_length <= MAX_PAYLOAD_BYTES):
            limits = f"{MAX_HEADER_BYTES} bytes of data and {MAX_PAYLOAD_BYTES} of payload"
            raise KwsdError(f"a message may have {limits} at most")
        data = json.loads(await self._reader.readexactly(data_length) or "{}")
        payload = await self._reader.readexactly(payload_length)
        return Event(header["type"], {**(header.get("data") or {}), **data}, payload)

    def _throttle_seconds(self) -> float:
        """Return the delay that holds the peer to its rate. It is not refused, as it may be sending many clips."""
        return max(-self._rate_limit.take(time.monotonic()) / MESSAGES_PER_SECOND, 0)


class PeerPool:
    """Runs a session for each connected peer, up to `MAX_CONNECTIONS`."""

    def __init__(self, run_session: Callable[[Peer], Awaitable[None]]) -> None:
        self._run_session = run_session
        self._tasks: dict[Peer, asyncio.Task[None]] = {}

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        peer = Peer(reader, writer)
        try:
            self._admit(peer)
            writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            await self._run_session(peer)
        except KwsdError as error:
            log.warning("hanging up on a Wyoming client", problem=str(error))
            with contextlib.suppress(OSError, asyncio.CancelledError):
                await peer.send(Error(str(error)).event())
        except (OSError, EOFError, asyncio.CancelledError):
            pass
        finally:
            self._tasks.pop(peer, None)
            writer.transport.abort()

    def close(self) -> None:
        for task in self._tasks.values():
            task.cancel()

    def _admit(self, new_peer: Peer) -> None:
        """Add a peer. If the pool is full, evict the one that has been idle longest, or refuse if all are active."""
        if len(self._tasks) >= MAX_CONNECTIONS:
            idlest = min(self._tasks, key=lambda peer: peer.last_message_at)
            if time.monotonic() - idlest.last_message_at < _TIMEOUT_SECONDS:
                raise KwsdError(f"kwsd has its limit of {MAX_CONNECTIONS} Wyoming connections; close some")
            self._tasks.pop(idlest).cancel()
        task = asyncio.current_task()
        assert task
        self._tasks[new_peer] = task
