"""`kwsd run`, which starts the daemon. The docstring of `kwsd.daemon` follows a sample through it."""

import argparse
import contextlib
import signal
import sys
from typing import Any

from kwsd import progress
from kwsd.cli.support.arguments import add_command, config_from
from kwsd.kernels import precompile


def register(commands: Any) -> None:
    parser = add_command(commands, "run", run, "keywords", "socket", "wyoming")
    input_help = "part of a microphone's name, a file, - for raw 16 kHz mono s16le, or none"
    parser.add_argument("--input", metavar="DEVICE|FILE|-", help=input_help)


def run(args: argparse.Namespace) -> None:
    """Run the daemon, which listens for your wake words."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # The daemon replaces both of these handlers later.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    from kwsd import logs
    from kwsd.daemon import systemd_notify
    from kwsd.daemon.rpc import sockets

    def log_progress(report: progress.Report) -> None:
        logs.log.info("working", on=report.text, seconds=round(report.seconds))
        systemd_notify.notify(f"STATUS={report.sentence}")

    config = config_from(args)
    logs.configure(config.log_level)
    # The socket comes first, so that clients can connect while the models load.
    with (
        systemd_notify.inherited_socket() or sockets.listen_at(config.socket_path, config.socket_group) as listening,
        progress.displayed(progress.throttled(log_progress)),
        precompile.in_parallel(),
    ):
        with systemd_notify.extend_timeouts(), progress.task("starting"):
            import asyncio

            from kwsd.audio.inputs import open_input
            from kwsd.daemon.keywords import LoadedKeywords
            from kwsd.daemon.listening.listener import FatalAudioError
            from kwsd.daemon.service import Daemon

            keywords = LoadedKeywords(config, lambda: config_from(args), compiling=precompile.begin())

        async def serve() -> None:
            with contextlib.closing(open_input(config)) as source:
                await Daemon(source, keywords).run(listening)

        try:
            with logs.capture_library_output():
                asyncio.run(serve())
            return
        except FatalAudioError as error:
            logs.report_repeats(everything=True)
            logs.log.error("reopening has not helped: starting afresh", problem=str(error))
    systemd_notify.restart_process()
