"""Who may use the page: whoever has the token, and only from the page itself."""

import ipaddress
import secrets
import socket

from aiohttp import web
from aiohttp.typedefs import Handler

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cache-Control": "no-store",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Server": "kwsd",
    "X-Content-Type-Options": "nosniff",
}


class Guard:
    """The token is the first part of every path. A cookie would go to every other port of the host too."""

    def __init__(self, host: str) -> None:
        """`host` is what it listens at."""
        self.token = secrets.token_urlsafe(18)
        own = socket.gethostname().lower()
        self._names = {"localhost", host.lower(), own, f"{own.partition('.')[0]}.local"}

    @web.middleware
    async def admit(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if not self._is_ours(request):
            raise web.HTTPForbidden(text="kwsd answers to this machine's own name or IP address; use one of those.")
        if request.headers.get("Origin") not in (None, f"http://{request.host}", f"https://{request.host}"):
            raise web.HTTPForbidden(text="Other sites' pages may not use kwsd.")
        given = request.path.removeprefix("/").partition("/")[0] or request.query.get("token", "")
        if not (given.isascii() and secrets.compare_digest(given, self.token)):
            raise web.HTTPUnauthorized(text="Open the whole address that `kwsd web` printed. Each start has a new one.")
        return await handler(request)

    def _is_ours(self, request: web.Request) -> bool:
        """Another site can point its own name at this machine, but cannot be called by an IP address of it."""
        try:
            name = request.url.host or ""
            return name in self._names or bool(ipaddress.ip_address(name))
        except ValueError:
            return False


async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
