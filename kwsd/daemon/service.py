"""The daemon: it joins the listener, the socket and systemd, and answers requests."""

import asyncio
import contextlib
import signal
import socket
import time
from collections.abc import Callable, Collection, Coroutine
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import structlog

from kwsd.audio.source import PATIENCE, FileSource, Source
from kwsd.daemon import clips, manager
from kwsd.daemon.keywords import Keywords
from kwsd.daemon.listener import Listener
from kwsd.daemon.protocol import Event, Request
from kwsd.daemon.relay import Relay
from kwsd.daemon.server import Connection, Server
from kwsd.errors import KwsdError
from kwsd.events import PROTOCOL
from kwsd.kernels.arrays import RATE

_TICK = 1.0  # seconds between looks at the keyword folder and at the listener
_AUDIENCE_WAIT = 2.0  # seconds that a file waits for a first client, since it may be over in less

log = structlog.get_logger()


class Daemon:
    def __init__(self, source: Source, keywords: Keywords) -> None:
        """Call it in the event loop."""
        self._loop = asyncio.get_running_loop()
        self._keywords = keywords
        self._listener = Listener(source, keywords.detector, self._post)
        self._server = Server(self._hello, self._answer)
        self._relay = Relay(self._listener.history)
        self._changing = asyncio.Lock()
        self._tasks: set[asyncio.Task[None]] = set()
        self._detections = 0
        self._stopped = False

    async def run(self, listening: socket.socket) -> None:
        """Until the input ends or a signal says so."""
        for number in (signal.SIGTERM, signal.SIGINT):
            self._loop.add_signal_handler(number, self._stop)
        self._loop.add_signal_handler(signal.SIGHUP, lambda: self._spawn(self._reload_or_log(config_too=True)))
        # One thread for reloads and clips, started now, so that the count never changes.
        self._loop.set_default_executor(ThreadPoolExecutor(1, "chores"))
        await asyncio.to_thread(lambda: None)
        config = self._keywords.config
        async with contextlib.AsyncExitStack() as stack:
            if config.wyoming:
                from kwsd.daemon import wyoming

                await stack.enter_async_context(
                    wyoming.serving(config.wyoming, self._keywords, zeroconf=config.zeroconf)
                )
            await self._server.start(listening)
            stack.push_async_callback(self._server.close)
            log.info("ready", input=self._listener.source.name, keywords=list(self._keywords.models))
            manager.notify("READY=1", self._status_line())
            self._spawn(self._feed_watchdog())
            self._spawn(self._watch_folder())
            await self._listen()
            manager.notify("STOPPING=1")

    async def _listen(self) -> None:
        # Let in the clients that connected while the models loaded, before a file or a pipe races ahead.
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_AUDIENCE_WAIT if isinstance(self._listener.source, FileSource) else 0.02):
                await self._server.first_client.wait()
        with ThreadPoolExecutor(1, "detector") as thread:
            await self._loop.run_in_executor(thread, self._listener.run)
        self._relay.wake(ended=True)
        if sending := [connection.audio for connection in self._server.connections if connection.audio]:
            await asyncio.wait(sending, timeout=1)
        if not self._stopped:
            self._server.broadcast({"event": "end"})

    def _stop(self) -> None:
        self._stopped = True
        self._listener.stop()

    def _spawn(self, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    # What the listener says

    def _post(self, event: Event) -> None:
        """Runs on the listener's thread, where the history is sure to hold the word still."""
        if event["event"] == "detection" and (folder := self._keywords.config.clips):
            samples = self._listener.excerpt(event["start"] - clips.BEFORE, event["time"])
            self._loop.call_soon_threadsafe(
                self._loop.run_in_executor, None, clips.keep, folder, event["keyword"], samples
            )
        self._loop.call_soon_threadsafe(self._publish, event)

    def _publish(self, event: Event) -> None:
        if event["event"] == "level":
            self._relay.wake()
            watching = [connection for connection in self._server.connections if connection.monitoring]
            for connection in watching:
                connection.send(event)
            self._listener.monitored = bool(watching) or any(c.audio for c in self._server.connections)
            return
        self._server.broadcast(event)
        if event["event"] == "detection":
            self._detections += 1
            log.info("detected", keyword=event["keyword"], confidence=round(event["confidence"], 3), time=event["time"])
            return
        if event["event"] == "audio_lost":
            log.warning("hearing nothing", problem=event["message"])
        else:
            log.info("hearing again", input=self._listener.source.name)
        manager.notify(self._status_line())

    # What clients ask

    def _hello(self) -> Event:
        return {"event": "hello", "protocol": PROTOCOL, "keywords": list(self._keywords.models)}

    async def _answer(self, connection: Connection, request: Request) -> Event:
        arguments, reply = request.arguments, {"event": "ok", "request": request.name}
        match request.name:
            case "status":
                return self._status()
            case "select":
                self._check_known(arguments["keywords"] or ())
                connection.keywords = arguments["keywords"]
            case "mute" | "unmute":
                self._listener.mute(request.name == "mute")
                log.info(f"{request.name}d")
                self._server.broadcast({"event": f"{request.name}d"})
                manager.notify(self._status_line())
            case "reload":
                await self._reload(config_too=True)
                return reply | {"problems": list(self._keywords.problems.values())}
            case "sensitivity":
                self._check_known([arguments["keyword"]] if arguments["keyword"] else ())
                await self._change(lambda: self._keywords.set_sensitivity(**arguments))
            case "monitor":
                connection.monitoring = arguments["on"]
                self._listener.monitored = True
            case "audio":
                if not self._keywords.config.share_audio:
                    raise KwsdError("the daemon shares no audio; set share_audio: true in its config file")
                self._listener.monitored = True
                return reply | {"start": self._relay.start(connection, **arguments), "rate": RATE}
            case "stop_audio":
                connection.stop_audio()
        return reply

    def _check_known(self, names: Collection[str]) -> None:
        if unknown := set(names) - self._keywords.models.keys():
            raise KwsdError(f"there is no keyword {min(unknown)!r}; there are: {', '.join(self._keywords.models)}")

    def _status(self) -> Event:
        listener, config = self._listener, self._keywords.config
        return {
            "event": "status",
            "state": listener.state,
            "input": listener.source.name,
            "microphone": listener.source.live,
            "level": round(listener.level, 1),
            "time": listener.now,
            "keywords": {name: config.sensitivity_of(name) for name in self._keywords.models},
            "detections": self._detections,
            "clients": len(self._server.connections),
            "overruns": listener.source.overruns,
            "dropped": round(listener.dropped / RATE, 3),
            "problems": [*filter(None, [listener.problem]), *self._keywords.problems.values()],
        }

    def _status_line(self) -> str:
        if self._listener.muted:
            return "STATUS=Muted; `kwsd unmute` ends that"
        if self._listener.problem:
            return f"STATUS=Hearing nothing: {self._listener.problem}"
        return f"STATUS=Listening for {', '.join(self._keywords.models) or 'nothing yet: run kwsd-enroll'}"

    # Upkeep

    async def _change(self, change: Callable[[], None]) -> None:
        async with self._changing:
            await asyncio.to_thread(change)
            self._listener.detector = self._keywords.detector

    async def _reload(self, *, config_too: bool) -> None:
        manager.notify("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")
        try:
            await self._change(lambda: self._keywords.reload(config_too=config_too))
        finally:
            manager.notify("READY=1", self._status_line())
        if not self._keywords.config.share_audio:
            for connection in self._server.connections:
                if connection.audio:
                    connection.stop_audio()
                    connection.send({"event": "audio_end"})
        log.info("reloaded", keywords=list(self._keywords.models))
        self._server.broadcast({"event": "reloaded", "keywords": list(self._keywords.models)})

    async def _reload_or_log(self, *, config_too: bool) -> None:
        try:
            await self._reload(config_too=config_too)
        except KwsdError as error:
            log.error("not reloaded: the old settings stay", problem=str(error))

    async def _watch_folder(self) -> None:
        while True:
            await asyncio.sleep(_TICK)
            with contextlib.suppress(KwsdError):  # an unreadable folder changes nothing
                if self._keywords.changed_on_disk():
                    await self._reload_or_log(config_too=False)

    async def _feed_watchdog(self) -> None:
        while limit := manager.watchdog_seconds():
            if time.monotonic() - self._listener.alive_at < limit / 3 + 2 * PATIENCE:
                manager.notify("WATCHDOG=1")
            await asyncio.sleep(limit / 3)
