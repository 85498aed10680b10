"""From HTTP to the daemon's socket. Each request has a connection of its own, so a slow one holds up no other."""

import asyncio
import base64
import contextlib
import io
import json
import wave
from collections.abc import AsyncGenerator, AsyncIterator, Iterator
from pathlib import Path
from typing import Any
from urllib.parse import quote

from aiohttp import web

from kwsd import AsyncClient, KwsdError

MAX_UPLOAD = 32 << 20  # bytes
MAX_PAGES, MAX_REQUESTS = 16, 32  # at one time

_PASSED_ON = (
    *("status", "mute", "unmute", "history", "keyword", "record", "enroll"),
    *("wrong", "missed", "save_sensitivity", "drop", "rename", "remove", "undo"),
)
_MAX_QUESTION, _UPLOAD_PIECE = 4000, 3000  # bytes, which fit the daemon's longest line
_STALL = 30.0  # seconds that an upload may stand still
_RETRY = 1.0


class Places:
    """A limit on how many of something there are at once."""

    def __init__(self, most: int, noun: str) -> None:
        self._free, self._refusal = most, f"`kwsd web` serves {most} {noun} at once at most; close some, and try again"

    @contextlib.contextmanager
    def one(self) -> Iterator[None]:
        if not self._free:
            raise web.HTTPServiceUnavailable(text=self._refusal)
        self._free -= 1
        try:
            yield
        finally:
            self._free += 1


class Bridge:
    def __init__(self, socket: Path) -> None:
        self._socket = socket
        self._pages, self._requests = Places(MAX_PAGES, "pages"), Places(MAX_REQUESTS, "requests")

    async def events(self, request: web.Request) -> web.StreamResponse:
        """The daemon's, as server-sent events, with `unreachable` for as long as there is no daemon."""
        response = web.StreamResponse(headers={"Content-Type": "text/event-stream"})
        with self._pages.one(), contextlib.suppress(ConnectionError):
            await response.prepare(request)
            async with contextlib.aclosing(self._watch()) as events:
                async for event in events:
                    await response.write(f"data: {json.dumps(event)}\n\n".encode())
        return response

    async def ask(self, request: web.Request) -> web.Response:
        body = b"".join([piece async for piece in _body(request, _MAX_QUESTION)])
        try:
            fields = json.loads(body)
            name = fields.pop("request")
        except (ValueError, LookupError, AttributeError, TypeError, RecursionError):
            name = None
        if name not in _PASSED_ON:
            raise web.HTTPBadRequest(text=f"send a JSON object whose request is one of {', '.join(_PASSED_ON)}")
        async with self._daemon() as daemon:
            return web.json_response(await daemon.request(name, **fields))

    async def take(self, request: web.Request) -> web.Response:
        return await self._upload(request, "take")

    async def import_keyword(self, request: web.Request) -> web.Response:
        return await self._upload(
            request, "import", keyword=request.query.get("keyword"), force="force" in request.query
        )

    async def clip(self, request: web.Request) -> web.Response:
        query, number = request.query, request.query.get("number", "1")
        if not (number.isdecimal() and len(number) < 9):
            raise web.HTTPBadRequest(text="number must be a whole number, from 1 up")
        which = {"clip": query.get("clip"), "keyword": query.get("keyword"), "false_wake": "false_wake" in query}
        pcm = await self._download("clip", number=int(number), **which)
        with wave.open(file := io.BytesIO(), "wb") as sound:
            sound.setparams((1, 2, 16000, 0, "NONE", ""))
            sound.writeframes(pcm)
        return web.Response(body=file.getvalue(), content_type="audio/wav")

    async def export(self, request: web.Request) -> web.Response:
        keyword = request.query.get("keyword", "")
        file = await self._download("export", keyword=keyword)
        saved_as = f"attachment; filename*=UTF-8''{quote(keyword, safe='')}.kwsd"
        return web.Response(body=file, headers={"Content-Disposition": saved_as})

    @contextlib.asynccontextmanager
    async def _daemon(self) -> AsyncIterator[AsyncClient]:
        with self._requests.one():
            try:
                async with AsyncClient(self._socket, reconnect=False) as daemon:
                    yield daemon
            except KwsdError as error:
                raise web.HTTPConflict(text=str(error).encode(errors="replace").decode()) from None

    async def _watch(self) -> AsyncGenerator[dict[str, Any], None]:
        while True:
            try:
                async with AsyncClient(self._socket, reconnect=False) as daemon:
                    await daemon.request("sources")
                    await daemon.request("monitor")
                    async for event in daemon.events():
                        yield event
                raise KwsdError("the daemon has stopped; start it with `kwsd run`")
            except KwsdError as error:
                yield {"event": "unreachable", "message": str(error)}
            await asyncio.sleep(_RETRY)

    async def _upload(self, request: web.Request, then: str, **fields: Any) -> web.Response:
        async with self._daemon() as daemon:
            async for piece in _body(request, MAX_UPLOAD):
                await daemon.request("upload", data=base64.b64encode(piece).decode())
            return web.json_response(await daemon.request(then, **fields))

    async def _download(self, name: str, **fields: Any) -> bytes:
        async with self._daemon() as daemon:
            first = await daemon.request(name, **fields)
            whole = bytearray(base64.b64decode(first["data"]))
            while len(whole) < first["size"]:
                await asyncio.sleep(0.05)  # the daemon takes 20 requests a second
                piece = await daemon.request(name, offset=len(whole), **fields)
                if any(piece.get(key) != first.get(key) for key in ("size", "version")):
                    raise KwsdError("the keyword changed meanwhile; try again")
                whole += base64.b64decode(piece["data"])
            return bytes(whole)


async def _body(request: web.Request, most: int) -> AsyncIterator[bytes]:
    """In pieces. One that is too large is refused before any of it is read."""
    if request.content_length is None or "Content-Encoding" in request.headers:
        raise web.HTTPLengthRequired(text="send it uncompressed, with a Content-Length")
    if request.content_length > most:
        limit = f"{most >> 20} MiB" if most >> 20 else f"{most} bytes"
        raise web.HTTPRequestEntityTooLarge(most, request.content_length, text=f"that is over {limit}; send less")
    try:
        while piece := await asyncio.wait_for(request.content.read(_UPLOAD_PIECE), _STALL):
            yield piece
    except (TimeoutError, ConnectionError):
        raise web.HTTPRequestTimeout(text="the upload broke off; try again") from None
