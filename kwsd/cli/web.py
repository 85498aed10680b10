"""`kwsd web`."""

import argparse
import contextlib
import importlib.util
import ipaddress
import socket
from typing import Any
from urllib.parse import urlsplit

from kwsd.cli.common import add_command, socket_path, tell, warn
from kwsd.errors import KwsdError

_DEFAULT = "127.0.0.1:8573"


def register(commands: Any) -> None:
    parser = add_command(commands, "web", web, "socket")
    where = f"by default {_DEFAULT}, for this machine alone; 0.0.0.0 is all networks, and port 0 any free one"
    parser.add_argument("--listen", default=_DEFAULT, type=_address, metavar="HOST:PORT", help=where)


def web(args: argparse.Namespace) -> None:
    """Serve a page that shows what the daemon hears, and enrols and mends keywords."""
    if not all(map(importlib.util.find_spec, ("aiohttp", "ifaddr"))):
        raise KwsdError("the page needs kwsd's web extra; in kwsd's folder, run `pip install '.[web]'`")
    import asyncio

    from kwsd.apps.web.guard import Guard
    from kwsd.apps.web.site import serve

    daemon, guard = socket_path(args), Guard(args.listen[0])
    with _bound(*args.listen) as listener:
        asyncio.run(serve(listener, guard, daemon, lambda: _announce(listener, guard.token)))


def _address(text: str) -> tuple[str, int]:
    with contextlib.suppress(ValueError):
        parts = urlsplit(f"//{text}")
        if parts.netloc == text and parts.hostname and parts.port is not None and "@" not in text:
            return parts.hostname, parts.port
    raise argparse.ArgumentTypeError(f"{text!r} is no address; write HOST:PORT, such as {_DEFAULT}")


def _bound(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, TypeError) as error:  # the latter for a host name that cannot be encoded
        raise KwsdError(f"cannot listen at {host}:{port}: {error}; choose another address with --listen") from None


def _announce(listener: socket.socket, token: str) -> None:
    host, port, *_ = listener.getsockname()
    bound = ipaddress.ip_address(host)
    shown = _own_address(bound.version) if bound.is_unspecified else host
    shown = f"[{shown}]" if ":" in shown else shown
    if bound.is_loopback:
        tell(f"From another machine, first run there: ssh -N -L {port}:{shown}:{port} {socket.gethostname()}")
    else:
        warn("the page is not encrypted, so others on the network may read the token and the audio")
    tell("Whoever has this address can hear what the daemon has kept, and change its keywords. Ctrl-C stops it.")
    print(f"http://{shown}:{port}/?token={token}")


def _own_address(version: int) -> str:
    """The first that another machine could reach."""
    import ifaddr

    for each in (each for adapter in ifaddr.get_adapters() for each in adapter.ips):
        address = ipaddress.ip_address(each.ip if isinstance(each.ip, str) else each.ip[0])
        if address.version == version and not (address.is_loopback or address.is_link_local):
            return str(address)
    return "localhost"
