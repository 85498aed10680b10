"""What the daemon answers to its clients' requests."""

from collections.abc import Collection

import structlog

from kwsd.daemon import manager
from kwsd.daemon.changes import Changes
from kwsd.daemon.keywords import Keywords
from kwsd.daemon.listener import Listener
from kwsd.daemon.protocol import Event, Request
from kwsd.daemon.relay import Relay
from kwsd.daemon.reloading import Reloader
from kwsd.daemon.server import Connection, Server
from kwsd.daemon.upkeep import status_line
from kwsd.daemon.wakes import Wakes
from kwsd.errors import KwsdError
from kwsd.events import PROTOCOL
from kwsd.kernels.arrays import RATE

log = structlog.get_logger()


class Answers:
    def __init__(
        self, keywords: Keywords, listener: Listener, server: Server, relay: Relay, reloader: Reloader, wakes: Wakes
    ) -> None:
        self._keywords, self._listener, self._server = keywords, listener, server
        self._relay, self._reloader, self._wakes = relay, reloader, wakes
        self._changes = Changes(keywords, wakes.memory, reloader)

    def hello(self) -> Event:
        return {"event": "hello", "protocol": PROTOCOL, "keywords": list(self._keywords.models)}

    async def answer(self, connection: Connection, request: Request) -> Event:
        arguments, reply = request.arguments, {"event": "ok", "request": request.name}
        match request.name:
            case "status":
                return self._status()
            case "select":
                self._check_known(arguments["keywords"] or ())
                connection.keywords = arguments["keywords"]
            case "sources":
                connection.all_sources = arguments["all"]
            case "mute" | "unmute":
                if problem := self._listener.mute(request.name == "mute"):
                    reply["warning"] = problem
                log.info(f"{request.name}d")
                self._server.broadcast({"event": f"{request.name}d"})
                manager.notify(status_line(self._listener, self._keywords))
            case "reload":
                await self._reloader.reload(config_too=True)
                return reply | {"problems": list(self._keywords.problems.values())}
            case "sensitivity":
                self._check_known([arguments["keyword"]] if arguments["keyword"] else ())
                await self._reloader.change(lambda: self._keywords.set_sensitivity(**arguments))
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
            case "enrolling":
                (self._wakes.hush if arguments["on"] else self._wakes.release)(connection)
            case change:
                return reply | await self._changes.make(change, arguments)
        return reply

    def goodbye(self, connection: Connection) -> None:
        self._wakes.release(connection)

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
            "folder": str(config.keywords.absolute()),
            "allow_changes": config.allow_changes,
            "enrolling": self._wakes.enrolling,
            "detections": self._wakes.count,
            "clients": len(self._server.connections),
            "overruns": listener.source.overruns,
            "dropped": round(listener.dropped / RATE, 3),
            "problems": [*listener.problems, *self._keywords.problems.values()],
        }
