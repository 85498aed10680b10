"""`kwsd web`, which serves the web page."""

import argparse
import functools
import importlib.util
import ipaddress
import socket
from typing import Any

from kwsd.cli.support.addresses import open_listener, parse_address
from kwsd.cli.support.arguments import add_command, socket_path
from kwsd.cli.support.output import tell, warn
from kwsd.errors import KwsdError

_DEFAULT = "127.0.0.1:8573"

_Address = ipaddress.IPv4Address | ipaddress.IPv6Address


def register(commands: Any) -> None:
    parser = add_command(commands, "web", web, "socket")
    address = functools.partial(parse_address, example=_DEFAULT, min_port=0)
    where = f"by default {_DEFAULT}, for this machine alone; 0.0.0.0 is all networks, and port 0 any free one"
    parser.add_argument("--listen", default=_DEFAULT, type=address, metavar="HOST:PORT", help=where)
    proxy = "serve the reverse proxy at this IP address alone, with no token; the proxy must authenticate its users"
    parser.add_argument("--trusted-proxy", type=_ip_address, metavar="ADDRESS", help=proxy)


def web(args: argparse.Namespace) -> None:
    """Serve a web page on which you make, try and correct wake words."""
    if not all(map(importlib.util.find_spec, ("aiohttp", "ifaddr"))):
        raise KwsdError(
            "the page needs kwsd's web extra; install kwsd again with it, as docs/guides/first-wake-word.md shows"
        )
    import asyncio

    from kwsd.apps.web.guard import ProxyAccess, TokenAccess
    from kwsd.apps.web.site import serve

    daemon, (host, port), proxy = socket_path(args), args.listen, args.trusted_proxy
    with open_listener(host, port, advice="choose another address with --listen") as listener:
        if proxy:
            bound, port, *_ = listener.getsockname()
            _check_reachable(ipaddress.ip_address(bound), port, proxy)
            announce = functools.partial(_print_upstream, host, port, proxy)
            asyncio.run(serve(listener, ProxyAccess(host, port, proxy), daemon, announce))
        else:
            guard = TokenAccess(host)
            asyncio.run(serve(listener, guard, daemon, lambda: _print_url(listener, guard.token)))


def _ip_address(text: str) -> _Address:
    try:
        address = ipaddress.ip_address(text)
    except ValueError:
        address = None
    if address is None or address.is_unspecified:
        raise argparse.ArgumentTypeError(f"{text!r} is no machine's IP address; give the proxy's, as in 127.0.0.1")
    return address


def _check_reachable(bound: _Address, port: int, proxy: _Address) -> None:
    if bound.version != proxy.version or (bound.is_loopback and not proxy.is_loopback):
        everywhere = "0.0.0.0" if proxy.version == 4 else "[::]"
        raise KwsdError(f"a proxy at {proxy} cannot reach {bound}; add --listen {everywhere}:{port}")


def _print_upstream(host: str, port: int, proxy: _Address) -> None:
    tell(f"Only the proxy at {proxy} is served. Whoever it lets through can hear the daemon and change its keywords.")
    print(f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/")


def _print_url(listener: socket.socket, token: str) -> None:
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
    """Return this machine's first address of that IP version that another machine could reach."""
    import ifaddr

    for each in (each for adapter in ifaddr.get_adapters() for each in adapter.ips):
        address = ipaddress.ip_address(each.ip if isinstance(each.ip, str) else each.ip[0])
        if address.version == version and not (address.is_loopback or address.is_link_local):
            return str(address)
    return "localhost"
