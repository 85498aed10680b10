"""The web server: the page's files, and the way to the daemon."""

import asyncio
import logging
import signal
import socket
from collections.abc import Callable
from pathlib import Path

from aiohttp import web
from aiohttp.http import HttpProcessingError

from kwsd.apps.web.bridge import Bridge
from kwsd.apps.web.guard import Guard, add_headers

_STATIC = Path(__file__).with_name("static")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


async def serve(listener: socket.socket, guard: Guard, daemon: Path, ready: Callable[[], None]) -> None:
    """Until a signal ends it."""
    logging.getLogger("aiohttp.server").addFilter(_is_our_fault)
    runner = web.AppRunner(
        _app(guard, Bridge(daemon)), handler_cancellation=True, access_log=None, shutdown_timeout=0.2
    )
    await runner.setup()
    try:
        await web.SockSite(runner, listener).start()
        stop = asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        ready()
        await stop.wait()
    finally:
        await runner.cleanup()


def _app(guard: Guard, bridge: Bridge) -> web.Application:
    root, files = f"/{guard.token}/", {path.name: path for path in _STATIC.iterdir() if path.suffix in _TYPES}

    async def enter(_: web.Request) -> web.Response:
        raise web.HTTPSeeOther(root)

    async def file(request: web.Request) -> web.Response:
        if not (path := files.get(request.match_info["name"] or "index.html")):
            raise web.HTTPNotFound
        return web.Response(body=path.read_bytes(), content_type=_TYPES[path.suffix], charset="utf-8")

    app = web.Application(middlewares=[guard.admit])
    app.on_response_prepare.append(add_headers)
    app.add_routes(
        [
            web.get("/", enter),
            web.get(root + "events", bridge.events, allow_head=False),
            web.get(root + "clip", bridge.clip),
            web.get(root + "export", bridge.export),
            web.post(root + "ask", bridge.ask),
            web.post(root + "take", bridge.take),
            web.post(root + "import", bridge.import_keyword),
            web.get(root + "{name:[^/]*}", file),
        ]
    )
    return app


def _is_our_fault(record: logging.LogRecord) -> bool:
    """What is not HTTP, such as a browser trying HTTPS first, gets its 400 and needs no traceback."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))
