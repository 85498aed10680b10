"""`kwsd satellite`, which runs a voice satellite for Home Assistant."""

import argparse
import base64
import contextlib
import importlib.util
import os
import shutil
import signal
import socket
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from kwsd.cli.support.addresses import open_listener, parse_address
from kwsd.cli.support.arguments import add_command, config_from
from kwsd.cli.support.output import tell, warn
from kwsd.errors import KwsdError
from kwsd.store import paths

_MAX_NAME_CHARS = 60  # At up to four bytes a character, this is what a zeroconf record holds.


def register(commands: Any) -> None:
    parser = add_command(commands, "satellite", satellite, "socket")
    parser.add_argument("--listen", required=True, type=parse_address, metavar="HOST:PORT", help="such as 0.0.0.0:6053")
    encryption = parser.add_mutually_exclusive_group()
    encryption.add_argument("--key", metavar="BASE64", help="the encryption key; by default one is made, and kept")
    encryption.add_argument("--no-encryption", action="store_true", help="let anyone who reaches the port listen in")
    parser.add_argument(
        "--name", type=check_display_name, help="what Home Assistant calls it; by default this machine's name"
    )
    parser.add_argument("--output", metavar="DEVICE", help="part of a loudspeaker's name")
    parser.add_argument(
        "--stop-word",
        type=_check_stop_word,
        metavar="NAME",
        help='the keyword that ends a ring or an answer, or none; by default the English "stop"',
    )
    parser.add_argument("--state", type=Path, metavar="DIR", help="the folder for its key, settings and sounds")
    parser.add_argument("--no-zeroconf", action="store_true", help="do not announce it on the network")


def check_display_name(text: str) -> str:
    if not (text.strip() and text.isprintable() and len(text) <= _MAX_NAME_CHARS):
        raise argparse.ArgumentTypeError(f"a name has 1 to {_MAX_NAME_CHARS} printable characters")
    return text


def _check_stop_word(text: str) -> str:
    from kwsd.store.keywords import check_name

    try:
        return check_name(text)
    except KwsdError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def satellite(args: argparse.Namespace) -> None:
    """Make this machine a voice satellite for Home Assistant."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # The event loop replaces this handler later.
    _check_installation()
    import asyncio

    from kwsd import logs
    from kwsd.apps.satellite.device import Satellite
    from kwsd.apps.satellite.esphome.identity import ZEROCONF_SERVICE_TYPE, Identity
    from kwsd.apps.satellite.playback.sounds import Sounds
    from kwsd.apps.satellite.playback.speaker import Speaker
    from kwsd.apps.satellite.state import State
    from kwsd.daemon.mdns import Service, advertise

    async def serve(device: Satellite, identity: Identity, listener: socket.socket, *, zeroconf: bool) -> None:
        if zeroconf and listener.family != socket.AF_INET:
            warn("zeroconf announces only an IPv4 address; give Home Assistant this one yourself")
            zeroconf = False
        host, port, *_ = listener.getsockname()
        service = Service(ZEROCONF_SERVICE_TYPE, identity.name, host, port, identity.zeroconf_properties())
        async with advertise(service) if zeroconf else contextlib.nullcontext():
            with _control_socket(folder / "control.sock") as control, contextlib.suppress(asyncio.CancelledError):
                running = asyncio.create_task(device.run(listener, control))
                asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, running.cancel)
                await running

    config, folder = config_from(args), args.state or paths.default_keywords().with_name("satellite")
    logs.configure(config.log_level)
    with open_listener(*args.listen, advice="choose another address or port") as listener:
        state, sounds = State.load(folder), Sounds.load(folder / "sounds")
        key = _encryption_key(args, folder / "key")
        identity = Identity(args.name or socket.gethostname()[:_MAX_NAME_CHARS], state.mac, key)
        tell(f"Add an ESPHome device in Home Assistant: this machine, port {args.listen[1]}. Ctrl-C stops it.")
        with contextlib.closing(Speaker(args.output, _portaudio)) as speaker:
            device = Satellite(identity, state, config.socket_path, speaker, sounds, args.stop_word)
            asyncio.run(serve(device, identity, listener, zeroconf=not args.no_zeroconf))


@contextlib.contextmanager
def _control_socket(path: Path) -> Iterator[socket.socket | None]:
    """Listen for programs that drive lights and buttons. The satellite is of use without them, so it goes on."""
    from kwsd.daemon.rpc.sockets import listen_at

    with contextlib.ExitStack() as stack:
        try:
            listener = stack.enter_context(listen_at(path, None))
        except KwsdError:
            warn(f"lights and buttons cannot connect to {path}; give --state a short path that no other satellite has")
            listener = None
        yield listener


def _check_installation() -> None:
    if not all(map(importlib.util.find_spec, ("aioesphomeapi", "aiohttp", "noise", "zeroconf"))):
        raise KwsdError("the satellite needs kwsd's satellite extra; install that, as docs/guides/satellite.md shows")
    if not shutil.which("ffmpeg"):
        raise KwsdError("the satellite needs ffmpeg to play answers; on Debian, `sudo apt install ffmpeg`")


def _encryption_key(args: argparse.Namespace, path: Path) -> bytes | None:
    from kwsd.apps.satellite.state import decode_key, load_or_create_key

    if args.no_encryption:
        warn("with no encryption, anyone who can reach the port can listen to the microphone")
        return None
    if args.key is not None:
        return decode_key(args.key, "--key")
    new, key = not path.exists(), load_or_create_key(path)
    tell(f"Home Assistant will ask for the encryption key, which is kept in {path}")
    if sys.stdout.isatty() or (new and "JOURNAL_STREAM" not in os.environ):  # Others can read the journal.
        print(base64.b64encode(key).decode())
    return key


def _portaudio(rescan: bool) -> Any:
    from kwsd.audio.devices import discovery

    if rescan:
        discovery.rescan()
    return discovery.portaudio()
