"""The keywords as a Wyoming wake service, for Home Assistant: one stream for each connection."""

import asyncio
import contextlib
import importlib.metadata
import json
import socket
from collections.abc import AsyncIterator
from concurrent.futures import Executor, ThreadPoolExecutor
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import structlog
from wyoming.error import Error
from wyoming.event import Event, async_write_event
from wyoming.info import Attribution, Info, WakeModel, WakeProgram
from wyoming.ping import Pong
from wyoming.wake import Detection, NotDetected

from kwsd import events
from kwsd.audio.convert import Converter, from_pcm
from kwsd.daemon import sockets
from kwsd.daemon.keywords import Keywords
from kwsd.errors import KwsdError
from kwsd.spot.detector import Detector

MAX_CONNECTIONS = 32
MAX_HEADER = 64 << 10  # bytes, and as many again for its data
MAX_PAYLOAD = 1 << 20
MAX_CHANNELS = 32

_PATIENCE = 10.0  # seconds for a peer to finish a message, or to read one

log = structlog.get_logger()


@contextlib.asynccontextmanager
async def serving(uri: str, keywords: Keywords, *, zeroconf: bool) -> AsyncIterator[None]:
    writers: dict[asyncio.StreamWriter, Any] = {}  # each with its task

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        writers[writer] = asyncio.current_task()
        try:
            if len(writers) > MAX_CONNECTIONS:
                raise KwsdError(f"kwsd has its limit of {MAX_CONNECTIONS} Wyoming connections; close some")
            writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            session = _Session(keywords, writer, thread)
            while event := await _read_event(reader):
                await session.handle(event)
        except KwsdError as error:
            log.warning("hanging up on a Wyoming client", problem=str(error))
            with contextlib.suppress(OSError):
                await _send(writer, Error(str(error)).event())
        except (OSError, EOFError, asyncio.CancelledError):
            pass
        finally:
            del writers[writer]
            writer.transport.abort()

    with _bound(uri) as listener, ThreadPoolExecutor(1, "wyoming") as thread:
        server = await asyncio.start_server(serve, sock=listener, limit=MAX_HEADER)
        try:
            if zeroconf:
                await announce(listener)
            yield
        finally:
            server.close()
            for session in writers.values():
                session.cancel()


def _bound(uri: str) -> contextlib.AbstractContextManager[socket.socket]:
    try:
        parts = urlsplit(uri)
        if parts.scheme == "unix" and parts.path:
            return sockets.listening(Path(uri.removeprefix("unix://")), None)
        if parts.scheme == "tcp" and parts.hostname and parts.port:
            family = socket.AF_INET6 if ":" in parts.hostname else socket.AF_INET
            return socket.create_server((parts.hostname, parts.port), family=family)
    except OSError as error:
        raise KwsdError(f"cannot serve Wyoming at {uri}: {error.strerror}; choose another address or port") from None
    except ValueError:
        pass
    raise KwsdError(
        f"{uri!r} is no Wyoming address; write tcp://HOST:PORT, such as tcp://127.0.0.1:10400, or unix://PATH"
    )


async def announce(listener: socket.socket) -> None:
    if listener.family != socket.AF_INET:
        raise KwsdError("zeroconf needs a Wyoming address of the form tcp://IPV4:PORT; change it, or turn zeroconf off")
    host, port = listener.getsockname()
    try:
        from wyoming.zeroconf import HomeAssistantZeroconf

        await HomeAssistantZeroconf(port=port, host=None if host == "0.0.0.0" else host).register_server()
    except ImportError:
        raise KwsdError("zeroconf needs kwsd's zeroconf extra; install that, or turn zeroconf off") from None
    except OSError as error:
        log.warning("cannot announce the Wyoming service; add it to Home Assistant by address", problem=str(error))


async def _read_event(reader: asyncio.StreamReader) -> Event | None:
    """As the wyoming package reads one, but within limits."""
    try:
        if not (line := await reader.readline()):
            return None
        header = json.loads(line)
        data_length, payload_length = header.get("data_length") or 0, header.get("payload_length") or 0
        if not (0 <= data_length <= MAX_HEADER and 0 <= payload_length <= MAX_PAYLOAD):
            raise KwsdError(f"a message may have {MAX_HEADER} bytes of data and {MAX_PAYLOAD} of payload at most")
        async with asyncio.timeout(_PATIENCE):
            data = json.loads(await reader.readexactly(data_length) or "{}")
            return Event(
                header["type"], {**(header.get("data") or {}), **data}, await reader.readexactly(payload_length)
            )
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        raise KwsdError(f"that is no Wyoming message, or its header is over {MAX_HEADER} bytes") from None


async def _send(writer: asyncio.StreamWriter, event: Event) -> None:
    async with asyncio.timeout(_PATIENCE):
        await async_write_event(event, writer)


class _Session:
    def __init__(self, keywords: Keywords, writer: asyncio.StreamWriter, thread: Executor) -> None:
        self._keywords, self._writer, self._thread = keywords, writer, thread
        self._names: list[str] | None = None
        self._reset()

    async def handle(self, event: Event) -> None:
        match event.type:
            case "describe":
                await _send(self._writer, _info(self._keywords).event())
            case "ping":
                await _send(self._writer, Pong(event.data.get("text")).event())
            case "detect":
                self._choose(event.data.get("names") or None)
            case "audio-start":
                self._reset()
            case "audio-chunk":
                found = await asyncio.get_running_loop().run_in_executor(self._thread, self._feed, event)
                await self._report(found, event.data.get("timestamp"))
            case "audio-stop":
                await self._report(self._stream.finish() if self._based_on else [], event.data.get("timestamp"))
                if not self._detected:
                    await _send(self._writer, NotDetected().event())
                self._reset()

    def _reset(self) -> None:
        self._based_on: Detector | None = None
        self._format: tuple[Any, ...] = ()
        self._partial, self._detected = b"", False

    def _choose(self, names: Any) -> None:
        if not (names is None or (isinstance(names, list) and all(isinstance(name, str) for name in names))):
            raise KwsdError("detect takes a list of names, or null")
        if unknown := set(names or ()) - self._keywords.models.keys():
            log.warning("a Wyoming client asks for keywords that are not enrolled", names=sorted(unknown)[:10])
        self._names, self._based_on = names, None

    def _feed(self, chunk: Event) -> list[events.Detection]:
        rate, width, channels = form = tuple(chunk.data.get(key) for key in ("rate", "width", "channels"))
        if not (
            type(rate) is type(width) is type(channels) is int and 1 <= width <= 4 and 1 <= channels <= MAX_CHANNELS
        ):
            raise KwsdError(f"audio needs a rate, a width of 1 to 4 bytes, and 1 to {MAX_CHANNELS} channels")
        if form != self._format:
            self._format, self._converter, self._partial = form, Converter(rate, channels), b""
        if self._based_on is not self._keywords.detector:  # the first chunk, or the first after a reload
            self._based_on = self._keywords.detector
            self._stream = self._keywords.detector_for(self._names).stream()
        data = self._partial + (chunk.payload or b"")
        whole = len(data) - len(data) % (width * channels)
        self._partial = data[whole:]
        return self._stream.feed(self._converter.feed(from_pcm(data[:whole], width).reshape(-1, channels)))

    async def _report(self, detections: list[events.Detection], timestamp: Any) -> None:
        for found in detections:
            self._detected = True
            log.info("detected for Wyoming", keyword=found.keyword, confidence=round(found.confidence, 3))
            milliseconds = timestamp if isinstance(timestamp, int) else round(found.time * 1000)
            await _send(self._writer, Detection(found.keyword, milliseconds).event())


def _info(keywords: Keywords) -> Info:
    about: dict[str, Any] = {"attribution": Attribution("kwsd", ""), "installed": True}
    models = [
        WakeModel(name, description=name, version=None, languages=[], phrase=name, **about) for name in keywords.models
    ]
    version = importlib.metadata.version("kwsd")
    return Info(wake=[WakeProgram("kwsd", description="Your own wake words", version=version, models=models, **about)])
