"""`kwsd run`."""

import argparse
import contextlib
import os
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kwsd.cli.common import add_command, settings
from kwsd.errors import KwsdError
from kwsd.store.config import Config

if TYPE_CHECKING:
    from kwsd.audio.source import Source

_SOUND_FILES = (".wav", ".flac", ".ogg", ".opus", ".mp3", ".m4a")


def register(commands: Any) -> None:
    parser = add_command(commands, "run", run, "keywords", "socket", "wyoming")
    parser.add_argument(
        "--input",
        metavar="DEVICE|FILE|-",
        help="part of a microphone's name, a file, - for raw 16 kHz mono s16le, or none",
    )


def run(args: argparse.Namespace) -> None:
    """Run the daemon, until its input ends."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # until the daemon handles both itself
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    from kwsd.daemon import logs, manager, sockets

    config = settings(args)
    logs.configure(config.log_level)
    # The socket comes first, so that clients can connect while the models load.
    with manager.inherited_socket() or sockets.listening(config.socket_path, config.socket_group) as listening:
        import asyncio

        from kwsd.daemon.keywords import Keywords
        from kwsd.daemon.service import Daemon

        keywords = Keywords(config, lambda: settings(args))

        async def serve() -> None:
            with contextlib.closing(_open_input(config)) as source:
                await Daemon(source, keywords).run(listening)

        asyncio.run(serve())


def _open_input(config: Config) -> "Source":
    from kwsd.audio.microphone import Microphone
    from kwsd.audio.source import FileSource, NoSource, PipeSource

    name = config.input
    if name == "-":
        return PipeSource()
    if name == "none":
        if not config.wyoming:
            raise KwsdError("with no input there is only Wyoming to serve; add --wyoming, or choose an input")
        return NoSource()
    # A name that looks like a file's is not waited for as a microphone's would be.
    if name and (os.path.isfile(name) or name.startswith(("/", ".")) or name.lower().endswith(_SOUND_FILES)):  # noqa: PTH113
        return FileSource(Path(name), config.channel)
    return Microphone(name, config.channel)
