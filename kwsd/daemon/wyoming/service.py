"""The Wyoming protocol's wake word service. Each connection has its own detector stream."""

import asyncio
import contextlib
import importlib.metadata
import os
import socket
import time
import uuid
from collections.abc import AsyncIterator
from concurrent.futures import Executor, ThreadPoolExecutor
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from wyoming.event import Event
from wyoming.info import Attribution, Info, WakeModel, WakeProgram
from wyoming.ping import Pong
from wyoming.wake import Detection, NotDetected

from kwsd import events
from kwsd.audio.convert import ALL_CHANNELS, Converter, from_pcm
from kwsd.daemon.detections import Detections
from kwsd.daemon.history.tracks import Track
from kwsd.daemon.keywords import LoadedKeywords
from kwsd.daemon.listening.backlog import Backlog
from kwsd.daemon.listening.source_stream import SourceStream, event_with_threshold
from kwsd.daemon.mdns import Service, advertise
from kwsd.daemon.rpc import sockets
from kwsd.daemon.rpc.protocol import WYOMING
from kwsd.daemon.wyoming.connections import MAX_HEADER_BYTES, Peer, PeerPool
from kwsd.daemon.wyoming.satellites import Satellite
from kwsd.errors import KwsdError
from kwsd.features.multichannel.channels import ChannelSelector
from kwsd.kernels.arrays import RATE, Floats
from kwsd.logs import log
from kwsd.phrases import phrase_of
from kwsd.spot.batching import MAX_CHANNELS
from kwsd.spot.detector import Detector

_MAX_FEED_BYTES = 16 << 10  # Peers take turns on the shared thread, with this much audio each; set by hand.
_VERSION = importlib.metadata.version("kwsd")


@contextlib.asynccontextmanager
async def serve(uri: str, keywords: LoadedKeywords, detections: Detections, *, zeroconf: bool) -> AsyncIterator[None]:
    async def run_session(peer: Peer) -> None:
        with detections.tracks.open(WYOMING) as track:
            session = _Session(keywords, detections, track, peer, thread)
            detections.backlogs.add(session.backlog)
            try:
                while event := await peer.read():
                    await session.handle(event)
                await session.end_audio()
            finally:
                detections.satellites.detach(track)
                detections.backlogs.remove(session.backlog)

    peers = PeerPool(run_session)
    with _bind(uri) as server_socket, ThreadPoolExecutor(1, "wyoming") as thread:
        server = await asyncio.start_server(peers.serve, sock=server_socket, limit=MAX_HEADER_BYTES)
        try:
            async with advertise(service_at(server_socket)) if zeroconf else contextlib.nullcontext():
                yield
        finally:
            server.close()
            peers.close()


def _bind(uri: str) -> contextlib.AbstractContextManager[socket.socket]:
    try:
        parts = urlsplit(uri)
        if uri.startswith("unix://") and parts.path:
            path = os.path.expanduser(os.path.expandvars(uri.removeprefix("unix://")))  # noqa: PTH111
            return sockets.listen_at(Path(path), None)
        if parts.scheme == "tcp" and parts.hostname and parts.port:
            family = socket.AF_INET6 if ":" in parts.hostname else socket.AF_INET
            return socket.create_server((parts.hostname, parts.port), family=family)
    except OSError as error:
        raise KwsdError(f"cannot serve Wyoming at {uri}: {error.strerror}; choose another address or port") from None
    except ValueError:
        pass
    advice = "write tcp://HOST:PORT, such as tcp://127.0.0.1:10400, or unix://PATH"
    raise KwsdError(f"{uri!r} is no Wyoming address; {advice}")


def service_at(server_socket: socket.socket) -> Service:
    if server_socket.family != socket.AF_INET:
        raise KwsdError("zeroconf needs a Wyoming address of the form tcp://IPV4:PORT; change it, or turn zeroconf off")
    host, port = server_socket.getsockname()
    # The name has a prefix and the port, because wyoming-satellite uses the bare hardware address as its name.
    return Service("_wyoming._tcp.local.", f"kwsd-{uuid.getnode():012x}-{port}", host, port)


class _Session:
    """Handles one peer's messages on the event loop. `_feed` and `_finish` run on the shared Wyoming thread."""

    def __init__(
        self, keywords: LoadedKeywords, detections: Detections, track: Track, peer: Peer, thread: Executor
    ) -> None:
        self._keywords, self._peer, self._thread = keywords, peer, thread
        self._detections, self._track = detections, track
        self._names: list[str] | None = None
        self._satellite: Satellite | None = None
        self._selected_from: Detector | None = None  # `_selected` has the keywords of this one that the peer asked for.
        self._selected = keywords.detector
        self._channels = ChannelSelector()
        self._stream, self.backlog = SourceStream(track.buffer, keywords.detector), Backlog(WYOMING)
        self._reset()

    async def handle(self, event: Event) -> None:
        match event.type:
            case "describe":
                await self._peer.send(_info(self._keywords).event())
            case "ping":
                await self._peer.send(Pong(event.data.get("text")).event())
            case "detect":
                self._select_keywords(event.data.get("names") or None)
            case "audio-start":
                await self.end_audio()
            case "audio-chunk":
                await self._process_chunk(event)
            case "audio-stop":
                if not await self.end_audio(event.data.get("timestamp")):
                    await self._peer.send(NotDetected().event())

    async def end_audio(self, timestamp: Any = None) -> bool:
        """Report a keyword at the very end of the audio, and return whether any of the audio had one."""
        if self._converter:
            await self._report(await asyncio.get_running_loop().run_in_executor(self._thread, self._finish), timestamp)
        detected = self._detected
        self._reset()
        return detected

    def _reset(self) -> None:
        self._converter: Converter | None = None
        self._format: tuple[Any, ...] = ()
        self._partial, self._detected = b"", False
        self._audio_start = self._track.buffer.written / RATE

    def _select_keywords(self, names: Any) -> None:
        if not (names is None or (isinstance(names, list) and all(isinstance(name, str) for name in names))):
            raise KwsdError("detect takes a list of names, or null")
        if unknown := set(names or ()) - self._keywords.models.keys():
            log.warning("a Wyoming client asks for keywords that are not enrolled", names=sorted(unknown)[:10])
        self._names, self._selected_from = names, None

    async def _process_chunk(self, chunk: Event) -> None:
        loop, audio = asyncio.get_running_loop(), chunk.payload or b""
        audio_format = tuple(chunk.data.get(key) for key in ("rate", "width", "channels"))
        clock = self._peer.busy_since
        for at in range(0, len(audio) or 1, _MAX_FEED_BYTES):
            written = self._track.buffer.written
            found = await loop.run_in_executor(self._thread, self._feed, audio[at : at + _MAX_FEED_BYTES], audio_format)
            self._report_level()
            await self._report(found, chunk.data.get("timestamp"))
            for near_miss in self._stream.near_misses():
                self._detections.publish_near_miss(self._track, near_miss, self._track.clip(near_miss))
            previous, clock = clock, time.monotonic()
            self.backlog.add((self._track.buffer.written - written) / RATE, clock - previous)
            self._stream.shedding = self.backlog.shedding

    def _feed(self, audio: bytes, audio_format: tuple[Any, ...]) -> list[events.Detection]:
        rate, width, channels = audio_format
        all_integers = type(rate) is type(width) is type(channels) is int
        if not (all_integers and 1 <= width <= 4 and 1 <= channels <= MAX_CHANNELS):
            raise KwsdError(f"audio needs a rate, a width of 1 to 4 bytes, and 1 to {MAX_CHANNELS} channels")
        detections = []
        if not self._converter or audio_format != self._format:
            detections = self._flush_converter()
            self._format, self._converter, self._partial = audio_format, Converter(rate, channels, ALL_CHANNELS), b""
        data = self._partial + audio
        whole = len(data) - len(data) % (width * channels)
        self._partial = data[whole:]
        return detections + self._detect(self._converter.feed(from_pcm(data[:whole], width).reshape(-1, channels)))

    def _finish(self) -> list[events.Detection]:
        return self._flush_converter() + self._stream.finish(self._detector())

    def _flush_converter(self) -> list[events.Detection]:
        return self._detect(self._converter.finish()) if self._converter else []

    def _detect(self, audio: Floats) -> list[events.Detection]:
        samples, microphones = self._channels.feed(audio)
        self._track.write(samples)
        if self.backlog.overflowing:
            self._stream.discard()
            return []
        return self._stream.feed(samples, self._detector(), microphones)

    def _detector(self) -> Detector:
        if self._selected_from is not self._keywords.detector:  # There was a reload, or the peer chose other keywords.
            self._selected_from = self._keywords.detector
            self._selected = self._keywords.detector_for(self._names)
        return self._selected

    def _report_level(self) -> None:
        self._satellite = self._satellite or self._detections.satellites.attach(self._track, self._peer.address)
        satellite = self._satellite
        satellite.keywords, satellite.heard_at = self._names, time.monotonic()
        monitors = self._detections.satellite_monitors
        if monitors and (level := satellite.measure(self._stream.scores())):
            for connection in monitors:
                connection.send(level | {"enrolling": self._detections.enrolling})

    async def _report(self, detections: list[events.Detection], timestamp: Any) -> None:
        for found in detections:
            event = event_with_threshold(found)
            if self._detections.publish(self._track, event, self._track.clip(event)):
                self._detected = True
                elapsed = round((found.time - self._audio_start) * 1000)
                await self._peer.send(
                    Detection(found.keyword, timestamp if isinstance(timestamp, int) else elapsed).event()
                )


def _info(keywords: LoadedKeywords) -> Info:
    common: dict[str, Any] = {"attribution": Attribution("kwsd", ""), "installed": True}
    models = [
        WakeModel(name, description=name, version=None, languages=[], phrase=phrase_of(name), **common)
        for name in keywords.models  # This includes those that are not ready yet, since a client may not ask again.
        if name not in keywords.reserved
    ]
    program = WakeProgram("kwsd", description="Your own wake words", version=_VERSION, models=models, **common)
    return Info(wake=[program])
